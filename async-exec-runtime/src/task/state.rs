//! The state word of a cell. Every transition is here, and is one atomic step.
//!
//! ```text
//!            claim                 park                 wake
//!   QUEUED ---------> CLAIMED -------------> PARKED ----------> QUEUED
//!            <-------    |     <------------
//!             queue      |     claim (to cancel)
//!                        v finish
//!                       DONE
//! ```
//!
//! 1. Whoever moves the word to `CLAIMED` alone may touch the body, until they move it on.
//! 2. Each claim starts a new epoch. A token is live only in the epoch that it was made in, so a
//!    token that a canceller or a joiner has overtaken does nothing.
//! 3. `RESOLVED` is set once. `VALUE` is set with it or never, and whoever clears `VALUE` owns the
//!    value.
//! 4. Whoever makes the word both `RESOLVED` and without `HANDLE` delivers the result to the
//!    callback or the error handler. Exactly one step can do that.
//! 5. The word names the task's scheduler, and the [`Status`] that it counts the task under. Whoever
//!    changes the status, or claims the task, must bring the scheduler's counts up to date.

use std::sync::atomic::Ordering::{AcqRel, Acquire};

use crate::base::sync::AtomicU64;

const PHASE: u64 = 0b11;
const QUEUED: u64 = 0;
const CLAIMED: u64 = 1;
const PARKED: u64 = 2;
const DONE: u64 = 3;

const STATUS_SHIFT: u32 = 2;
const STATUS: u64 = 0b111 << STATUS_SHIFT;

/// Woken while claimed.
pub(crate) const NOTIFIED: u64 = 1 << 5;
pub(crate) const CANCEL: u64 = 1 << 6;
/// The cancellation comes from the guard's deadline, so no one asked for it.
pub(crate) const OVERDUE: u64 = 1 << 7;
/// Only while claimed: it must wait for its gate or a retry, and not for the body's own reasons.
pub(crate) const MUST_WAIT: u64 = 1 << 8;
/// It has yet to pass its gate.
pub(crate) const HELD: u64 = 1 << 9;
/// Its body has been polled.
pub(crate) const STARTED: u64 = 1 << 10;
pub(crate) const ASYNC: u64 = 1 << 11;
/// It is among its scheduler's owned tasks.
pub(crate) const OWNED: u64 = 1 << 12;
pub(crate) const TRACKED: u64 = 1 << 13;
pub(crate) const HANDLE: u64 = 1 << 14;
/// An observer or a callback waits for its result.
pub(crate) const WATCHED: u64 = 1 << 15;
/// A joining worker wants to hear whenever it is queued or parked.
pub(crate) const HELPER: u64 = 1 << 16;
pub(crate) const RESOLVED: u64 = 1 << 17;
pub(crate) const VALUE: u64 = 1 << 18;
/// The value is an `Err`.
pub(crate) const FAILED: u64 = 1 << 19;
/// A timeout resolved it before it finished.
pub(crate) const EXPIRED: u64 = 1 << 20;
/// Its context has been dropped.
pub(crate) const NO_CONTEXT: u64 = 1 << 21;
/// The handle has left its waker.
pub(crate) const WAKER: u64 = 1 << 22;
/// It is one attempt of a durable call, so its end is not that of a call of its function.
pub(crate) const ATTEMPT: u64 = 1 << 23;

/// For a dead token to meet its epoch again, four million later ones of the same task must wait
/// behind it. A pool sweeps them out long before, unless as many live tasks are queued.
const EPOCH_SHIFT: u32 = 24;
const EPOCH: u64 = u64::MAX << EPOCH_SHIFT & !SCHEDULER;
const SCHEDULER_SHIFT: u32 = 46;
const SCHEDULER: u64 = u64::MAX << SCHEDULER_SHIFT;

pub(crate) type Epoch = u32;

