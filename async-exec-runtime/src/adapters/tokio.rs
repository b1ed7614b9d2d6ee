use tokio::runtime::Handle;

use crate::context::{blocking, orphans};
use crate::executor::{Executor, Rejected};
use crate::failure::Cause;
use crate::task::Task;

/// Runs tasks on the runtime's own workers, which a blocking body would stall: give those to
/// [`TokioBlocking`]. Once the runtime has shut down, tasks end as rejected. Needs the feature `tokio`.
impl Executor for Handle {
    fn execute(&self, task: Task) -> Result<(), Rejected> {
        let task = Spawned(Some(task));
        drop(Handle::spawn(self, async { task.run() }));
        Ok(())
    }

    fn __has_lost_runtime(&self) -> bool {
        blocking::has_ended(self)
    }
}

/// Runs tasks on a tokio runtime's blocking pool. Needs the feature `tokio`.
///
/// ```
/// use async_exec::{TokioBlocking, prelude::*};
///
/// let runtime = tokio::runtime::Builder::new_current_thread().build()?;
/// async_exec::register("files", TokioBlocking::new(runtime.handle().clone()))?;
/// assert_eq!(async_exec::lookup("files")?.submit(|| 7).join()?, 7);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct TokioBlocking(Handle);

impl TokioBlocking {
    /// The blocking pool of this runtime.
    pub fn new(runtime: Handle) -> Self {
        Self(runtime)
    }
}

impl Executor for TokioBlocking {
    fn execute(&self, task: Task) -> Result<(), Rejected> {
        let task = Spawned(Some(task));
        drop(self.0.spawn_blocking(|| task.run()));
        Ok(())
    }

    fn __has_lost_runtime(&self) -> bool {
        blocking::has_ended(&self.0)
    }
}

/// A task that tokio has. tokio drops one unrun only when its runtime shuts down.
struct Spawned(Option<Task>);

impl Spawned {
    fn run(mut self) {
        self.0.take().into_iter().for_each(Task::run);
    }
}

impl Drop for Spawned {
    fn drop(&mut self) {
        let Some(claim) = self.0.take().and_then(|task| task.0.claim()) else { return };
        orphans::add(claim.header().function);
        // tokio may hold a lock here, which a handler's own call would need.
        claim.abort_later(Cause::rejected(
            "its tokio runtime has shut down. Drop the guard before the runtime",
        ));
    }
}
