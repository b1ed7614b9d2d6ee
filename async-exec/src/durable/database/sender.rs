//! Inserting calls until each is committed or out of time.
//!
//! Calls that come during one insert make up the next, so they share its wait for the disk. An insert
//! that is in doubt is repeated, which the calls' ids make harmless.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_exec_runtime::ErrorKind;
use async_exec_runtime::integration::Promise;
use futures::future::OptionFuture;
use tokio::sync::mpsc;
use tokio::time::{Interval, MissedTickBehavior, interval, sleep, sleep_until};

use super::blocked::Blocked;
use super::driver::{BATCH, Purpose};
use super::link::{Failures, Link};
use crate::durable::backend::NewCall;
use crate::durable::error::{StoreError, StoreErrorKind};
use crate::durable::session::{Completions, CounterGuard, Phase, SendResult};
use crate::durable::state::CallState;

/// An insert takes no further call once it has this many bytes.
const BATCH_BYTES: usize = 1 << 20;

/// How often waiting calls are checked for their deadline and for `cancel`.
const EXPIRY_INTERVAL: Duration = Duration::from_millis(50);

/// A late call waits this long for an insert that is under way, which may yet tell its fate.
const ANSWER_GRACE: Duration = Duration::from_secs(1);

pub struct Sender(mpsc::UnboundedSender<Pending>);

struct Pending {
    call: NewCall,
    since: Instant,
    /// Whether an insert of it may have been committed.
    is_in_doubt: bool,
    /// Whether it must be inserted by itself, because the database has refused a batch that had it.
    is_alone: bool,
    /// Whether it has waited for a transaction that has its `unique` value.
    was_blocked: bool,
    promise: Promise,
    unfinished: CounterGuard,
    _memory: CounterGuard,
}

impl Sender {
    pub fn start(link: &Arc<Link>) -> Self {
        let (sender, arrivals) = mpsc::unbounded_channel();
        let owned = Arc::clone(link);
        link.session.runtime.spawn(async move { Outbox::new(owned, arrivals).run().await });
        Self(sender)
    }

    pub fn send(
        &self,
        call: NewCall,
        promise: Promise,
        memory: CounterGuard,
        unfinished: CounterGuard,
    ) {
        let (since, is_in_doubt) = (Instant::now(), false);
        // If the task has ended, dropping the promise fails the call.
        drop(self.0.send(Pending {
            call,
            since,
            is_in_doubt,
            is_alone: false,
            was_blocked: false,
            promise,
            unfinished,
            _memory: memory,
        }));
    }
}

struct Outbox {
    link: Arc<Link>,
    arrivals: mpsc::UnboundedReceiver<Pending>,
    /// Both are oldest first.
    inserting: VecDeque<Pending>,
    waiting: VecDeque<Pending>,
    blocked: Blocked<Pending>,
    failures: Failures,
    last_error: Option<StoreError>,
    expiry_checks: Interval,
    completions: Completions,
}

impl Pending {
    fn resolve(self, result: SendResult, completions: &mut Completions) {
        completions.push(self.promise, result, self.unfinished);
    }

    fn is_cancelled(&self) -> bool {
        !self.is_in_doubt && self.promise.is_cancelled()
    }
}

impl Outbox {
    fn new(link: Arc<Link>, arrivals: mpsc::UnboundedReceiver<Pending>) -> Self {
        let mut expiry_checks = interval(EXPIRY_INTERVAL);
        expiry_checks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let (inserting, waiting, blocked, failures, last_error, completions) = Default::default();
        Self {
            link,
            arrivals,
            inserting,
            waiting,
            blocked,
            failures,
            last_error,
            expiry_checks,
            completions,
        }
    }

    async fn run(mut self) {
        let link = Arc::clone(&self.link);
        link.session.lifecycle.before(Phase::Closed, self.insert_all(&link)).await;
        self.arrivals.close();
        while let Some(pending) = self.arrivals.recv().await {
            self.waiting.push_back(pending);
        }
        self.unblock();
        self.fail_older(
            Duration::ZERO,
            ErrorKind::Cancelled,
            "before the guard's shutdown timeout",
        );
    }

    async fn insert_all(&mut self, link: &Link) {
        loop {
            if self.waiting.is_empty() {
                let retry = self.blocked.retry_at().map(|at| sleep_until(at.into()));
                tokio::select! {
                    first = self.arrivals.recv() => match first {
                        Some(first) => self.waiting.push_back(first),
                        None => return,
                    },
                    Some(()) = OptionFuture::from(retry) => {}
                }
            }
            if self.blocked.is_due() {
                self.expire();
            }
            let result = self.insert_next(link).await;
            let pause = result.err().and_then(|error| self.on_error(error));
            self.completions.deliver();
            if let Some(pause) = pause {
                self.meanwhile(sleep(pause)).await;
            }
        }
    }

    fn unblock(&mut self) {
        self.blocked.take().into_iter().rev().for_each(|pending| self.waiting.push_front(pending));
        self.waiting.make_contiguous().sort_by_key(|pending| pending.since);
    }

