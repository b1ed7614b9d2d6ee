use std::time::Duration;

use crate::base::error::Error;
use crate::executor::{Executor, ManagedRef, Rejected};
use crate::pool::{Growth, PoolBuilder, ThreadPool};
use crate::task::Task;

const DEFAULT_MAX_THREADS: usize = 4096;

/// Starts a thread for each task, like Spring's `SimpleAsyncTaskExecutor`. Past 4,096 live threads,
/// tasks wait in line.
///
/// Calls fall back to one of these when they name no executor and there is no default.
///
/// ```
/// use async_exec::{ThreadPerTask, prelude::*};
///
/// let executor = ThreadPerTask::with_max_threads(100)?;
/// let thread = || std::thread::current().id();
/// assert_ne!(executor.submit(thread).join()?, executor.submit(thread).join()?);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct ThreadPerTask(ThreadPool);

impl ThreadPerTask {
    /// Makes an executor with at most 4,096 live threads.
    pub fn new() -> Self {
        Self::with_max_threads(DEFAULT_MAX_THREADS).expect("the default is valid")
    }

    /// Makes an executor with at most `n` live threads.
    ///
    /// # Errors
    ///
    /// If `n` is 0.
    pub fn with_max_threads(n: usize) -> Result<Self, Error> {
        let mut pool: PoolBuilder = ThreadPool::cached().max_threads(n).unbounded_queue();
        pool.one_task_per_thread = Some(true);
        pool.growth(Growth::ThreadsFirst).keep_alive(Duration::ZERO).build().map(Self)
    }
}

impl Default for ThreadPerTask {
    fn default() -> Self {
        Self::new()
    }
}

impl Executor for ThreadPerTask {
    fn execute(&self, task: Task) -> Result<(), Rejected> {
        self.0.execute(task)
    }

    fn reschedule(&self, task: Task) {
        self.0.reschedule(task);
    }

    fn __managed(&self) -> Option<ManagedRef<'_>> {
        self.0.__managed()
    }
}
