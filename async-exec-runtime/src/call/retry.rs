//! The option `retry`.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::Poll;
use std::time::Duration;

use futures::future::BoxFuture;

use super::body::{Intermittent, Polled};
use super::bounds::Retried;
use crate::base::timer::Sleep;
use crate::base::{log, unwind::contain};
use crate::failure::{Cause, Classify, Function, StoredCall};
use crate::meter;
use crate::task::complete::{self, LastAttempt};
use crate::task::value::is_large;
use crate::task::{TaskRef, current};

/// How often a body runs, and how long it waits in between.
#[derive(Clone, Copy, Debug)]
pub struct Retry {
    /// In all, the first included.
    pub attempts: u32,
    /// Before the second attempt.
    pub delay: Duration,
    /// What each later wait is multiplied by.
    pub multiplier: f64,
    /// No wait is longer.
    pub max_delay: Duration,
    /// The limit of one attempt of an async body.
    pub timeout: Option<Duration>,
}

impl Retry {
    /// The wait after this many attempts have failed. Jitter adds up to a quarter, so that calls
    /// that failed together do not return together, and takes it off where `max_delay` is reached.
    pub fn wait_after(&self, failures: u32) -> Duration {
        let exponent = i32::try_from(failures.saturating_sub(1)).unwrap_or(i32::MAX);
        let growth = self.multiplier.powi(exponent).min(f64::MAX);
        let cap = self.max_delay.as_secs_f64();
        let floor =
            (self.delay.as_secs_f64() * growth).min(cap / 1.25).max(self.delay.as_secs_f64());
        let seconds = floor * (1.0 + fastrand::f64() / 4.0);
        Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX).min(self.max_delay)
    }

    /// What is wrong with its computed durations.
    pub fn problem(&self) -> Option<String> {
        let Self { delay, max_delay, .. } = self;
        if self.timeout == Some(Duration::ZERO) {
            return Some("the `timeout` of its `retry` is zero; make it longer".into());
        }
        (max_delay < delay).then(|| {
            format!(
                "the `max_delay` of its `retry` ({max_delay:?}) is shorter than the `delay` \
                 ({delay:?}); make it longer"
            )
        })
    }

    /// What to report of the value of an attempt that is to be repeated.
    pub fn cause<V, C: Classify<V>>(_: C, value: V) -> Option<Cause> {
        C::into_cause(value)
    }

    /// `attempt` clones the arguments, and gives the body that uses them up.
    pub fn blocking<
        V: Retried + 'static,
        A: FnOnce() -> V + Send + 'static,
        M: FnMut() -> A + Send + 'static,
    >(
        self,
        mut attempt: M,
        when: impl Fn(&V::Error) -> bool + Send + 'static,
        cause: fn(V) -> Option<Cause>,
    ) -> Intermittent<BoxFuture<'static, V>> {
        if const { is_large::<M>() || is_large::<V>() } {
            let mut attempt = Box::new(attempt);
            let boxed = move || {
                let body: Box<dyn FnOnce() -> V + Send> = Box::new(attempt());
                async { Box::new(body()) }
            };
            Intermittent(self.run_boxed(boxed, when, cause))
        } else {
            let attempt = move || {
                let body = attempt();
                async { body() }
            };
            Intermittent(Box::pin(self.run(attempt, move |v| v.error().is_some_and(&when), cause)))
        }
    }

    /// As `blocking`, for an async body.
    pub fn polled<
        V: Retried + 'static,
        A: Future<Output = V> + Send + 'static,
        M: FnMut() -> A + Send + 'static,
    >(
        self,
        attempt: M,
        when: impl Fn(&V::Error) -> bool + Send + 'static,
        cause: fn(V) -> Option<Cause>,
    ) -> Polled<BoxFuture<'static, V>> {
        if const { is_large::<M>() || is_large::<A>() || is_large::<V>() } {
            let mut attempt = Box::new(attempt);
            let boxed = move || {
                let mut body = Box::pin(attempt());
                poll_fn(move |cx| body.as_mut().poll(cx).map(Box::new))
            };
            Polled(self.run_boxed(boxed, when, cause))
        } else {
            Polled(Box::pin(self.run(attempt, move |v| v.error().is_some_and(&when), cause)))
        }
    }

    /// Keeps large arguments and values off the stack until the last value is given.
    fn run_boxed<V: Retried + 'static, A: Future<Output = Box<V>> + Send + 'static>(
        self,
        attempt: impl FnMut() -> A + Send + 'static,
        when: impl Fn(&V::Error) -> bool + Send + 'static,
        cause: fn(V) -> Option<Cause>,
    ) -> BoxFuture<'static, V> {
        let mut run =
            Box::pin(self.run(attempt, move |v| v.error().is_some_and(&when), move |v| cause(*v)));
        Box::pin(poll_fn(move |cx| run.as_mut().poll(cx).map(|value| *value)))
    }

    async fn run<V, A: Future<Output = V>>(
        self,
        mut attempt: impl FnMut() -> A,
        is_worth_retrying: impl Fn(&V) -> bool,
        cause: impl Fn(V) -> Option<Cause>,
    ) -> V {
        let mut number = 0;
        loop {
            number += 1;
            let is_last = number >= self.attempts;
            // In a block, so that a value that is not `Send` is gone before the wait.
            let failure = {
                let value = {
                    let (mut body, mut limit) = (pin!(attempt()), self.timeout.map(Sleep::new));
                    poll_fn(move |cx| match body.as_mut().poll(cx) {
                        Poll::Pending => limit
                            .as_mut()
                            .map_or(Poll::Pending, |limit| Pin::new(limit).poll(cx).map(|()| None)),
                        ready => ready.map(Some),
                    })
                    .await
                };
                match value {
                    Some(value)
                        if is_last || !is_worth_retrying(&value) || current::is_cancelled() =>
                    {
                        return value;
                    }
                    Some(value) => Some(describe(|| cause(value))),
                    None => None,
                }
            };
            let failure = match failure {
                Some(failure) => failure,
                None if current::is_cancelled() => return stop().await,
                None if is_last => {
                    self.time_out();
                    return stop().await;
                }
                None => format!("timed out after {:?}", self.timeout.unwrap_or_default()),
            };
            let wait = self.wait_after(number);
            if let Some(task) = current::with_task(TaskRef::clone) {
                let last = LastAttempt(Some(format!("attempt {number} {failure}")));
                task.header().extension(|kept| *kept = last);
                let (function, stored) = (task.header().function, task.header().stored());
                meter::retried(function);
                log::warn(&self.announcement(function, stored.as_deref(), number, &failure, wait));
            }
            let mut sleep = Sleep::new(wait);
            poll_fn(|cx| {
                let slept = Pin::new(&mut sleep).poll(cx);
                if slept.is_pending() {
                    current::mark_waiting(sleep.remaining());
                }
                slept
            })
            .await;
            poll_fn(|_| poll_rate()).await;
        }
    }

    /// The log's line for a retry.
    pub(super) fn announcement(
        &self,
        function: &Function,
        stored: Option<&dyn StoredCall>,
        number: u32,
        failure: &str,
        wait: Duration,
    ) -> String {
        let (name, attempts) = (function.name(), self.attempts);
        let call = stored.map(|call| format!("the call {:?} of ", call.id())).unwrap_or_default();
        format!(
            "{call}`{name}` retries in {wait:.1?}, because attempt {number} of {attempts} {failure}"
        )
    }

    /// Resolves the running task as timed out, which cancels it.
    fn time_out(&self) {
        let Some(task) = current::with_task(TaskRef::clone) else { return };
        let last = task.header().extension(|last: &mut LastAttempt| last.clone());
        let limit = self.timeout.unwrap_or_default();
        let text = format!("its last attempt passed the `retry` timeout of {limit:?}");
        complete::time_out(vec![task], move || last.after(&text));
    }
}

/// The gate wakes the task itself, when the rate lets it go on.
fn poll_rate() -> Poll<()> {
    let held_back = current::with_task(|task| {
        task.gate().filter(|gate| !gate.may_retry()).map(|gate| gate.delay_left())
    });
    let Some(wait) = held_back.flatten() else { return Poll::Ready(()) };
    current::mark_waiting(wait);
    Poll::Pending
}

/// A task that is cancelled is dropped at its next suspension. The wake is for one whose pool is
/// stopping, which has no other reason to look at it again.
fn stop<V>() -> impl Future<Output = V> {
    poll_fn(|cx| {
        cx.waker().wake_by_ref();
        Poll::Pending
    })
}

/// The failure with its sources. A `Display` that panics does not cost the call its next attempt.
fn describe(cause: impl FnOnce() -> Option<Cause>) -> String {
    let text = contain("the text of an error that is retried", || Some(format!("{:#}", cause()?)));
    text.flatten().unwrap_or_else(|| "failed".into())
}
