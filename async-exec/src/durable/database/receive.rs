//! Claiming a function's calls and its suspects, through any outage.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::future::OptionFuture;
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use tokio::time::{sleep, sleep_until};

use super::driver::{Answer, BATCH, Claims};
use super::pace::Pace;
use super::run::{Held, Runner};
use crate::durable::error::StoreError;
use crate::durable::session::Phase;
use crate::durable::work::{Claim, SUSPECT_TURN};

/// A call that was claimed ahead and has not started by now goes back, for other workers.
const AHEAD_TIMEOUT: Duration = Duration::from_millis(500);

/// How often a worker that has no room looks again at its executor.
const RECHECK: Duration = Duration::from_millis(50);

struct Receiver<'a> {
    runner: &'a Runner,
    /// Claimed, and not yet given to the executor.
    ahead: VecDeque<Held>,
    pace: Pace,
    /// When a claim may next find calls. `None` until there is news.
    claim_at: Option<Instant>,
    failures: u32,
}

/// Returns when the drain has begun and every call is given up or has its outcome.
pub async fn calls(runner: Arc<Runner>) {
    let (runner, now) = (&*runner, Instant::now());
    let (ahead, pace) = (VecDeque::new(), Pace::new(now));
    let mut this = Receiver { runner, ahead, pace, claim_at: Some(now), failures: 0 };
    let lifecycle = &runner.link.session.lifecycle;
    let mut draining = std::pin::pin!(lifecycle.reached(Phase::Draining).fuse());
    let mut running = FuturesUnordered::new();
    // A claim is never dropped half-way, or its calls would wait for their lease to end.
    let (mut claiming, mut asked): (Option<Answer<'_, Claims>>, _) = (None, 0);
    loop {
        let now = Instant::now();
        let (slots, extra) = if lifecycle.is_open() { this.room(now) } else { (0, 0) };
        // Handing very short bodies over one by one would cost more than running them.
        let burst = if extra == 0 { 0 } else { (extra / 16).min(runner.consumer.spare_queue()) };
        while running.len() < slots + burst
            && let Some(mut held) = this.ahead.pop_front()
        {
            held.job.start_by = (running.len() >= slots).then(|| held.since + AHEAD_TIMEOUT);
            running.push(runner.run(held));
        }
        if slots == 0 || this.ahead.front().is_some_and(|held| now - held.since > AHEAD_TIMEOUT) {
            this.ahead.drain(..).for_each(|held| drop(runner.give_back(&held)));
        }
        if !lifecycle.is_open() && running.is_empty() && claiming.is_none() {
            return;
        }
        let wanted = (slots + extra).saturating_sub(running.len() + this.ahead.len());
        let has_room = wanted > extra / 3 && !runner.leases.is_behind();
        if claiming.is_none() && has_room && this.claim_at.take_if(|at| *at <= now).is_some() {
            let (link, name) = (&runner.link, runner.consumer.function.name);
            asked = wanted.min(BATCH);
            claiming = Some(link.driver.claim(name, asked, link.lease_ms()));
        }
        let next_claim = this.claim_at.map(|at| if at > now { at } else { now + RECHECK });
        let wake = next_claim.into_iter().chain(this.ahead.front().map(|_| now + RECHECK)).min();
        tokio::select! {
            biased;
            Some(result) = OptionFuture::from(claiming.as_mut()) => {
                claiming = None;
                this.on_claim(result, asked);
            }
            Some(_) = running.next() => {
                let more = std::iter::from_fn(|| running.next().now_or_never()?).count();
                this.pace.add(1 + more as u32, Instant::now());
            }
            () = &mut draining => {}
            () = runner.signals.claim.notified(), if this.failures == 0 => this.claim_at = Some(now),
            Some(()) = OptionFuture::from(wake.map(|at| sleep_until(at.into()))) => {}
        }
    }
}

impl Receiver<'_> {
    /// How many calls to give the executor at once, and how many more to hold.
    fn room(&self, now: Instant) -> (usize, usize) {
        let consumer = &self.runner.consumer;
        let slots = usize::from(consumer.prefetch_count());
        if slots == 0 || consumer.prefetch.is_some() {
            return (slots, 0);
        }
        match self.pace.ahead(slots, now) {
            // A call that only waits for a thread here could be running elsewhere.
            0 => (consumer.fixed_threads().map_or(slots, |threads| threads.min(slots)), 0),
            extra => (slots, extra),
        }
    }

    fn on_claim(&mut self, result: Result<Claims, StoreError>, asked: usize) {
        self.failures = if result.is_ok() { 0 } else { self.failures.saturating_add(1) };
        let wait = match result {
            Ok(Claims { calls, look_again }) => {
                let wait = if calls.len() == asked { Some(Duration::ZERO) } else { look_again };
                self.ahead.extend(calls.into_iter().map(|call| self.runner.hold(call)));
                wait
            }
            Err(error) => {
                self.claim_at = None;
                Some(self.runner.link.on_failure(&error, self.failures))
            }
        };
        self.claim_at = self.claim_at.or(wait.map(|wait| Instant::now() + wait));
    }
}

/// Runs them one at a time in the whole process, so that a crash can be blamed on one.
pub async fn suspects(runner: Arc<Runner>) {
    let (link, name) = (&runner.link, runner.consumer.function.name);
    let (session, lifecycle) = (&link.session, &link.session.lifecycle);
    while lifecycle.before(Phase::Draining, runner.signals.suspects.notified()).await.is_some() {
        while runner.consumer.prefetch_count() > 0
            && let Some(_turn) = lifecycle.before(Phase::Draining, SUSPECT_TURN.lock()).await
        {
            let held = match link.driver.claim_suspect(name, link.lease_ms()).await {
                Ok(Some(claimed)) => runner.hold(claimed),
                Ok(None) => break,
                // The next sweep finds the suspect again.
                Err(error) => {
                    sleep(link.on_failure(&error, 1)).await;
                    break;
                }
            };
            let (lease, own) = (Arc::clone(&held.lease), Arc::clone(&runner));
            let (done, ended) = tokio::sync::oneshot::channel::<()>();
            session.spawn(Phase::Closed, async move {
                OptionFuture::from(own.run(held).await).await;
                drop(done);
            });
            // A body may never end. Once the call is taken back, it must not hold up the others.
            tokio::select! {
                _ = ended => {}
                () = lease.lost() => {}
            }
        }
    }
}
