//! The wider interface of our own executors. `Tracked` gives it to anyone else's.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use super::{PoolStats, Rejected};
use crate::base::sync::Deadline;
use crate::context::{Carriers, Context, Runtimes};
use crate::failure::{ExecutorInfo, Function};
use crate::meter::{Meter, Sample};
use crate::task::{Claim, Task, TaskRef, Unit};

/// What may be asked of the thread that submits a task to a full pool.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Caller {
    /// It may be made to wait, or to run the task.
    MayWait,
    /// Neither, as for a schedule's tick.
    MustNotWait,
    /// It brings a task that was accepted elsewhere and has been woken, so no bound applies.
    Waker,
}

/// What an executor adds to the context of its tasks.
#[derive(Default)]
pub(crate) struct Environment {
    pub(crate) carriers: Carriers,
    pub(crate) runtimes: Runtimes,
    pub(crate) meter: Arc<Meter>,
}

impl Environment {
    /// The context of a call that this thread makes now.
    #[inline(always)]
    pub(crate) fn capture(&self, is_async: bool, sample: Option<Sample>) -> Context {
        let stopwatch = sample.map(|sample| sample.start(&self.meter));
        Context::capture(self.runtimes.choose(is_async), &self.carriers, stopwatch)
    }
}

pub(crate) trait Managed: Any + Send + Sync {
    fn environment(&self) -> &Environment;

    /// The one way in for a task that no executor has.
    fn submit_cell(&self, claim: Claim, caller: Caller) -> Result<(), Rejected>;

    /// The same, for a task that a pool can take without a cell. It takes the unit.
    fn submit_unit(&self, unit: &mut Unit) -> Result<(), Rejected> {
        self.submit_cell(unit.take_into_cell(), Caller::MayWait)
    }

    /// Counts a call as submitted and rejected, which its own options have refused.
    fn count_refused(&self);

    /// See `Executor::reschedule`.
    fn resubmit(&self, task: Task);

    /// `Executor::execute`, for a task that another executor may have had.
    fn take_over(&self, task: Task) -> Result<(), Rejected> {
        if task.0.is_woken {
            self.resubmit(task);
        } else if let Some(claim) = task.0.claim() {
            claim.leave_scheduler();
            return self.submit_cell(claim, Caller::MayWait);
        }
        Ok(())
    }

    /// Lets a timeout name this executor, even if it passes before the task has been accepted.
    fn name_for_timeout(&self, claim: &Claim);

    fn info(&self) -> Arc<ExecutorInfo>;
    fn stats(&self) -> PoolStats;

    /// An owned reference to the same executor.
    fn share(&self) -> Arc<dyn Managed>;

    fn progress(&self) -> Progress;

    /// Whether it is draining or shut down, so that its schedules should end.
    fn is_closing(&self) -> bool;

    /// Whether it runs tasks on a tokio runtime that has shut down.
    fn has_lost_runtime(&self) -> bool {
        false
    }

    /// The guard has dropped: ends any pause.
    fn begin_drain(&self);

    /// Every task that is parked, and perhaps others.
    fn parked_tasks(&self) -> Vec<TaskRef>;

    /// Accepts no more. With `cancel`, also cancels all that has not ended, and gives its functions.
    fn close(&self, cancel: bool) -> Vec<&'static Function>;

    /// Waits for its threads to end, if it has any of ours.
    fn await_closed(&self, deadline: Deadline);
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Progress {
    pub(crate) submitted: u64,
    pub(crate) unfinished: usize,
    /// How many of those are on the calling thread's stack.
    pub(crate) on_this_thread: usize,
}

/// Lets a public trait hand out a private one.
pub struct ManagedRef<'a>(pub(crate) &'a dyn Managed);

impl fmt::Debug for ManagedRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("ManagedRef")
    }
}
