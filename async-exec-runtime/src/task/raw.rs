//! A cell whose types are forgotten, and the claim that gives the right to run it.
//!
//! Invariants, which rest on the rules in `state.rs`:
//!
//! - A [`Claim`] is made only with a new cell or by `State::claim`, and is used up by the step that
//!   leaves `CLAIMED`. So there is at most one, and it alone polls or drops the body (rule 1).
//! - The context is written only before any other thread knows the cell. It is then read by the
//!   claim, and by whoever delivers the result of a task that has `EXPIRED` without `NO_CONTEXT`.
//! - It is taken out by whoever sets `NO_CONTEXT`: the claim, while the task is not resolved, or
//!   anyone, once it has finished without having `EXPIRED`.
#![allow(unsafe_code)]

use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::Duration;

use super::header::{Header, Resolution};
use super::state::{Claimant, EXPIRED, ExecutorId, NO_CONTEXT, RESOLVED, Snapshot, Status};
use crate::base::sync::UnsafeCell;
use crate::base::timer::Expire;
use crate::base::unwind::contain;
use crate::context::Context;
use crate::failure::Cause;

pub(crate) type TaskRef = Arc<dyn RawTask>;

/// Tells live tasks apart.
pub(crate) type TaskId = usize;

#[inline]
pub(crate) fn id_of(task: &dyn RawTask) -> TaskId {
    std::ptr::from_ref(task).addr()
}

/// What a gate says of its task.
pub(crate) enum GateState {
    Open,
    /// The task may be queued, but must ask again as it starts.
    Recheck,
    /// The gate wakes the task when it is worth asking again.
    Closed,
    /// The task is rejected, for this reason.
    Refused(String),
}

/// A call's options, as far as its task must know them.
pub(crate) trait Gate: Send + Sync {
    /// Asked by the caller. Keys are equal only within one `key_space`.
    fn enter(&self, _task: &TaskRef, _key_space: u64) -> GateState {
        GateState::Recheck
    }

    /// Asked by the thread that is about to run the body, until the gate is open.
    fn try_start(&self, task: &TaskRef) -> GateState;

    /// Whether a further attempt may start. If not, the gate wakes the task when it may.
    fn may_retry(&self) -> bool {
        true
    }

    /// Called once, when the body has gone.
    fn leave(&self);

    fn priority(&self) -> i32 {
        0
    }

    /// The tasks that hold the key or the permits that this one waits for.
    fn holders(&self) -> Vec<TaskRef> {
        Vec::new()
    }

    /// The task that a rate lets start before this one. Its start is waited for, and not its end.
    fn predecessor(&self) -> Option<TaskRef> {
        None
    }

    /// Whether it holds a key, a permit or a rate's turn that others wait for.
    fn holds_up_others(&self) -> bool {
        false
    }

    /// How much of its delay or of its wait for a rate is left, on the real clock.
    fn delay_left(&self) -> Option<Duration> {
        None
    }

    /// The option that a timer of the gate's stands for.
    fn timeout(&self) -> Option<Duration> {
        None
    }
}

/// Proof of the right to touch the body. Only this file can make one.
pub(crate) struct Exclusive(());

/// # Safety
///
/// The type starts with its [`Header`].
pub(crate) unsafe trait RawTask: Expire {
    fn gate(&self) -> Option<&dyn Gate>;
    fn waker(self: Arc<Self>) -> Waker;
    /// Whether dropping its value can run user code.
    fn value_needs_drop(&self) -> bool;
    /// Takes the value, if it is still there, and gives what to report of it.
    fn take_cause(&self) -> Option<Cause>;

    fn context(&self, _: Exclusive) -> &UnsafeCell<Context>;
    /// `this` is the same cell. When ready, keeps the value and tells whether it is a failure.
    fn poll(&self, _: Exclusive, this: &TaskRef) -> Poll<bool>;
    fn clear(&self, _: Exclusive);
}

impl dyn RawTask + '_ {
    /// This is used a dozen times for each task, and a virtual call would show.
    #[inline]
    pub(crate) fn header(&self) -> &Header {
        // SAFETY: by the trait's contract.
        unsafe { &*std::ptr::from_ref(self).cast() }
    }
}

/// The exclusive right to run a task, or to end it.
#[must_use]
pub(crate) struct Claim {
    task: TaskRef,
    found: Snapshot,
}

impl Claim {
    /// # Safety
    ///
    /// The cell is new, and has no other claim.
    #[inline]
    pub(super) unsafe fn of_new(task: TaskRef, found: Snapshot) -> Self {
        Self { task, found }
    }

    #[inline]
    pub(crate) fn take(task: TaskRef, claimant: Claimant) -> Option<Self> {
        task.header().state.claim(claimant).map(|found| Self { task, found })
    }

