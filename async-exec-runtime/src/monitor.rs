//! The figures of every executor and function. Reading them resets nothing.

use std::panic::Location;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::call::site::Listed;
use crate::executor::{Managed, PoolStats};
use crate::failure::Outcome;
pub use crate::meter::Timings;
use crate::meter::functions::{CALLS, FunctionMeter};
pub use crate::pool::RunningTask;
use crate::pool::ThreadPool;
use crate::registry::{ExecutorRef, table};

/// All that is known of one executor.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ExecutorReport {
    /// Its settings and counts.
    pub stats: PoolStats,
    /// From the call to the start, of tasks that no option held back.
    pub wait: Timings,
    /// On a thread. For an async body, that is the sum of its polls.
    pub run: Timings,
    /// Tasks that passed the pool's [`run_timeout`](crate::PoolBuilder::run_timeout).
    pub run_timeouts: u64,
    /// Tasks that passed the pool's [`queue_timeout`](crate::PoolBuilder::queue_timeout).
    pub queue_timeouts: u64,
    /// The pool's [`max_queue_wait`](crate::PoolBuilder::max_queue_wait). `None` is no limit.
    pub max_queue_wait: Option<Duration>,
    /// What a pool's workers are running, the longest first.
    pub running: Vec<RunningTask>,
    /// As [`ThreadPool::resizes`]. Needs the feature `auto-size`.
    #[cfg(feature = "auto-size")]
    pub resizes: Vec<crate::Resize>,
}

impl ExecutorReport {
    fn of(executor: &dyn Managed, pool: Option<&ThreadPool>) -> Self {
        let meter = &executor.environment().meter;
        Self {
            stats: executor.stats(),
            wait: meter.wait.read(),
            run: meter.run.read(),
            run_timeouts: meter.run_timeouts.load(Relaxed),
            queue_timeouts: meter.queue_timeouts.load(Relaxed),
            max_queue_wait: pool.and_then(ThreadPool::max_queue_wait),
            running: pool.map(ThreadPool::running).unwrap_or_default(),
            #[cfg(feature = "auto-size")]
            resizes: pool.map(ThreadPool::resizes).unwrap_or_default(),
        }
    }
}

impl ThreadPool {
    /// Its statistics, its timings, and what its workers are running. Needs the feature `monitor`.
    pub fn report(&self) -> ExecutorReport {
        ExecutorReport::of(self, Some(self))
    }
}

impl ExecutorRef {
    /// Its statistics, its timings, and what its workers are running. Needs the feature `monitor`.
    pub fn report(&self) -> ExecutorReport {
        ExecutorReport::of(self, self.as_pool())
    }
}

/// The figures of an executor that are cheap enough to read every second.
#[derive(Debug)]
pub struct Usage {
    /// Its settings and counts.
    pub stats: PoolStats,
    /// The time that a pool's workers have spent on tasks. Other executors have no workers to time.
    pub busy: Option<Duration>,
    /// The count and the sum of [`ExecutorReport::run`].
    pub run: (u64, Duration),
    /// Run timeouts and queue timeouts.
    pub timeouts: u64,
}

impl Usage {
    /// Reads them now.
    pub fn of(executor: &ExecutorRef) -> Self {
        let meter = &executor.environment().meter;
        Self {
            stats: Managed::stats(executor),
            busy: executor.as_pool().map(|_| meter.busy.read()),
            run: meter.run.totals(),
            timeouts: meter.run_timeouts.load(Relaxed) + meter.queue_timeouts.load(Relaxed),
        }
    }
}

/// All that is known of one annotated function, or of one closure that was submitted by hand.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FunctionReport {
    /// As [`UncaughtError::function`](crate::UncaughtError::function).
    pub name: String,
    /// Where the attribute stands. A closure has no location.
    pub location: Option<&'static Location<'static>>,
    /// The registered executor that its latest calls went to.
    pub executor: Option<String>,
    /// Every call, however it ended. A durable call counts in the process that makes it, and its
    /// retries and its end count in the process that runs it.
    pub calls: u64,
    /// As in [`PoolStats`].
    pub completed: u64,
    /// As in [`PoolStats`].
    pub failed: u64,
    /// As in [`PoolStats`].
    pub cancelled: u64,
    /// As in [`PoolStats`], and calls that found no executor.
    pub rejected: u64,
    /// Attempts that failed and were to be followed by another, under the option `retry`.
    pub retries: u64,
    /// As in [`ExecutorReport`].
    pub wait: Timings,
    /// As in [`ExecutorReport`].
    pub run: Timings,
    /// As in [`ExecutorReport`].
    pub run_timeouts: u64,
    /// As in [`ExecutorReport`].
    pub queue_timeouts: u64,
    unfinished: u64,
}

/// How many of the function's tasks its executor had when the report was made.
pub fn unfinished_calls(function: &FunctionReport) -> u64 {
    function.unfinished
}

/// Reports on every registered executor that has been built.
///
/// ```
/// use async_exec::prelude::*;
///
/// async_exec::register("mail", ThreadPool::single())?;
/// async_exec::lookup("mail")?.submit(|| ()).join()?;
/// let mail = &async_exec::monitor::executors()[0];
/// assert_eq!((mail.stats.completed, mail.run.count()), (1, 1));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn executors() -> Vec<ExecutorReport> {
    table::executors().iter().map(ExecutorRef::report).collect()
}

/// Reports on every annotated function, and on every closure that has been submitted, by name.
///
/// ```standalone_crate
/// use async_exec::prelude::*;
///
/// #[async_exec]
/// fn parse(text: &str) -> JoinHandle<Result<u8, std::num::ParseIntError>> {
///     text.parse()
/// }
///
/// assert!(parse("seven").join()?.is_err());
/// let parse = &async_exec::monitor::functions()[0];
/// assert_eq!((parse.calls, parse.failed), (1, 1));
/// # Ok::<(), async_exec::JoinError>(())
/// ```
pub fn functions() -> Vec<FunctionReport> {
    inventory::iter::<Listed>().for_each(|listed| _ = FunctionMeter::of(&listed.0.function));
    let executors = table::executors();
    let report = |function: &FunctionMeter| {
        let (counts, meter) = (function.counts(), &function.meter);
        let executor =
            executors.iter().find(|executor| function.last_ran_on(&executor.environment().meter));
        FunctionReport {
            name: function.function.name().into(),
            location: function.function.location(),
            executor: executor.map(|executor| executor.name().into()),
            calls: counts[CALLS],
            completed: counts[Outcome::Completed as usize],
            failed: counts[Outcome::Failed as usize],
            cancelled: counts[Outcome::Cancelled as usize],
            rejected: counts[Outcome::Rejected as usize],
            retries: function.retries.load(Relaxed),
            unfinished: function.unfinished(&counts),
            wait: meter.wait.read(),
            run: meter.run.read(),
            run_timeouts: meter.run_timeouts.load(Relaxed),
            queue_timeouts: meter.queue_timeouts.load(Relaxed),
        }
    };
    FunctionMeter::all().into_iter().map(report).collect()
}
