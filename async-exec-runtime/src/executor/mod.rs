//! The `Executor` trait, and what the library can ask of any executor.

pub(crate) mod exit;
mod managed;
mod rejected;
mod stats;

use std::sync::Arc;

pub use rejected::Rejected;
pub use stats::{PoolState, PoolStats};

pub(crate) use managed::{Caller, Environment, Managed, ManagedRef, Progress};
pub(crate) use stats::OutcomeCounts;

use crate::task::Task;

/// Something that runs tasks.
///
/// Only [`execute`](Self::execute) is required. Handles, cancellation, error reports, options and
/// the drain all work on top of it.
///
/// ```
/// use async_exec::{Rejected, Task, prelude::*};
/// use std::sync::mpsc;
///
/// #[derive(Clone)]
/// struct Mailbox(mpsc::Sender<Task>);
///
/// impl Executor for Mailbox {
///     fn execute(&self, task: Task) -> Result<(), Rejected> {
///         self.0.send(task).map_err(|unsent| Rejected::new(unsent.0, "the loop has ended"))
///     }
/// }
///
/// let (mailbox, tasks) = mpsc::channel();
/// let answer = Mailbox(mailbox).submit(|| 42);
/// tasks.recv()?.run();
/// assert_eq!(answer.join()?, 42);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait Executor: Send + Sync + 'static {
    /// Arranges for [`Task::run`] to be called.
    ///
    /// # Errors
    ///
    /// If the executor will not take the task.
    fn execute(&self, task: Task) -> Result<(), Rejected>;

    /// Queues a task again that this executor accepted earlier, and that has now been woken or
    /// released.
    ///
    /// By default this calls `execute`, and a refusal ends the task as rejected. Override it if
    /// `execute` can block or refuse. If you run the task inside this call, it is moved to another
    /// thread, because a body must not be polled inside `wake()`.
    fn reschedule(&self, task: Task) {
        drop(self.execute(task));
    }

    /// The library's own executors say so here.
    #[doc(hidden)]
    fn __managed(&self) -> Option<ManagedRef<'_>> {
        None
    }

    /// tokio's executors say here that their runtime has shut down.
    #[doc(hidden)]
    fn __has_lost_runtime(&self) -> bool {
        false
    }
}

macro_rules! forward_executor {
    ($($pointer:ident),*) => {$(
        impl<E: Executor + ?Sized> Executor for $pointer<E> {
            fn execute(&self, task: Task) -> Result<(), Rejected> {
                (**self).execute(task)
            }

            fn reschedule(&self, task: Task) {
                (**self).reschedule(task);
            }

            fn __managed(&self) -> Option<ManagedRef<'_>> {
                (**self).__managed()
            }

            fn __has_lost_runtime(&self) -> bool {
                (**self).__has_lost_runtime()
            }
        }
    )*};
}
forward_executor!(Arc, Box);
