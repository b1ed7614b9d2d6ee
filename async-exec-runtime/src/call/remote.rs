//! Running a call that was made in another process, for an integration that decides what becomes
//! of its failure.

use std::any::Any;
use std::panic::Location;
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use super::retry::Retry;
use super::site::Site;
use crate::base::error::Error;
use crate::base::log;
use crate::base::spare::{self, Group};
use crate::base::timer::{Action, Timer, TimerHandle};
use crate::context::Context;
use crate::executor::{Caller, Managed};
use crate::failure::{
    Cause, Classify, ErrorKind, Failure, JoinError, Origin, Outcome, StoredCall, UncaughtError,
    report,
};
use crate::join::JoinHandle;
use crate::meter;
use crate::registry::{self, ExecutorRef};
use crate::task::cell::NewCell;
use crate::task::complete::{self, LastAttempt};
use crate::task::raw::RawTask;
use crate::task::state::{ASYNC, ATTEMPT, HANDLE};
use crate::task::{Gate, GateState, Metadata, TaskRef, current};

/// A function's `timeout`, and what earlier attempts have left of it.
#[derive(Clone, Debug)]
pub struct Allowance {
    /// As the attribute gives it.
    pub whole: Duration,
    /// Counted from the start of the body.
    pub left: Duration,
    /// How the latest of those attempts failed.
    pub last_failure: Option<String>,
}

impl Allowance {
    /// The cause of a call that has used it up.
    pub fn spent(&self) -> Cause {
        LastAttempt(self.last_failure.clone()).timeout_passed(self.whole)
    }
}

/// The path of the site's function, and where its attribute stands.
pub fn describe(site: &Site) -> (&'static str, Option<&'static Location<'static>>) {
    (site.function.name(), site.function.location())
}

/// The option `timeout`, as the settings have it.
pub fn timeout(site: &Site, declared: Option<Duration>) -> Option<Duration> {
    site.tunable.and_then(|own| own.with_settings(|settings| settings.timeout)?).or(declared)
}

/// The option `priority`, as the settings have it.
pub fn priority(site: &Site, declared: i32) -> i32 {
    site.tunable
        .and_then(|own| own.with_settings(|settings| settings.priority)?)
        .unwrap_or(declared)
}

/// The option `delay`, as the settings have it.
pub fn delay(site: &Site, declared: Duration) -> Duration {
    site.tunable.and_then(|own| own.with_settings(|settings| settings.delay)?).unwrap_or(declared)
}

/// Where the integration keeps what it knows of one test scope.
pub type ScopeSlot = Arc<OnceLock<Arc<dyn Any + Send + Sync>>>;

