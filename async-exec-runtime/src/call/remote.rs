//! Running a call that was made in another process, for an integration that decides what becomes
//! of its failure.

use std::panic::Location;
use std::sync::{Arc, Weak};
use std::task::{self, Poll};
use std::time::Duration;

use super::site::Site;
use super::submit;
use crate::base::error::Error;
use crate::base::spare;
use crate::base::timer::{Action, Timer, TimerHandle};
use crate::context::{Context, Gate};
use crate::executor::Managed;
use crate::failure::{
    Cause, Classify, ErrorKind, Failure, JoinError, Origin, UncaughtError, report,
};
use crate::join::JoinHandle;
use crate::meter;
use crate::registry::{self, ExecutorRef};
use crate::task::cell::{self, AnyCell};
use crate::task::state::{ASYNC, HANDLE, MAY_PARK};
use crate::task::{Metadata, Token, complete, current};

/// A function's `timeout`, and what earlier attempts have left of it.
#[derive(Clone, Copy, Debug)]
pub struct Allowance {
    /// As the attribute gives it.
    pub whole: Duration,
    /// Counted from the start of the body.
    pub left: Duration,
}

impl Allowance {
    /// The cause of a call that has used it up.
    pub fn spent(self) -> Cause {
        submit::timeout_passed(self.whole)
    }
}

/// The path of the site's function, and where its attribute stands.
pub fn describe(site: &Site) -> (&'static str, Option<&'static Location<'static>>) {
    (site.function.name(), site.function.location())
}

/// The executor that the site names.
///
/// # Errors
///
/// As [`lookup`](crate::lookup).
pub fn executor(site: &Site) -> Result<ExecutorRef, Error> {
    registry::lookup(site.executor.name)
}

/// Submits a body that takes no context from this thread. It neither waits for room nor runs the
/// body here.
pub fn submit<T: Verdict>(
    site: &'static Site,
    executor: &ExecutorRef,
    is_async: bool,
    allowance: Option<Allowance>,
    on_error: Option<fn(&UncaughtError)>,
    body: impl Future<Output = T> + Send + 'static,
) -> JoinHandle<T> {
    let flags = if is_async { HANDLE | ASYNC | MAY_PARK } else { HANDLE };
    let (mut claim, cell) = cell::new::<_, Unreported>(&site.function, flags, body).shared();
    let mut context = submit::timed(Context::default(), executor, meter::called(&site.function));
    if let Some(allowance) = allowance {
        // A panic that comes after the timeout is reported by the task itself.
        claim.header().set_metadata(Metadata { on_error, ..Metadata::default() });
        let cell = Arc::downgrade(claim.cell());
        context.set_gate(Box::new(Countdown { unstarted: Some((cell, allowance)), alarm: None }));
    }
    claim.set_context(context);
    let (handle, task) = (JoinHandle::new(cell), Token::new(claim, 0).into());
    if executor.as_pool().is_some() {
        drop(executor.offer_without_waiting(task));
    } else {
        // Someone else's `execute` may block, or run the task.
        let executor = executor.clone();
        aside(move || drop(executor.offer(task)));
    }
    handle
}

/// The value of a body that [`submit`] runs.
pub trait Verdict: Send + 'static {
    /// Whether the executor counts it as `failed`.
    fn is_failure(&self) -> bool;
}

#[derive(Clone, Copy)]
struct Unreported;

impl<T: Verdict> Classify<T> for Unreported {
    fn is_failure(value: &T) -> bool {
        value.is_failure()
    }

    fn into_cause(_: T) -> Option<Cause> {
        None
    }
}

/// A gate that is always open, and starts the timeout as the body passes it.
struct Countdown {
    unstarted: Option<(Weak<dyn AnyCell>, Allowance)>,
    alarm: Option<TimerHandle>,
}

impl Gate for Countdown {
    fn poll_open(&mut self, _: &mut task::Context<'_>) -> Poll<()> {
        if let Some((cell, allowance)) = self.unstarted.take() {
            let expire = move || {
                if let Some(cell) = cell.upgrade() {
                    complete::expire(&cell, allowance.spent());
                }
            };
            self.alarm = Timer::real().after(allowance.left, Action::Run(Box::new(expire)));
        }
        Poll::Ready(())
    }
}

/// A cause of the kind `Failed`.
pub fn failed(text: String) -> Cause {
    Cause::new(ErrorKind::Failed, text)
}

/// The cause alone.
pub fn cause_of(error: JoinError) -> Cause {
    error.0.cause
}

/// Gives the failure to its error handler, on this thread.
pub fn report_failure(
    site: &'static Site,
    executor: &ExecutorRef,
    args: Option<String>,
    on_error: Option<fn(&UncaughtError)>,
    cause: Cause,
) {
    let executor = Some(executor.info());
    let origin = Origin { function: &site.function, executor, args, on_error };
    report(Box::new(Failure { origin, cause }));
}

/// Runs user code on a spare thread, for a thread that must not be held up.
pub fn aside(job: impl FnOnce() + Send + 'static) {
    spare::run(Box::new(job));
}

/// Whether this thread is running a task, and so may still make calls during the drain.
pub fn is_in_task() -> bool {
    current::is_in_task()
}

/// See [`set_shutdown_timeout`](crate::set_shutdown_timeout).
pub fn shutdown_timeout() -> Duration {
    registry::drain::timeout()
}
