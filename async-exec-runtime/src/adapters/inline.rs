use crate::executor::{Executor, Rejected};
use crate::task::Task;

/// Runs each task on the calling thread, before the call returns, like Spring's `SyncTaskExecutor`.
///
/// An async body runs on the calling thread until it first has to wait, and then goes on in one of
/// the library's own threads. A task that a `delay`, a `key` or a `limit` holds back runs on such a
/// thread too.
///
/// ```
/// use async_exec::{Inline, prelude::*};
///
/// assert!(Inline.submit(|| "done").is_finished());
/// ```
#[derive(Clone, Copy, Debug, Default)]
pub struct Inline;

impl Executor for Inline {
    fn execute(&self, task: Task) -> Result<(), Rejected> {
        task.run_on_caller();
        Ok(())
    }
}
