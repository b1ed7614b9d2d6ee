//! Draining every executor together, under one deadline.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::entry::ExecutorRef;
use super::plan::{self, Plan};
use super::table;
use crate::base::log;
use crate::base::sync::{Deadline, lock};
use crate::context::orphans;
use crate::executor::{Managed, Progress};
use crate::failure::Function;
use crate::task::{complete, current};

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

/// What a [`Guard`](crate::Guard)'s shutdown did. Its text names the functions that did not finish.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ShutdownReport {
    /// How long it took.
    pub elapsed: Duration,
    /// The name of each executor whose tasks were cancelled, and the number of those tasks. They
    /// were unfinished at the deadline, or not due before it. A blocking body may still be running.
    pub unfinished: Vec<(String, usize)>,
    unfinished_functions: BTreeSet<&'static str>,
    orphaned_functions: Vec<&'static str>,
}

impl ShutdownReport {
    /// Whether nothing had to be cancelled, and no body was lost because its tokio runtime ended first.
    pub fn is_clean(&self) -> bool {
        self.unfinished.is_empty() && self.orphaned_functions.is_empty()
    }
}

impl fmt::Display for ShutdownReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_clean() {
            return write!(f, "all tasks finished in {:.1?}", self.elapsed);
        }
        write!(f, "after {:.1?}", self.elapsed)?;
        if !self.unfinished.is_empty() {
            let counts = self.unfinished.iter().map(|(name, count)| format!("{count} on `{name}`"));
            write!(
                f,
                ", shutdown cancelled what was unfinished: {}",
                Vec::from_iter(counts).join(", ")
            )?;
        }
        if !self.unfinished_functions.is_empty() {
            write!(
                f,
                " (calls of `{}`)",
                Vec::from_iter(self.unfinished_functions.clone()).join("`, `")
            )?;
        }
        if !self.orphaned_functions.is_empty() {
            write!(
                f,
                ", calls of `{}` were lost, because their tokio runtime ended before they did. Give their \
                 pool `own_runtime()`, or drop the guard before the runtime",
                self.orphaned_functions.join("`, `")
            )?;
        }
        Ok(())
    }
}

/// A drain that has begun: calls from outside are being rejected.
pub(crate) struct Drain {
    started: Instant,
    deadline: Deadline,
    /// By executor, the tasks on the stack that dropped the guard. They may wait for this drain, and
    /// so are not waited for, unless the innermost has ended.
    exempt: Vec<(ExecutorRef, usize)>,
    has_dropper_ended: Box<dyn Fn() -> bool + Send>,
    report: ShutdownReport,
}

impl Drain {
    /// Call this on the thread that drops the guard, after `table::begin_drain`. It `blocks` if that
    /// thread will also `finish`.
    pub(crate) fn new(blocks: bool) -> Self {
        let started = Instant::now();
        let on_stack = |each: &ExecutorRef| (each.clone(), each.progress().on_this_thread);
        let has_dropper_ended: Box<dyn Fn() -> bool + Send> = match current::with_task(Arc::clone) {
            _ if blocks => Box::new(|| false),
            Some(task) => Box::new(move || task.header().state.load().is_done()),
            None => current::with_worker(|pool| pool.watch_worker()).unwrap_or(Box::new(|| true)),
        };
        let (deadline, exempt) =
            (Deadline::since(started, timeout()), table::to_drain().iter().map(on_stack).collect());
        Self { started, deadline, exempt, has_dropper_ended, report: ShutdownReport::default() }
    }

    fn exempt(&self, executor: &ExecutorRef) -> usize {
        let found = self.exempt.iter().find(|(each, _)| each.is(executor));
        found.filter(|_| !(self.has_dropper_ended)()).map_or(0, |(_, count)| *count)
    }

    fn load(&self, executor: &ExecutorRef) -> (u64, usize) {
        let Progress { submitted, unfinished, .. } = executor.progress();
        (submitted, unfinished.saturating_sub(self.exempt(executor)))
    }

    fn add_unfinished(
        &mut self,
        executor: &ExecutorRef,
        count: usize,
        functions: Vec<&'static Function>,
    ) {
        self.report.unfinished_functions.extend(functions.into_iter().map(Function::name));
        match self.report.unfinished.iter_mut().find(|(name, _)| name == executor.name()) {
            Some((_, earlier)) => *earlier += count,
            None => {
                self.report.unfinished.extend((count > 0).then(|| (executor.name().into(), count)))
            }
        }
    }

    pub(crate) fn finish(mut self) -> ShutdownReport {
        self.await_quiet();
        let executors = table::close();
        let overdue = self.deadline.has_passed();
        let left = |each: &ExecutorRef| if overdue { self.load(each).1 } else { 0 };
        let left: Vec<_> = executors.iter().map(left).collect();
        for (executor, &left) in executors.iter().zip(&left) {
            self.add_unfinished(executor, left, executor.close(left > 0));
        }
        for executor in executors.iter().filter(|executor| self.exempt(executor) == 0) {
            executor.await_closed(self.deadline);
        }
        if overdue {
            await_cleanups();
        }
        let (elapsed, orphaned_functions) = (self.started.elapsed(), orphans::take());
        let report = ShutdownReport { elapsed, orphaned_functions, ..self.report };
        if !report.is_clean() {
            log::error(&report.to_string());
        }
        report
    }

    /// A task may hand work to an executor that was just seen idle. So quiet takes two passes that
    /// find nothing unfinished, with nothing submitted in between.
    fn await_quiet(&mut self) {
        let (mut pause, mut last_pass) = (Duration::from_micros(50), None);
        let mut next_search = Deadline::after(Duration::ZERO);
        while !self.deadline.has_passed() {
            let executors = table::to_drain();
            executors.iter().for_each(Managed::begin_drain);
            if next_search.has_passed() {
                executors.iter().for_each(|executor| self.cancel_what_is_not_due(executor));
                next_search = Deadline::after(Duration::from_millis(50));
            }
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

    fn cancel_what_is_not_due(&mut self, executor: &ExecutorRef) {
        // With no deadline, only what is never due is late.
        let left = self.deadline.remaining().unwrap_or(Duration::MAX - Duration::from_secs(1));
        let late = executor
            .parked_tasks()
            .into_iter()
            .filter(|task| complete::cancel_if_not_due(task, left));
        let functions: Vec<_> = late.map(|task| task.header().function).collect();
        self.add_unfinished(executor, functions.len(), functions);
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
