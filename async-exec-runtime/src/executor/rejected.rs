//! An executor's refusal.

use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};

use crate::failure::{Cause, ExecutorInfo};
use crate::task::state::{NO_SCHEDULER, Status};
use crate::task::{Claim, Task};

/// The error of an executor that did not take a task.
///
/// If you drop this error while it holds the task, the task ends as
/// [`Rejected`](crate::ErrorKind::Rejected), with this error's reason.
///
/// ```
/// use async_exec::prelude::*;
///
/// let pool = ThreadPool::single().name("mail").build()?;
/// pool.shutdown();
/// let rejected = pool.spawn(|| ()).unwrap_err();
/// assert_eq!(rejected.to_string(), "pool `mail` is shut down");
/// # Ok::<(), async_exec::Error>(())
/// ```
pub struct Rejected(Box<Inner>);

struct Inner {
    /// The mutex only makes the error `Sync`.
    task: Mutex<Option<Task>>,
    reason: String,
    executor: Option<Arc<ExecutorInfo>>,
}

impl Rejected {
    /// Refuses `task`. The reason appears in the task's error.
    pub fn new(task: Task, reason: impl Into<String>) -> Self {
        Self(Box::new(Inner {
            task: Mutex::new(Some(task)),
            reason: reason.into(),
            executor: None,
        }))
    }

    /// Takes the task back, to offer it elsewhere. Gives `None` for an error from
    /// [`spawn`](crate::ExecutorExt::spawn).
    pub fn into_task(mut self) -> Option<Task> {
        self.task().take()
    }

    /// Refuses a task that no scheduler counts any more.
    pub(crate) fn of(claim: Claim, reason: impl Into<String>, executor: Arc<ExecutorInfo>) -> Self {
        claim.header().state.assign(NO_SCHEDULER, Status::Outside);
        let mut rejected = Self::new(Task(claim.release()), reason);
        rejected.0.executor = Some(executor);
        rejected
    }

    /// Passes on a refusal that user code has made for `executor`. `withdraw` takes the task out of
    /// that executor's counts.
    pub(crate) fn passed_on(
        mut self,
        executor: Arc<ExecutorInfo>,
        withdraw: impl FnOnce(&Claim),
    ) -> Self {
        let claim = self.task().take().and_then(|task| task.0.claim());
        *self.task() = claim.inspect(withdraw).map(|claim| Task(claim.release()));
        self.0.executor = Some(executor);
        self
    }

    fn task(&mut self) -> &mut Option<Task> {
        self.0.task.get_mut().unwrap_or_else(PoisonError::into_inner)
    }

    /// Ends the task with no report, because the caller has seen this or asked for it.
    pub(crate) fn seen(mut self) -> Self {
        self.end_task(Cause::asked_for);
        self
    }

    fn end_task(&mut self, adjust: fn(Cause) -> Cause) {
        if let Some(task) = self.task().take() {
            task.0.abort(adjust(Cause::rejected(self.0.reason.clone())), self.0.executor.take());
        }
    }
}

impl Drop for Rejected {
    fn drop(&mut self) {
        self.end_task(|cause| cause);
    }
}

impl fmt::Display for Rejected {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.reason)
    }
}

impl fmt::Debug for Rejected {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Rejected({})", self.0.reason)
    }
}

impl std::error::Error for Rejected {}
impl std::panic::UnwindSafe for Rejected {}
impl std::panic::RefUnwindSafe for Rejected {}