/// `None` unless this thread is in a test scope that takes over durable calls.
pub fn durable_scope() -> Option<ScopeSlot> {
    #[cfg(feature = "testing")]
    return crate::testing::durable_slot();
    #[cfg(not(feature = "testing"))]
    None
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
/// body here. The executor counts it as a task, but its function does not count it as a call.
pub fn submit<T: Verdict>(
    site: &'static Site,
    executor: &ExecutorRef,
    is_async: bool,
    priority: i32,
    mut allowance: Option<Allowance>,
    on_error: Option<fn(&UncaughtError)>,
    body: impl Future<Output = T> + Send + 'static,
) -> JoinHandle<T> {
    let flags = ATTEMPT | HANDLE | if is_async { ASYNC } else { 0 };
    let on_error = allowance.as_ref().and(on_error);
    let last_failure = allowance.as_mut().and_then(|allowance| allowance.last_failure.take());
    let gate = Countdown { site, priority, allowance, timer: OnceLock::new() };
    let (cell, mut claim) =
        NewCell::new::<_, Unreported>(&site.function, flags, gate, body).shared();
    let environment = executor.environment();
    let stopwatch = meter::attempted(&site.function).map(|it| it.start(&environment.meter));
    claim.set_context(Context::empty(environment.runtimes.without_caller(is_async), stopwatch));
    // A panic that comes after the timeout is reported by the task itself.
    claim.header().set_metadata(Metadata { args: None, on_error });
    if last_failure.is_some() {
        claim.header().extension(|last| *last = LastAttempt(last_failure));
    }
    let (handle, executor) = (JoinHandle::new(cell), executor.clone());
    let is_pool = executor.as_pool().is_some();
    let submit = move || drop(executor.submit_cell(claim, Caller::MustNotWait));
    // Someone else's `execute` may block, or run the task.
    if is_pool {
        submit()
    } else {
        spare::run(Group::of("remote", site), submit)
    }
    handle
}

/// Cancels a task from [`submit`] on a spare thread, because the end of a pool's last task runs its
/// hooks.
pub fn withdraw<T>(site: &'static Site, handle: &JoinHandle<T>) {
    if let Some(task) = handle.task() {
        spare::run(Group::of("withdraw", site), move || complete::cancel(&task, 0));
    }
}

/// Says which durable call the running task is for. Its reports and its retries then name the call.
pub fn identify(call: Arc<dyn StoredCall>) {
    current::with_task(|task| task.header().set_stored(call));
}

/// Counts a call of the site's function.
pub fn count_call(site: &'static Site) {
    meter::called(&site.function);
}

/// Counts the end of a call of the site's function, which this process need not have made.
pub fn count_end(site: &'static Site, failure: Option<&Cause>) {
    meter::ended(&site.function, Outcome::of(failure.map(Cause::kind)));
}

/// Counts the end of a call that was refused where no handle tells of it.
pub fn count_rejection(site: &'static Site) {
    meter::ended(&site.function, Outcome::Rejected);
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
    site: &'static Site,
    priority: i32,
    allowance: Option<Allowance>,
    timer: OnceLock<TimerHandle>,
}

impl Gate for Countdown {
    fn try_start(&self, task: &TaskRef) -> GateState {
        if let Some(Allowance { left, .. }) = self.allowance {
            let task: Weak<dyn RawTask> = Arc::downgrade(task);
            self.timer.get_or_init(|| Timer::REAL.after(left, Action::Expire(task)));
        }
        GateState::Open
    }

    fn leave(&self) {
        meter::attempt_ended(&self.site.function);
    }

    fn priority(&self) -> i32 {
        self.priority
    }

    fn timeout(&self) -> Option<Duration> {
        self.allowance.as_ref().map(|allowance| allowance.whole)
    }
}

/// Counts and logs that attempt `number` has failed, and that another follows after `wait`.
pub fn announce_retry(
    site: &'static Site,
    call: Arc<dyn StoredCall>,
    retry: Retry,
    number: u32,
    failure: &str,
    wait: Duration,
) {
    meter::retried(&site.function);
    let line = retry.announcement(&site.function, Some(&*call), number, failure, wait);
    warn_of(call, line);
}

/// Logs a warning inside the call's span, and does not wait for the log.
pub fn warn_of(call: Arc<dyn StoredCall>, line: String) {
    log::enqueue(line.len(), move || call.around(|| log::warn(&line)));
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
    call: Arc<dyn StoredCall>,
    cause: Cause,
) {
    let executor = Some(executor.info());
    let origin = Origin { function: &site.function, executor, args, on_error, stored: Some(call) };
    report(Box::new(Failure { origin, cause }));
}

/// Runs user code on a spare thread, for a thread that must not be held up. Jobs can delay only
/// those that have the same `purpose` and the same `site`.
pub fn on_spare_thread(
    purpose: &'static str,
    site: Option<&'static Site>,
    job: impl FnOnce() + Send + 'static,
) {
    let group = site.map_or(Group::of(purpose, purpose), |site| Group::of(purpose, site));
    spare::run(group, job);
}

/// Whether this thread is running a task, and so may still make calls during the drain.
pub fn is_in_task() -> bool {
    current::is_in_task()
}

/// See [`set_shutdown_timeout`](crate::set_shutdown_timeout).
pub fn shutdown_timeout() -> Duration {
    registry::drain::timeout()
}
