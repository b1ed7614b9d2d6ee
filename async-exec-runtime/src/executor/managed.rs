//! The wider interface of our own executors. `Tracked` gives it to anyone else's.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use super::{PoolStats, Rejected};
use crate::base::sync::Deadline;
use crate::context::Carriers;
use crate::failure::ExecutorInfo;
use crate::task::cell::Claim;
use crate::task::{Task, Token, Unit};

pub(crate) trait Managed: Any + Send + Sync {
    fn offer(&self, task: Task) -> Result<(), Rejected>;

    /// As `offer`. It takes the unit, which it need not copy on the way.
    fn offer_unit(&self, unit: &mut Unit) -> Result<(), Rejected> {
        self.offer(unit.take().into())
    }

    /// As `offer`, for a cell that no executor has seen yet.
    fn offer_new(&self, claim: Claim) -> Result<(), Rejected> {
        self.offer(Token::new(claim, 0).into())
    }

    /// As `offer`, but a full pool neither blocks this thread nor runs the task on it.
    fn offer_without_waiting(&self, task: Task) -> Result<(), Rejected>;

    /// Accepts a task that its gate holds back, and will wake.
    fn hold(&self, claim: Claim) -> Result<(), Rejected>;

    /// See `Executor::reschedule`.
    fn resume(&self, task: Task);

    fn carriers(&self) -> &Carriers;
    #[cfg(feature = "monitor")]
    fn meter(&self) -> &Arc<crate::meter::Meter>;
    fn info(&self) -> Arc<ExecutorInfo>;
    fn stats(&self) -> PoolStats;

    /// An owned reference to the same executor.
    fn share(&self) -> Arc<dyn Managed>;

    /// For a drain that is waited for by the calling thread.
    fn load(&self) -> Load;

    /// Whether it is draining or shut down, so that its schedules should end.
    fn is_closing(&self) -> bool;

    /// The guard has dropped: ends any pause.
    fn begin_drain(&self);

    /// Accepts no more. With `cancel`, also cancels and reports all that has not ended.
    fn close(&self, cancel: bool);

    /// Waits for its threads to end, if it has any of ours.
    fn await_closed(&self, deadline: Deadline);
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Load {
    pub(crate) submitted: u64,
    pub(crate) unfinished: usize,
    /// How many of those cannot end while the calling thread waits.
    pub(crate) stuck_behind_caller: usize,
}

/// Lets a public trait hand out a private one.
pub struct ManagedRef<'a>(pub(crate) &'a dyn Managed);

impl fmt::Debug for ManagedRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("ManagedRef")
    }
}
