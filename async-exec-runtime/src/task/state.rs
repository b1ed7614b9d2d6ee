//! The state word of a cell. Every transition is here, and is one atomic step.
//!
//! ```text
//!            claim                 park                 wake
//!   QUEUED ---------> CLAIMED -------------> PARKED ----------> QUEUED
//!            <-------    |     <------------
//!            requeue     |     claim (to cancel)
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
//! 5. While the word names a scheduler, the task is on that scheduler's state, and a claimer must tell it.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

use crate::base::sync::AtomicU64;

const PHASE: u64 = 0b11;
const QUEUED: u64 = 0;
const CLAIMED: u64 = 1;
const PARKED: u64 = 2;
const DONE: u64 = 3;

/// Woken while claimed.
pub(crate) const NOTIFIED: u64 = 1 << 2;
pub(crate) const CANCEL: u64 = 1 << 3;
/// The cancellation comes from the guard's deadline, so no one asked for it.
pub(crate) const OVERDUE: u64 = 1 << 4;
/// Parked by a key, a limit, a delay or a retry, and not by the body.
pub(crate) const WAITING: u64 = 1 << 5;
pub(crate) const HANDLE: u64 = 1 << 6;
pub(crate) const RESOLVED: u64 = 1 << 7;
pub(crate) const VALUE: u64 = 1 << 8;
/// The value is an `Err`.
pub(crate) const FAILED: u64 = 1 << 9;
/// A waker or a callback has been left with the cell.
pub(crate) const WATCHED: u64 = 1 << 10;
/// A worker waits for the task, and would run it.
pub(crate) const HELPER: u64 = 1 << 11;
pub(crate) const TRACKED: u64 = 1 << 12;
pub(crate) const ASYNC: u64 = 1 << 13;
/// It may return `Pending`, so it needs a real waker.
pub(crate) const MAY_PARK: u64 = 1 << 14;

/// `CANCEL` was set before the present claim, so the body must not be polled again. A later
/// cancellation finds the turn begun.
pub(crate) const DOOMED: u64 = 1 << 15;

/// It was held back at the call, and its body has not started since.
pub(crate) const HELD: u64 = 1 << 16;
/// It has a gate, and so may hold a key or a permit that other calls wait for.
pub(crate) const GATED: u64 = 1 << 17;

/// For a dead token to meet its epoch again, 2^26 later ones must wait behind it. A pool sweeps them
/// out long before, unless as many live tasks are queued.
const EPOCH_SHIFT: u32 = 18;
const EPOCH: u64 = u64::MAX << EPOCH_SHIFT & !HOST;
const HOST_SHIFT: u32 = 44;
const HOST: u64 = u64::MAX << HOST_SHIFT;

pub(crate) type Epoch = u32;

/// Numbers a pool, up to `MAX_HOST`, or a tracker, beyond it.
pub(crate) type SchedulerId = u64;
pub(crate) const MAX_HOST: SchedulerId = HOST >> HOST_SHIFT;
pub(crate) const NO_SCHEDULER: SchedulerId = 0;

pub(crate) struct State(AtomicU64);

#[derive(Clone, Copy)]
pub(crate) struct Snapshot(u64);

/// Which states a claim may start from.
#[derive(Clone, Copy)]
pub(crate) enum Right {
    /// That of the token made in this epoch.
    Token(Epoch),
    /// That of a worker of this scheduler which joins the task.
    Helper(SchedulerId),
    /// Any in which no one is running the task.
    Idle,
}

impl Snapshot {
    #[inline]
    pub(crate) fn has(self, flags: u64) -> bool {
        self.0 & flags != 0
    }

    #[inline]
    pub(crate) fn scheduler(self) -> SchedulerId {
        self.0 >> HOST_SHIFT
    }

    #[inline]
    pub(crate) fn epoch(self) -> Epoch {
        ((self.0 & EPOCH) >> EPOCH_SHIFT) as Epoch
    }

