//! The choices of what a pool does under load.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use crate::executor::Rejected;
use crate::pool::ThreadPool;
use crate::task::Task;

/// What a pool with all of its core threads busy does with the next task.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Growth {
    /// Queues it, and starts more threads only when the queue is full, as the JDK does. With a
    /// large queue, the pool stays at its core size while tasks wait.
    #[default]
    QueueFirst,
    /// Starts threads up to the maximum, and only then queues. A short burst starts many threads.
    ThreadsFirst,
}

/// What a full pool does with a task. After shutdown, every policy rejects aloud.
///
/// ```
/// use async_exec::{RejectionPolicy, prelude::*};
///
/// let overflow = ThreadPool::cached().name("overflow").build()?;
/// let policy = RejectionPolicy::custom(move |task, _full| overflow.execute(task));
/// let pool = ThreadPool::single().queue_capacity(0).rejection_policy(policy).build()?;
///
/// let (release, held) = std::sync::mpsc::channel::<()>();
/// pool.spawn(move || _ = held.recv())?;
/// let thread = pool.submit(|| std::thread::current().name().map(String::from));
/// assert_eq!(thread.join()?.as_deref(), Some("overflow-1"));
/// # drop(release);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum RejectionPolicy {
    /// Rejects the task. Its handle or the error handler gets the pool's figures.
    #[default]
    Abort,
    /// The caller runs the task, or the first poll of an async one. That slows the caller down, and
    /// stalls it if it is an async runtime's thread.
    CallerRuns,
    /// Drops the task. Its handle says `Rejected`, but no handler hears of it.
    Discard,
    /// Discards the oldest queued task to make room, or the new one if none is queued.
    DiscardOldest,
    /// The caller waits this long for room, and is then rejected. The pool's own worker runs the
    /// task instead, which spares a deadlock. The call of an async body returns at once and the
    /// task does the waiting, up to `max_in_flight` of them.
    Block(Duration),
    /// Runs the task on a temporary thread. Nothing bounds their number.
    NewThread,
    /// See [`custom`](Self::custom).
    Custom(CustomPolicy),
}

impl RejectionPolicy {
    /// Lets `f` decide, on the caller's thread: run the task, offer it elsewhere, or reject it.
    pub fn custom(
        f: impl Fn(Task, &ThreadPool) -> Result<(), Rejected> + Send + Sync + 'static,
    ) -> Self {
        Self::Custom(CustomPolicy(Arc::new(f)))
    }
}

type Decide = dyn Fn(Task, &ThreadPool) -> Result<(), Rejected> + Send + Sync;

/// The function of [`RejectionPolicy::custom`].
#[derive(Clone)]
pub struct CustomPolicy(pub(in crate::pool) Arc<Decide>);

impl fmt::Debug for CustomPolicy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}
