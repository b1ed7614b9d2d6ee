//! Claiming calls for the functions of one executor, through any outage.
//!
//! The functions share the executor's threads, so they take turns, and a call is claimed only while
//! there is reason to think that it will start soon. One that does not goes back, for other workers.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::future::{BoxFuture, OptionFuture};
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use tokio::sync::{Notify, mpsc};
use tokio::time::sleep_until;

use super::intake::{Intake, Room};
use super::link::{Failures, Link};
use super::patience::Patience;
use super::run::{Ran, Runner, Taken};
use crate::durable::error::StoreError;
use crate::durable::session::Phase;
use crate::durable::work::suspects;

/// How often a worker that has no room looks again at its executor.
const RECHECK: Duration = Duration::from_millis(50);

/// Adds functions to an executor's receiver.
#[derive(Clone)]
pub struct ReceiverHandle {
    pub functions: mpsc::UnboundedSender<Arc<Runner>>,
    pub news: Arc<Notify>,
}

struct Receiver {
    link: Arc<Link>,
    intakes: Vec<Intake>,
    /// The calls that the executor has been given. Each gives the index of its intake.
    running: FuturesUnordered<BoxFuture<'static, (usize, Ran)>>,
    /// A claim is never dropped half-way, or its calls would wait for their lease to end.
    claiming: Option<BoxFuture<'static, Result<Taken, StoreError>>>,
    /// The index of the intake that has claimed last.
    turn: usize,
    claim_began: Instant,
    patience: Patience,
    failures: Failures,
    retry_at: Option<Instant>,
}

pub fn start(link: &Arc<Link>) -> ReceiverHandle {
    let ((functions, arrivals), news) = (mpsc::unbounded_channel(), Arc::<Notify>::default());
    let (intakes, running, claiming, turn, patience, failures, retry_at) = Default::default();
    let receiver = Receiver {
        link: Arc::clone(link),
        intakes,
        running,
        claiming,
        turn,
        claim_began: Instant::now(),
        patience,
        failures,
        retry_at,
    };
    link.session.spawn(Phase::Closed, receiver.run(arrivals, Arc::clone(&news)));
    ReceiverHandle { functions, news }
}

impl Receiver {
    /// Returns when the drain has begun and every call is given up or has its outcome.
    async fn run(mut self, mut arrivals: mpsc::UnboundedReceiver<Arc<Runner>>, news: Arc<Notify>) {
        let lifecycle = self.link.session.lifecycle.clone();
        let mut draining = std::pin::pin!(lifecycle.reached(Phase::Draining).fuse());
        loop {
            let now = Instant::now();
            let must_recheck = self.step(lifecycle.is_open(), now);
            if !lifecycle.is_open() && self.running.is_empty() && self.claiming.is_none() {
                return;
            }
            let recheck = must_recheck.then(|| {
                sleep_until(self.retry_at.unwrap_or(now + RECHECK).min(now + RECHECK).into())
            });
            tokio::select! {
                biased;
                Some(result) = OptionFuture::from(self.claiming.as_mut()) => self.on_claim(result),
                Some(first) = self.running.next() => self.on_ended(first),
                () = &mut draining => {}
                Some(runner) = arrivals.recv() => self.intakes.push(Intake::new(runner, now)),
                () = news.notified() => {}
                Some(()) = OptionFuture::from(recheck) => {}
            }
        }
    }

    /// Starts, gives back and claims what it can. Returns whether anything waits for room.
    fn step(&mut self, is_open: bool, now: Instant) -> bool {
        self.retry_at.take_if(|at| *at <= now);
        let may_start = is_open && !suspects::is_one_alone();
        let may_claim = self.retry_at.is_none() && self.patience.may_claim(now);
        let occupied = self.intakes.iter().map(|intake| intake.occupied_threads(now)).sum();
        let (count, mut must_recheck) = (self.intakes.len(), false);
        for index in (self.turn + 1..count).chain(0..count.min(self.turn + 1)) {
            let intake = &mut self.intakes[index];
            if intake.is_idle() {
                continue;
            }
            let room = if may_start { intake.room(occupied, now) } else { Room::NONE };
            while let Some(held) = intake.next_to_start(room, &self.patience) {
                let runner = Arc::clone(&intake.runner);
                self.running.push(Box::pin(async move { (index, runner.run(held).await) }));
            }
            intake.give_back_stale(room, now);
            if may_claim && self.claiming.is_none() {
                self.claiming = intake.claim(room);
                if self.claiming.is_some() {
                    (self.turn, self.claim_began) = (index, now);
                }
            }
            must_recheck |= !intake.is_idle();
        }
        must_recheck
    }

    fn on_claim(&mut self, result: Result<Taken, StoreError>) {
        self.claiming = None;
        let (intake, now) = (&mut self.intakes[self.turn], Instant::now());
        match result {
            Ok(taken) => {
                self.failures = Failures::default();
                self.patience.on_claim(taken.calls.iter().map(|held| &*held.lease.key.id));
                intake.on_claim(taken, self.claim_began);
            }
            Err(error) => {
                let pause = self.link.on_failure(&error, &mut self.failures);
                self.retry_at = Some(now + pause);
                intake.on_failed_claim();
            }
        }
    }

    fn on_ended(&mut self, first: (usize, Ran)) {
        let now = Instant::now();
        let more = std::iter::from_fn(|| self.running.next().now_or_never()?);
        for (index, ran) in std::iter::once(first).chain(more) {
            self.intakes[index].on_ended(&ran, now);
            self.patience.on_ended(ran, now);
        }
    }
}