    #[inline]
    pub(crate) fn task(&self) -> &TaskRef {
        &self.task
    }

    #[inline]
    pub(crate) fn header(&self) -> &Header {
        self.task.header()
    }

    #[inline]
    pub(crate) fn state(&self) -> Snapshot {
        self.header().state.load()
    }

    /// The state that the claim was taken from.
    #[inline]
    pub(crate) fn found(&self) -> Snapshot {
        self.found
    }

    #[inline]
    pub(crate) fn context(&self) -> &Context {
        // SAFETY: only this claim could take it out now, and the claim is borrowed for as long.
        self.task.context(Exclusive(())).with(|context| unsafe { &*context })
    }

    /// Only for a cell that no timer, gate or executor has seen.
    #[inline]
    pub(crate) fn set_context(&mut self, context: Context) {
        // SAFETY: nothing can have resolved the task, so no one else reads the context.
        self.task.context(Exclusive(())).with_mut(|own| unsafe { *own = context });
    }

    /// Drops the context, unless a timeout has come first and may need it.
    #[inline]
    pub(super) fn drop_context(&mut self) {
        if self.header().state.set_if_unresolved(NO_CONTEXT).is_some() {
            // SAFETY: whoever resolves the task from now on sees `NO_CONTEXT`.
            drop(unsafe { take_context(&*self.task) });
        }
    }

    /// Gives `f` the context and the body.
    #[inline]
    pub(super) fn open<R>(&mut self, f: impl FnOnce(&TaskRef, &Context, Body<'_>) -> R) -> R {
        f(&self.task, self.context(), Body(&self.task))
    }

    #[inline]
    pub(super) fn queue(self, scheduler: ExecutorId, status: Status) -> (Snapshot, TaskRef) {
        (self.header().state.queue(scheduler, status), self.task)
    }

    #[inline]
    pub(super) fn park(
        self,
        scheduler: ExecutorId,
        status: Status,
        flags: u64,
    ) -> (Snapshot, TaskRef) {
        (self.header().state.park(scheduler, status, flags), self.task)
    }

    /// Resolves the task with its value, which `flags` describe. If a timeout has resolved it
    /// before, drops the value instead.
    #[inline]
    pub(super) fn finish(self, flags: u64) -> Option<(Resolution, TaskRef)> {
        if let Some(resolution) = self.header().finish(flags) {
            return Some((resolution, self.task));
        }
        // No claim can follow this one, and without `VALUE` no one else touches the value.
        self.context().enter(true, || Body(&self.task).clear());
        self.context().drop_carried();
        self.header().wake_observers();
        None
    }

    /// Resolves the task with no value. If a timeout has resolved it before, calls `too_late`.
    pub(super) fn finish_with(
        self,
        cause: Cause,
        too_late: impl FnOnce(&Header, &Context, Cause),
    ) -> Option<(Resolution, TaskRef)> {
        match self.header().finish_with(cause) {
            Ok(resolution) => return Some((resolution, self.task)),
            Err(cause) => too_late(self.header(), self.context(), cause),
        }
        self.context().drop_carried();
        self.header().wake_observers();
        None
    }
}

/// The future of a claimed cell.
pub(super) struct Body<'a>(&'a TaskRef);

impl Body<'_> {
    #[inline]
    pub(super) fn poll(&mut self) -> Poll<bool> {
        self.0.poll(Exclusive(()), self.0)
    }

    pub(super) fn clear(&mut self) {
        contain("a task's destructor", || self.0.clear(Exclusive(())));
    }
}

unsafe fn take_context(task: &dyn RawTask) -> Context {
    // SAFETY: the caller has it to itself.
    task.context(Exclusive(())).with_mut(|context| unsafe { std::mem::take(&mut *context) })
}

/// The context of a task that has finished, unless a timeout has left it to other readers.
#[inline]
pub(crate) fn take_last_context(task: &dyn RawTask) -> Option<Context> {
    let state = &task.header().state;
    let is_there = |state: Snapshot| state.has(RESOLVED) && !state.has(EXPIRED | NO_CONTEXT);
    // SAFETY: the claim is gone, and this thread is the one that set `NO_CONTEXT`.
    (is_there(state.load()) && is_there(state.set(NO_CONTEXT)))
        .then(|| unsafe { take_context(task) })
}

/// Runs `f` inside what a resolved task has left of its context, and then drops that.
pub(super) fn in_last_context(task: &dyn RawTask, f: impl FnOnce()) {
    let state = task.header().state.load();
    if state.has(EXPIRED) && !state.has(NO_CONTEXT) {
        // SAFETY: it is only read from now on. The body may still be using the carried values.
        task.context(Exclusive(())).with(|context| unsafe { &*context }.enter_after_timeout(f));
    } else {
        take_last_context(task).unwrap_or_default().enter(true, f);
    }
}