/// Numbers a scheduler, up to `MAX_SCHEDULER`, or a tracker, beyond it.
pub(crate) type ExecutorId = u64;
pub(crate) const MAX_SCHEDULER: ExecutorId = SCHEDULER >> SCHEDULER_SHIFT;
pub(crate) const NO_SCHEDULER: ExecutorId = 0;

/// What a scheduler counts a task as. The pool's `PROTOCOL.md` lists the moves between these.
#[derive(Clone, Copy, PartialEq, Debug)]
pub(crate) enum Status {
    /// Not yet accepted, or no longer.
    Outside,
    /// In the queue, or on the worker that took it from there.
    Scheduled,
    /// Parked by its body.
    Suspended,
    /// Parked by its gate or a retry.
    Waiting,
    /// It waits for room in the pool.
    Blocked,
    /// A custom rejection policy has it.
    Lent,
    /// Claimed by a caller, a joiner or a canceller, who deals with it on their own thread.
    Inline,
}

impl Status {
    pub(crate) const ALL: [Self; 7] = {
        use Status::*;
        [Outside, Scheduled, Suspended, Waiting, Blocked, Lent, Inline]
    };
}

pub(crate) struct State(AtomicU64);

#[derive(Clone, Copy)]
pub(crate) struct Snapshot(u64);

/// Which states a claim may start from.
#[derive(Clone, Copy)]
pub(crate) enum Claimant {
    /// The token that was made in this epoch.
    Token(Epoch),
    /// A worker of this scheduler that joins the task.
    Helper(ExecutorId),
    /// Anyone, if no one is running the task.
    Canceller,
}

impl Snapshot {
    #[inline]
    pub(crate) fn has(self, flags: u64) -> bool {
        self.0 & flags != 0
    }

    #[inline]
    pub(crate) fn scheduler(self) -> ExecutorId {
        self.0 >> SCHEDULER_SHIFT
    }

    #[inline]
    pub(crate) fn status(self) -> Status {
        Status::ALL[((self.0 & STATUS) >> STATUS_SHIFT) as usize]
    }

    #[inline]
    pub(crate) fn epoch(self) -> Epoch {
        ((self.0 & EPOCH) >> EPOCH_SHIFT) as Epoch
    }

    #[inline]
    pub(crate) fn is_queued(self) -> bool {
        self.0 & PHASE == QUEUED
    }

    #[inline]
    pub(crate) fn is_parked(self) -> bool {
        self.0 & PHASE == PARKED
    }

    pub(crate) fn is_done(self) -> bool {
        self.0 & PHASE == DONE
    }

    /// Whether a wake that finds this has anything to do.
    #[inline]
    pub(super) fn wants_wake(self) -> bool {
        self.is_parked() || (self.is_queued() && self.status() == Status::Blocked)
    }

    #[inline]
    pub(crate) fn allows(self, claimant: Claimant) -> bool {
        match claimant {
            Claimant::Token(epoch) => self.is_queued() && self.epoch() == epoch,
            Claimant::Helper(scheduler) => {
                self.is_queued() && self.scheduler() == scheduler && self.status() != Status::Lent
            }
            Claimant::Canceller => self.is_queued() || self.is_parked(),
        }
    }

    #[inline]
    fn in_phase(self, phase: u64) -> Self {
        Self(self.0 & !PHASE | phase)
    }

    #[inline]
    fn counted(self, scheduler: ExecutorId, status: Status) -> u64 {
        self.0 & !(SCHEDULER | STATUS)
            | scheduler << SCHEDULER_SHIFT
            | (status as u64) << STATUS_SHIFT
    }

    /// A new cell is claimed by its maker.
    #[inline]
    pub(super) fn initial(flags: u64) -> Self {
        Self(CLAIMED | flags)
    }
}

/// Each transition returns the word as it was before.
impl State {
    #[inline]
    pub(super) fn new(initial: Snapshot) -> Self {
        Self(AtomicU64::new(initial.0))
    }

