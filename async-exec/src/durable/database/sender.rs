//! Inserting calls until each is committed or out of time.
//!
//! Calls that come during one insert make up the next, so they share its wait for the disk. An insert
//! that is in doubt is repeated, which the calls' ids make harmless.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_exec_runtime::ErrorKind;
use async_exec_runtime::integration::Promise;
use tokio::sync::mpsc;
use tokio::time::{Interval, MissedTickBehavior, interval, sleep};

use super::driver::{BATCH, Purpose, Wakeup};
use super::link::Link;
use crate::durable::backend::NewCall;
use crate::durable::error::{StoreError, StoreErrorKind};
use crate::durable::session::{Completions, CounterGuard, Phase, SendResult};

/// An insert takes no further call once it has this many bytes.
const BATCH_BYTES: usize = 4 << 20;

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
    promise: Promise,
    unfinished: CounterGuard,
    _memory: CounterGuard,
}

impl Sender {
    pub fn start(link: &Arc<Link>, purpose: Purpose) -> Self {
        let (sender, arrivals) = mpsc::unbounded_channel();
        let owned = Arc::clone(link);
        link.session.runtime.spawn(async move { Outbox::new(owned, arrivals).run(purpose).await });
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
    /// Since the last commit.
    failures: u32,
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
        let (inserting, waiting, failures, last_error, completions) = Default::default();
        Self {
            link,
            arrivals,
            inserting,
            waiting,
            failures,
            last_error,
            expiry_checks,
            completions,
        }
    }

    async fn run(mut self, purpose: Purpose) {
        let link = Arc::clone(&self.link);
        link.session.lifecycle.before(Phase::Closed, self.insert_all(&link, purpose)).await;
        self.arrivals.close();
        while let Some(pending) = self.arrivals.recv().await {
            self.waiting.push_back(pending);
        }
        self.fail_older(
            Duration::ZERO,
            ErrorKind::Cancelled,
            "before the guard's shutdown timeout",
        );
    }

    async fn insert_all(&mut self, link: &Link, purpose: Purpose) {
        loop {
            if self.waiting.is_empty() {
                let Some(first) = self.arrivals.recv().await else { return };
                self.waiting.push_back(first);
            }
            let result = self.insert_next(link, purpose).await;
            let pause = result.err().map(|error| self.on_error(error));
            self.completions.deliver();
            if let Some(pause) = pause {
                self.meanwhile(sleep(pause)).await;
            }
        }
    }

    async fn insert_next(&mut self, link: &Link, purpose: Purpose) -> Result<(), StoreError> {
        // While there is no connection, a call can still be cancelled, or fail as never sent.
        if let Err(error) = self.meanwhile(link.driver.connect(purpose)).await {
            // The refusal holds for them all.
            if error.kind == StoreErrorKind::Refused {
                self.inserting = std::mem::take(&mut self.waiting);
            }
            return Err(error);
        }
        self.waiting.extend(std::iter::from_fn(|| self.arrivals.try_recv().ok()));
        let mut bytes = 0;
        while self.inserting.len() < BATCH
            && bytes < BATCH_BYTES
            && let Some(next) = self.waiting.pop_front()
        {
            if next.is_cancelled() {
                next.resolve(SendResult::Cancelled, &mut self.completions);
            } else {
                bytes += next.call.envelope.len();
                self.inserting.push_back(next);
            }
        }
        let calls = self.inserting.iter().map(|pending| pending.call.clone()).collect();
        self.meanwhile(link.driver.insert(purpose, calls)).await?;
        (self.failures, self.last_error) = (0, None);
        for pending in self.inserting.drain(..) {
            link.wake(match pending.call.options.delay_ms {
                Some(1..) => Wakeup::Delayed(pending.call.function),
                _ => Wakeup::Waiting(pending.call.function),
            });
            pending.resolve(SendResult::Confirmed, &mut self.completions);
        }
        Ok(())
    }

    /// Gives the wait before the next try.
    fn on_error(&mut self, error: StoreError) -> Duration {
        while let Some(mut pending) = self.inserting.pop_back() {
            pending.is_in_doubt |= error.kind == StoreErrorKind::InDoubt;
            // `Rejected` promises that the body will not run, so a call in doubt waits on.
            if error.kind == StoreErrorKind::Refused && !pending.is_in_doubt {
                let text = format!("it cannot be stored in {error}");
                pending
                    .resolve(SendResult::Failed(ErrorKind::Rejected, text), &mut self.completions);
            } else {
                self.waiting.push_front(pending);
            }
        }
        self.failures = if self.waiting.is_empty() { 0 } else { self.failures.saturating_add(1) };
        let pause = self.link.on_failure(&error, self.failures);
        self.last_error = Some(error);
        self.expire();
        pause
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
        let silence = || {
            StoreError::of_database(
                StoreErrorKind::InDoubt,
                self.link.driver.address(),
                "no answer",
            )
        };
        let cause = self.last_error.clone().unwrap_or_else(silence).to_string();
        let grace = if kind == ErrorKind::TimedOut { ANSWER_GRACE } else { Duration::ZERO };
        let queues = [
            (&mut self.inserting, age.saturating_add(grace), true),
            (&mut self.waiting, age, false),
        ];
        for (calls, age, is_sent) in queues {
            let late = calls.iter().take_while(|pending| pending.since.elapsed() >= age).count();
            for pending in calls.drain(..late) {
                let result =
                    SendResult::unconfirmed(kind, when, &cause, is_sent || pending.is_in_doubt);
                pending.resolve(result, &mut self.completions);
            }
        }
        self.completions.deliver();
    }
}
