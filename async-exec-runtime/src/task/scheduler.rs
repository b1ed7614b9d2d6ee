//! What a task needs from the executor that has it.
//!
//! A cell names its scheduler by number. A counted reference would cost every task two contended
//! atomic steps, to serve only those that are cancelled or woken.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, PoisonError, RwLock};
use std::task::Waker;

use super::Task;
use super::cell::{CellKey, CellRef, Claim};
use super::state::{MAX_HOST, NO_SCHEDULER, SchedulerId};
use crate::failure::{ExecutorInfo, Outcome};

/// Keeps the state on a task while it ends. Each step is called once, in this order.
pub(crate) trait Counters {
    fn info(&self) -> Option<Arc<ExecutorInfo>>;

    /// Before anyone can learn of the end, so that they find the counts right.
    fn count(&self, outcome: Outcome);

    /// Before a handle resolves, so that its joiner finds the place free. But after a handler or a
    /// callback, which keep the thread busy.
    fn free_place(&self) {}

    /// Last of all, so that a drain or a termination comes after the result.
    fn release(&self) {}
}

/// For a task that is on no one's state, with the executor to origin.
pub(crate) struct Uncounted(pub(crate) Option<Arc<ExecutorInfo>>);

impl Counters for Uncounted {
    fn info(&self) -> Option<Arc<ExecutorInfo>> {
        self.0.clone()
    }

    fn count(&self, _: Outcome) {}
}

/// A pool. As a [`Counters`] it keeps the state on its inline_tasks: the tasks that are claimed by anyone
/// but a worker that took them from the queue.
pub(crate) trait Scheduler: Counters + Send + Sync {
    fn id(&self) -> SchedulerId;

    /// Whether its running tasks count as cancelled.
    fn is_stopping(&self) -> bool;

    /// Makes a guest of a task that the caller has just claimed. False if the pool has ended.
    fn adopt(&self, claim: &Claim) -> bool;

    fn run_guest(self: Arc<Self>, claim: Claim);

    /// Claims and adopts a task for a worker that joins it. If a pause forbids that, the waker is
    /// woken when the pause ends.
    fn help(&self, cell: &CellRef, waker: Option<&Waker>) -> Option<Claim>;

    /// Queues one of its tasks that has been woken.
    fn resume(&self, task: Task);
}

/// An executor that is not ours, which a task stays with wherever that executor runs it.
pub(crate) trait Tracker: Send + Sync {
    fn id(&self) -> SchedulerId;
    fn info(&self) -> Arc<ExecutorInfo>;
    fn reschedule(&self, task: Task);
    /// These two are as in [`Counters`].
    fn count(&self, key: CellKey, outcome: Outcome);
    fn release(&self);
}

/// Every scheduler that has not terminated. This keeps a pool alive for its suspended tasks.
static HOSTS: RwLock<BTreeMap<SchedulerId, Arc<dyn Scheduler>>> = RwLock::new(BTreeMap::new());

/// Numbers are used again, but never while their pool lives.
pub(crate) fn new_id() -> SchedulerId {
    static COUNT: AtomicU64 = AtomicU64::new(0);
    let ids = std::iter::repeat_with(|| COUNT.fetch_add(1, Relaxed) % MAX_HOST + 1);
    let mut unused = ids.take(MAX_HOST as usize).filter(|&id| find(id).is_none());
    unused.next().expect("a process has fewer than a million pools at once")
}

pub(crate) fn new_sponsor_id() -> SchedulerId {
    static NEXT: AtomicU64 = AtomicU64::new(MAX_HOST + 1);
    NEXT.fetch_add(1, Relaxed)
}

pub(crate) fn register(scheduler: Arc<dyn Scheduler>) {
    HOSTS.write().unwrap_or_else(PoisonError::into_inner).insert(scheduler.id(), scheduler);
}

pub(crate) fn unregister(id: SchedulerId) {
    let scheduler = HOSTS.write().unwrap_or_else(PoisonError::into_inner).remove(&id);
    drop(scheduler);
}

pub(crate) fn find(id: SchedulerId) -> Option<Arc<dyn Scheduler>> {
    if id == NO_SCHEDULER {
        return None;
    }
    HOSTS.read().unwrap_or_else(PoisonError::into_inner).get(&id).cloned()
}

/// Makes the claimed task a guest of its scheduler, if it has one.
pub(crate) fn adopt(claim: &Claim) -> Option<Arc<dyn Scheduler>> {
    find(claim.header().state.load().scheduler()).filter(|scheduler| scheduler.adopt(claim))
}