    #[inline]
    pub(crate) fn is_queued(self) -> bool {
        self.0 & PHASE == QUEUED
    }

    pub(crate) fn is_parked(self) -> bool {
        self.0 & PHASE == PARKED
    }

    #[inline]
    pub(crate) fn allows(self, right: Right) -> bool {
        match right {
            Right::Token(epoch) => self.is_queued() && self.epoch() == epoch,
            Right::Helper(scheduler) => self.is_queued() && self.scheduler() == scheduler,
            Right::Idle => self.is_queued() || self.is_parked(),
        }
    }

    #[inline]
    fn in_phase(self, phase: u64) -> u64 {
        self.0 & !PHASE | phase
    }
}

#[inline]
fn with_host(word: u64, scheduler: SchedulerId) -> u64 {
    word & !HOST | scheduler << HOST_SHIFT
}

/// Each transition returns the word as it was before.
impl State {
    /// A new cell is claimed by its maker.
    #[inline]
    pub(crate) fn claimed(flags: u64) -> Self {
        Self(AtomicU64::new(CLAIMED | flags))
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

    #[inline]
    pub(crate) fn claim(&self, right: Right) -> Option<Snapshot> {
        self.try_step(|now| {
            let epoch = u64::from(now.epoch() + 1) << EPOCH_SHIFT & EPOCH;
            let doomed = if now.has(CANCEL) { DOOMED } else { 0 };
            now.allows(right).then(|| now.in_phase(CLAIMED) & !(EPOCH | WAITING) | epoch | doomed)
        })
    }

    #[inline]
    pub(crate) fn requeue(&self, scheduler: SchedulerId) -> Snapshot {
        self.step(|now| with_host(now.in_phase(QUEUED) & !NOTIFIED, scheduler))
    }

    /// As `requeue`, with a plain store. That loses no one's step only while the cell's maker is
    /// still inside the call, with no timer or waker made for it.
    #[inline]
    pub(crate) fn queue_first(&self, scheduler: SchedulerId) -> Snapshot {
        let before = self.load();
        self.0.store(with_host(before.in_phase(QUEUED), scheduler), Release);
        before
    }

    /// The caller must act on a `NOTIFIED` or a `CANCEL` that came while it held the claim.
    pub(crate) fn park(&self, scheduler: SchedulerId) -> Snapshot {
        self.step(|now| with_host(now.in_phase(PARKED) & !NOTIFIED, scheduler))
    }

    /// Resolves the task with `flags`, unless it is resolved already.
    #[inline]
    pub(crate) fn finish(&self, flags: u64) -> Snapshot {
        self.step(|now| {
            let resolution = if now.has(RESOLVED) { 0 } else { RESOLVED | flags };
            with_host(now.in_phase(DONE), NO_SCHEDULER) | resolution
        })
    }

    /// Puts a queued task on a scheduler's state, if its token is still live.
    #[inline]
    pub(crate) fn enter(&self, epoch: Epoch, scheduler: SchedulerId) -> Option<Snapshot> {
        self.try_step(|now| now.allows(Right::Token(epoch)).then(|| with_host(now.0, scheduler)))
    }

    /// Only under a claim.
    pub(crate) fn set_host(&self, scheduler: SchedulerId) {
        self.step(|now| with_host(now.0, scheduler));
    }

    /// If the task was parked, the caller must now make its token.
    #[inline]
    pub(crate) fn wake(&self) -> Snapshot {
        // Even a wake that changes nothing writes, so that the next poll sees what came before it.
        self.step(|now| match now.0 & PHASE {
            PARKED => now.in_phase(QUEUED),
            CLAIMED => now.0 | NOTIFIED,
            _ => now.0,
        })
    }

    /// Resolves the task with no value, unless it is resolved already.
    pub(crate) fn resolve(&self, flags: u64) -> Option<Snapshot> {
        self.try_step(|now| (!now.has(RESOLVED)).then_some(now.0 | RESOLVED | flags))
    }
}
