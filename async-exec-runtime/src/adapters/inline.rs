use crate::executor::{Executor, Rejected};
use crate::task::Task;

/// Runs each task on the calling thread, before the call returns, like Spring's `SyncTaskExecutor`.
///
/// An async body runs there until it first has to wait. After that, and after a `delay`, a `key`
/// or a `limit` has held it back, a task goes on in one of the library's own threads.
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
