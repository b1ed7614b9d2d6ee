//! What a task needs from the executors that have it: at most one scheduler, which is a pool, and a
//! tracker for each executor that is not ours.
//!
//! A task names its scheduler by number. A counted reference would cost every task two contended
//! atomic steps, to serve only those that are cancelled or woken.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, PoisonError, RwLock, Weak};
use std::task::Waker;

use super::header::Header;
use super::raw::{Claim, TaskRef};
use super::state::{ExecutorId, MAX_SCHEDULER, NO_SCHEDULER, Snapshot, TRACKED};
use crate::context::RuntimeRef;
use crate::failure::{ExecutorInfo, Function, Outcome};

/// Counts the end of a task. Each step is called once, in this order.
pub(crate) trait Counters {
    fn info(&self) -> Option<Arc<ExecutorInfo>>;

    /// A scheduler is asked this only for a task that is `OWNED`.
    fn disown(&self, _: &TaskRef) {}

    /// Before anyone can learn of the end, so that they find the counts right.
    fn count(&self, outcome: Outcome);

    /// Before a handle resolves, so that its joiner finds room for another task. But after a
    /// handler or a callback, which keep the thread busy.
    fn make_room(&self) {}

    /// Last of all, so that a drain or a termination comes after the result.
    fn done(&self) {}
}

/// For a task that no scheduler counts, with the executor that its error should name.
pub(crate) struct Uncounted(pub(crate) Option<Arc<ExecutorInfo>>);

impl Counters for Uncounted {
    fn info(&self) -> Option<Arc<ExecutorInfo>> {
        self.0.clone()
    }

    fn count(&self, _: Outcome) {}
}

/// A pool. As [`Counters`], it counts the ends of its inline tasks.
pub(crate) trait Scheduler: Counters + Send + Sync {
    fn id(&self) -> ExecutorId;

    /// Whether its running tasks count as cancelled.
    fn is_stopping(&self) -> bool;

    /// Queues a task that has just been woken from this state.
    fn schedule(&self, task: TaskRef, before: Snapshot);

    /// Counts a task that has just been claimed as inline. False if the pool has ended.
    fn adopt(&self, claim: &Claim) -> bool;

    /// Runs a task that it has adopted, on this thread.
    fn run_inline(self: Arc<Self>, claim: Claim);

    /// Claims and adopts a task for a worker that joins it. If a pause forbids that, the waker is
    /// woken when the pause ends. With `is_last_resort`, it leaves the task to an idle thread.
    fn help(&self, task: &TaskRef, waker: Option<&Waker>, is_last_resort: bool) -> Option<Claim>;

    /// Looks again at a task that waits for room, and that its gate has woken.
    fn wake_blocked(&self, task: &TaskRef);

    /// The runtime that it would give an async body with no caller.
    fn runtime(&self) -> RuntimeRef;

    /// This worker sleeps in a join of these tasks, or of none.
    fn set_joined(&self, _tasks: &[TaskRef]) {}

    /// This worker has long been asleep in a join of this function, or is no longer.
    fn set_stalled(&self, joined: Option<&'static Function>);

    /// This worker is about to wait for the drain, so another must take its place.
    fn replace_worker(&self);

    /// Tells from any thread whether the task that this worker has taken has ended.
    fn watch_worker(&self) -> Box<dyn Fn() -> bool + Send>;
}

/// Counts the tasks of an executor that is not ours, wherever that executor runs them.
pub(crate) trait Tracker: Counters + Send + Sync {
    fn id(&self) -> ExecutorId;

    /// Gives the executor a task that has just been woken from this state.
    fn schedule(&self, task: TaskRef, before: Snapshot);
}

/// Outermost first.
pub(crate) type Trackers = Vec<Arc<dyn Tracker>>;

#[inline]
pub(crate) fn trackers(header: &Header) -> Trackers {
    if header.state.load().has(TRACKED) {
        header.extension(|all: &mut Trackers| all.clone())
    } else {
        Vec::new()
    }
}

/// Names the executor for the task's error, given the one that has the task now.
pub(crate) fn name_executor(header: &Header, runner: Option<Arc<ExecutorInfo>>) {
    let executor = match (trackers(header).first().and_then(|tracker| tracker.info()), runner) {
        // A wrapper gives the name, and the pool inside it may give the handler.
        (Some(outer), Some(inner)) if outer.on_error.is_none() => {
            Some(ExecutorInfo::new(&*outer.name, inner.on_error.clone()))
        }
        (outer, inner) => outer.or(inner),
    };
    // With neither, whoever had it last stays named.
    executor.into_iter().for_each(|executor| header.set_executor(executor));
}

/// Every scheduler that has not terminated. This keeps a pool alive for its suspended tasks.
static ALL: RwLock<BTreeMap<ExecutorId, Arc<dyn Scheduler>>> = RwLock::new(BTreeMap::new());
static REGISTERED: AtomicU64 = AtomicU64::new(0);

/// Numbers are used again, but never while their pool lives.
pub(crate) fn new_id() -> ExecutorId {
    let ids = std::iter::repeat_with(|| REGISTERED.fetch_add(1, Relaxed) % MAX_SCHEDULER + 1);
    let mut unused = ids.take(MAX_SCHEDULER as usize).filter(|&id| look_up(id).is_none());
    unused.next().expect("a process has fewer than a quarter of a million pools at once")
}

pub(crate) fn new_tracker_id() -> ExecutorId {
    static NEXT: AtomicU64 = AtomicU64::new(MAX_SCHEDULER + 1);
    NEXT.fetch_add(1, Relaxed)
}

pub(crate) fn register(scheduler: Arc<dyn Scheduler>) {
    ALL.write().unwrap_or_else(PoisonError::into_inner).insert(scheduler.id(), scheduler);
}

pub(crate) fn unregister(id: ExecutorId) {
    let scheduler = ALL.write().unwrap_or_else(PoisonError::into_inner).remove(&id);
    drop(scheduler);
}

fn look_up(id: ExecutorId) -> Option<Arc<dyn Scheduler>> {
    ALL.read().unwrap_or_else(PoisonError::into_inner).get(&id).cloned()
}

/// A thread remembers the schedulers that it found last, so that a reactor wakes tasks with no lock.
pub(crate) fn find(id: ExecutorId) -> Option<Arc<dyn Scheduler>> {
    /// With the value of `REGISTERED` at the time, because a later pool may get the same number.
    type Recent = [Option<(ExecutorId, u64, Weak<dyn Scheduler>)>; 8];
    thread_local!(static RECENT: RefCell<Recent> = const { RefCell::new([const { None }; 8]) });
    let cached = |recent: &RefCell<Recent>| {
        let (entry, now) = (&mut recent.borrow_mut()[id as usize % 8], REGISTERED.load(Relaxed));
        match entry {
            Some((known, at, found)) if (*known, *at) == (id, now) => found.upgrade(),
            _ => look_up(id).inspect(|found| *entry = Some((id, now, Arc::downgrade(found)))),
        }
    };
    if id == NO_SCHEDULER { None } else { RECENT.try_with(cached).unwrap_or_else(|_| look_up(id)) }
}

/// Has the claimed task's scheduler count it as inline, if it has one.
pub(crate) fn adopt(claim: &Claim) -> Option<Arc<dyn Scheduler>> {
    find(claim.state().scheduler()).filter(|scheduler| scheduler.adopt(claim))
}