    async fn insert_next(&mut self, link: &Link) -> Result<(), StoreError> {
        // While there is no connection, a call can still be cancelled, or fail as never sent.
        if let Err(error) = self.meanwhile(link.driver.connect(Purpose::Send)).await {
            // The refusal holds for them all.
            if error.kind == StoreErrorKind::Refused {
                self.inserting = std::mem::take(&mut self.waiting);
            }
            return Err(error);
        }
        self.fill_batch();
        let calls: Vec<_> = self.inserting.iter().map(|pending| pending.call.clone()).collect();
        if calls.is_empty() {
            return Ok(());
        }
        let (sent, started) = (calls.len(), Instant::now());
        let blocked = self.meanwhile(link.driver.insert(calls)).await?;
        (self.failures, self.last_error) = Default::default();
        // The oldest may have run out of time meanwhile.
        for (index, mut pending) in (sent - self.inserting.len()..).zip(self.inserting.drain(..)) {
            if blocked.contains(&index) {
                pending.was_blocked = true;
                self.blocked.add(pending.call.clone(), pending);
                continue;
            }
            let state = CallState::after_delay(pending.call.options.delay_ms.unwrap_or(0));
            link.wake_for(pending.call.function, state);
            pending.resolve(SendResult::Confirmed, &mut self.completions);
        }
        if !blocked.is_empty() {
            self.blocked.count_delay(started.elapsed());
        }
        Ok(())
    }

    fn fill_batch(&mut self) {
        self.waiting.extend(std::iter::from_fn(|| self.arrivals.try_recv().ok()));
        let mut bytes = 0;
        while self.inserting.len() < BATCH
            && bytes < BATCH_BYTES
            && self.inserting.back().is_none_or(|last| !last.is_alone)
            && let Some(mut next) = self.waiting.pop_front()
        {
            if next.is_cancelled() {
                next.resolve(SendResult::Cancelled, &mut self.completions);
            } else if self.blocked.has_value_of(&next.call) {
                next.was_blocked = true;
                self.blocked.add(next.call.clone(), next);
            } else {
                bytes += next.call.envelope.len();
                self.inserting.push_back(next);
            }
        }
    }

    /// Gives the wait before the next try, unless the database is well.
    fn on_error(&mut self, error: StoreError) -> Option<Duration> {
        let is_bad_call = error.kind == StoreErrorKind::BadCall;
        let is_refused = error.kind == StoreErrorKind::Refused;
        let mut is_stuck = false;
        while let Some(mut pending) = self.inserting.pop_back() {
            let is_final = is_refused || (is_bad_call && pending.is_alone);
            pending.is_in_doubt |= error.kind == StoreErrorKind::InDoubt;
            pending.is_alone |= is_bad_call;
            // `Rejected` promises that the body will not run, so a call in doubt waits on.
            if is_final && !pending.is_in_doubt {
                let text = format!("it cannot be stored in {error}");
                pending
                    .resolve(SendResult::Failed(ErrorKind::Rejected, text), &mut self.completions);
            } else {
                is_stuck |= is_final;
                self.waiting.push_front(pending);
            }
        }
        if is_bad_call && !is_stuck {
            return None;
        }
        let pause = self.link.on_failure(&error, &mut self.failures);
        self.last_error = Some(error);
        self.expire();
        if self.waiting.is_empty() {
            self.failures = Failures::default();
            return None;
        }
        Some(pause)
    }

    /// Awaits the future, and keeps the deadlines of calls in the meantime.
    async fn meanwhile<T>(&mut self, future: impl Future<Output = T>) -> T {
        let mut future = std::pin::pin!(future);
        loop {
            tokio::select! {
                biased;
                value = &mut future => return value,
                _ = self.expiry_checks.tick() => self.expire(),
            }
        }
    }

    fn expire(&mut self) {
        if self.blocked.is_due() {
            self.unblock();
        }
        self.waiting.extend(std::iter::from_fn(|| self.arrivals.try_recv().ok()));
        if self.waiting.iter().any(Pending::is_cancelled) {
            let cancelled: VecDeque<_>;
            (cancelled, self.waiting) = self.waiting.drain(..).partition(Pending::is_cancelled);
            cancelled
                .into_iter()
                .for_each(|it| it.resolve(SendResult::Cancelled, &mut self.completions));
        }
        let timeout = self.link.session.settings.confirm_timeout;
        let when = format!("within the `confirm_timeout` of {timeout:?}");
        self.fail_older(timeout, ErrorKind::TimedOut, &when);
    }

    fn fail_older(&mut self, age: Duration, kind: ErrorKind, when: &str) {
        let cause = self.last_error.clone().unwrap_or_else(|| self.link.no_answer()).to_string();
        let grace = if kind == ErrorKind::TimedOut { ANSWER_GRACE } else { Duration::ZERO };
        let queues = [
            (&mut self.inserting, age.saturating_add(grace), true),
            (&mut self.waiting, age, false),
        ];
        for (calls, age, is_sent) in queues {
            let late = calls.iter().take_while(|pending| pending.since.elapsed() >= age).count();
            for pending in calls.drain(..late) {
                let cause = match pending.was_blocked && self.last_error.is_none() {
                    true => &format!(
                        "the database at {}: an open transaction has stored the same `unique` value",
                        self.link.driver.address()
                    ),
                    false => &cause,
                };
                let result =
                    SendResult::unconfirmed(kind, when, cause, is_sent || pending.is_in_doubt);
                pending.resolve(result, &mut self.completions);
            }
        }
        self.completions.deliver();
    }
}
