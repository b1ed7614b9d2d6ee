//! Draining every executor together, under one deadline.

use std::fmt;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use super::entry::ExecutorRef;
use super::plan::{self, Plan};
use super::table;
use crate::base::log;
use crate::base::sync::{Deadline, lock};
use crate::executor::{Managed, Progress};
use crate::task::complete;

static TIMEOUT: Mutex<Option<Duration>> = Mutex::new(None);

/// Sets how long the last [`Guard`](crate::Guard) waits for tasks before it cancels them. The
/// default is 30 seconds. A settings file overrides this.
pub fn set_shutdown_timeout(d: Duration) {
    *lock(&TIMEOUT) = Some(d);
}

pub(super) fn timeout_under(plan: &Plan) -> Duration {
    plan.shutdown_timeout(*lock(&TIMEOUT))
}

pub(crate) fn timeout() -> Duration {
    timeout_under(&plan::current())
}

/// What a [`Guard`](crate::Guard)'s shutdown did.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ShutdownReport {
    /// How long it took.
    pub elapsed: Duration,
    /// Each executor that had tasks left at the deadline, and how many. Those were cancelled; a
    /// blocking body may still be running.
    pub unfinished: Vec<(String, usize)>,
}

impl ShutdownReport {
    /// Whether nothing had to be cancelled.
    pub fn is_clean(&self) -> bool {
        self.unfinished.is_empty()
    }
}

impl fmt::Display for ShutdownReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_clean() {
            return write!(f, "all tasks finished in {:.1?}", self.elapsed);
        }
        let counts = self.unfinished.iter().map(|(name, count)| format!("{count} on `{name}`"));
        let counts = counts.collect::<Vec<_>>().join(", ");
        write!(f, "after {:.1?}, shutdown cancelled what was unfinished: {counts}", self.elapsed)
    }
}

/// A drain that has begun: calls from outside are being rejected.
pub(crate) struct Drain {
    started: Instant,
    deadline: Deadline,
    /// By executor, the tasks that wait for this drain, and so cannot be waited for.
    exempt: Vec<(ExecutorRef, usize)>,
}

impl Drain {
    /// Call this on the thread that drops the guard, after `table::begin_drain`.
    pub(crate) fn new() -> Self {
        let started = Instant::now();
        let stuck = |each: &ExecutorRef| (each.clone(), each.progress().stuck_behind_caller);
        let exempt = table::to_drain().iter().map(stuck).collect();
        Self { started, deadline: Deadline::since(started, timeout()), exempt }
    }

    fn exempt(&self, executor: &ExecutorRef) -> usize {
        self.exempt.iter().find(|(each, _)| each.is(executor)).map_or(0, |(_, count)| *count)
    }

    fn load(&self, executor: &ExecutorRef) -> (u64, usize) {
        let Progress { submitted, unfinished, .. } = executor.progress();
        (submitted, unfinished.saturating_sub(self.exempt(executor)))
    }

    pub(crate) fn finish(self) -> ShutdownReport {
        self.await_quiet();
        let executors = table::close();
        let overdue = self.deadline.has_passed();
        let left = |each: &ExecutorRef| if overdue { self.load(each).1 } else { 0 };
        let left: Vec<_> = executors.iter().map(left).collect();
        let mut unfinished = Vec::new();
        for (executor, &left) in executors.iter().zip(&left) {
            executor.close(left > 0);
            unfinished.extend((left > 0).then(|| (executor.name().to_owned(), left)));
        }
        for executor in executors.iter().filter(|executor| self.exempt(executor) == 0) {
            executor.await_closed(self.deadline);
        }
        if overdue {
            await_cleanups();
        }
        let report = ShutdownReport { elapsed: self.started.elapsed(), unfinished };
        if !report.is_clean() {
            log::error(&report.to_string());
        }
        report
    }

    /// A task may hand work to an executor that was just seen idle. So quiet takes two passes that
    /// find nothing unfinished, with nothing submitted in between.
    fn await_quiet(&self) {
        let mut pause = Duration::from_micros(50);
        let mut last_pass = None;
        while !self.deadline.has_passed() {
            let executors = table::to_drain();
            executors.iter().for_each(Managed::begin_drain);
            let pass: Vec<_> = executors.iter().map(|executor| self.load(executor)).collect();
            if pass.iter().any(|&(_, unfinished)| unfinished > 0) {
                std::thread::sleep(pause.min(self.deadline.remaining().unwrap_or(pause)));
                pause = (pause * 2).min(Duration::from_millis(5));
            } else if last_pass.as_ref() == Some(&pass) {
                return;
            }
            last_pass = Some(pass);
        }
    }
}

/// Gives the tasks that were cancelled at the deadline a moment to be dropped and reported. It is
/// renewed only while they end by the thousand, so slow user code cannot hold the drain up.
fn await_cleanups() {
    const MOMENT: Duration = Duration::from_millis(500);
    let (mut deadline, mut renewed_at) = (Deadline::after(MOMENT), complete::unfinished_cleanups());
    while let left @ 1.. = complete::unfinished_cleanups()
        && !deadline.has_passed()
    {
        if left + 1000 <= renewed_at {
            (deadline, renewed_at) = (Deadline::after(MOMENT), left);
        }
        std::thread::sleep(Duration::from_micros(200));
    }
}