    #[inline]
    pub(crate) fn load(&self) -> Snapshot {
        Snapshot(self.0.load(Acquire))
    }

    #[inline]
    fn try_step(&self, next: impl Fn(Snapshot) -> Option<u64>) -> Option<Snapshot> {
        self.0.fetch_update(AcqRel, Acquire, |word| next(Snapshot(word))).ok().map(Snapshot)
    }

    #[inline]
    fn step(&self, next: impl Fn(Snapshot) -> u64) -> Snapshot {
        self.try_step(|now| Some(next(now))).expect("the step is unconditional")
    }

    #[inline]
    pub(crate) fn set(&self, flags: u64) -> Snapshot {
        Snapshot(self.0.fetch_or(flags, AcqRel))
    }

    #[inline]
    pub(crate) fn clear(&self, flags: u64) -> Snapshot {
        Snapshot(self.0.fetch_and(!flags, AcqRel))
    }

    /// Sets the flags, unless the task is resolved.
    #[inline]
    pub(super) fn set_if_unresolved(&self, flags: u64) -> Option<Snapshot> {
        self.try_step(|now| (!now.has(RESOLVED)).then_some(now.0 | flags))
    }

    #[inline]
    pub(super) fn clear_if_unresolved(&self, flags: u64) -> Option<Snapshot> {
        self.try_step(|now| (!now.has(RESOLVED)).then_some(now.0 & !flags))
    }

    #[inline]
    pub(super) fn claim(&self, claimant: Claimant) -> Option<Snapshot> {
        self.try_step(|now| {
            let epoch = u64::from(now.epoch() + 1) << EPOCH_SHIFT & EPOCH;
            now.allows(claimant).then(|| now.in_phase(CLAIMED).0 & !EPOCH | epoch)
        })
    }

    /// Only under a claim.
    pub(crate) fn assign(&self, scheduler: ExecutorId, status: Status) {
        self.step(|now| now.counted(scheduler, status));
    }

    #[inline]
    pub(super) fn queue(&self, scheduler: ExecutorId, status: Status) -> Snapshot {
        self.step(|now| now.in_phase(QUEUED).counted(scheduler, status) & !(NOTIFIED | MUST_WAIT))
    }

    /// Lets a blocked task into the queue, if its token is still live.
    pub(super) fn admit(&self, epoch: Epoch) -> Option<Snapshot> {
        let admitted = |now: Snapshot| now.counted(now.scheduler(), Status::Scheduled);
        self.try_step(|now| now.allows(Claimant::Token(epoch)).then(|| admitted(now)))
    }

    /// The caller must act on a `NOTIFIED` or a `CANCEL` that came while it held the claim.
    #[inline]
    pub(super) fn park(&self, scheduler: ExecutorId, status: Status, flags: u64) -> Snapshot {
        self.step(|now| {
            now.in_phase(PARKED).counted(scheduler, status) & !(NOTIFIED | MUST_WAIT) | flags
        })
    }

    /// If the task was parked, the caller must now send it on. Unless a tracker stands between, it
    /// goes straight to its scheduler's queue.
    #[inline]
    pub(super) fn wake(&self) -> Snapshot {
        // Even a wake that changes nothing writes, so that the next poll sees what came before it.
        self.step(|now| match now.0 & PHASE {
            PARKED if now.has(TRACKED) => now.in_phase(QUEUED).0,
            PARKED => now.in_phase(QUEUED).counted(now.scheduler(), Status::Scheduled),
            CLAIMED => now.0 | NOTIFIED,
            _ => now.0,
        })
    }

    /// Resolves the task with `flags`, unless it is resolved already.
    #[inline]
    pub(super) fn finish(&self, flags: u64) -> Snapshot {
        self.step(|now| {
            let resolution = if now.has(RESOLVED) { 0 } else { RESOLVED | flags };
            now.in_phase(DONE).counted(NO_SCHEDULER, Status::Outside) | resolution
        })
    }
}
