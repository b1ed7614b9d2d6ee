//! How many tasks a pool has of each status.
//!
//! A move between two statuses is counted by whoever makes it, where that is cheapest: in the queue's
//! tail, in a worker's own counters, or under the lock. [`Counts::add_up`] puts the three together.
//! `PROTOCOL.md` lists the moves.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crate::base::sync::{AtomicBool, AtomicI64, AtomicU64};
use crate::executor::OutcomeCounts;
use crate::failure::Outcome;
use crate::task::state::Status;

/// The tasks of a pool at one moment.
#[derive(Clone, Copy)]
pub(super) struct Load {
    pub(super) scheduled: usize,
    pub(super) suspended: usize,
    pub(super) waiting: usize,
    pub(super) blocked: usize,
    pub(super) lent: usize,
    pub(super) inline: usize,
    /// Places that permits hold. They are no tasks yet, but count against every bound.
    pub(super) reserved: usize,
    /// Tasks that are counted as ended, and whose result is on its way.
    pub(super) completing: usize,
    /// Entries in the queue that will run no task.
    pub(super) stale: usize,
    /// The queue's length at the same moment, if the pool is paused.
    pub(super) paused_len: Option<usize>,
}

impl Load {
    /// Those that count against `max_in_flight`.
    pub(super) fn in_flight(&self) -> usize {
        self.scheduled + self.suspended + self.waiting
    }

    /// A task that a custom policy keeps is no longer the pool's to wait for.
    pub(super) fn unfinished(&self) -> usize {
        self.in_flight() + self.blocked + self.inline + self.completing
    }
}

/// What is counted under the lock.
#[derive(Default)]
pub(super) struct Counts {
    by_status: [i64; Status::ALL.len()],
    completing: usize,
    reserved: usize,
    offered: u64,
    overflowed: u64,
    outcomes: OutcomeCounts,
}

impl Counts {
    pub(super) fn shift(&mut self, from: Status, to: Status) {
        self.by_status[from as usize] -= 1;
        self.by_status[to as usize] += 1;
    }

    /// For a task that is about to be pushed. The tail counts any push without credit as the wake of
    /// a suspended task.
    pub(super) fn shift_to_queue(&mut self, from: Status) {
        self.shift(from, Status::Suspended);
    }

    pub(super) fn reserve(&mut self) {
        self.reserved += 1;
    }

    pub(super) fn unreserve(&mut self) {
        self.reserved -= 1;
    }

    pub(super) fn offer(&mut self) {
        self.offered += 1;
    }

    pub(super) fn overflow(&mut self) {
        self.overflowed += 1;
    }

    pub(super) fn end(&mut self, from: Status, outcome: Outcome) {
        self.shift(from, Status::Outside);
        self.outcomes[outcome] += 1;
    }

    /// As `end`, for an inline task. `finish_inline` follows once its result is out.
    pub(super) fn end_inline(&mut self, outcome: Outcome) {
        self.end(Status::Inline, outcome);
        self.completing += 1;
    }

    pub(super) fn finish_inline(&mut self) {
        self.completing -= 1;
    }

    /// Offers that took the lock, and uses of the rejection policy.
    pub(super) fn offers(&self) -> (u64, u64) {
        (self.offered, self.overflowed)
    }

    pub(super) fn outcomes(&self) -> &OutcomeCounts {
        &self.outcomes
    }

    /// `calls` and `pushed` are the tail's counts.
    ///
    /// The total in flight is exact. A task that is moving between two of its statuses just now may
    /// be counted under either.
    pub(super) fn add_up(
        &self,
        calls: u64,
        pushed: u64,
        workers: WorkerTotals,
        waits: i64,
    ) -> Load {
        let locked = |status| self.by_status[status as usize];
        let scheduled = locked(Status::Scheduled) + pushed as i64 - workers.ended - workers.parked;
        let parked = locked(Status::Suspended) + locked(Status::Waiting) + workers.parked;
        let in_flight = (scheduled + parked + calls as i64 - pushed as i64).max(0);
        let scheduled = scheduled.clamp(0, in_flight);
        let waiting = (locked(Status::Waiting) + waits).clamp(0, in_flight - scheduled);
        Load {
            paused_len: None,
            scheduled: scheduled as usize,
            suspended: (in_flight - scheduled - waiting) as usize,
            waiting: waiting as usize,
            blocked: locked(Status::Blocked) as usize,
            lent: locked(Status::Lent) as usize,
            inline: locked(Status::Inline) as usize,
            reserved: self.reserved,
            completing: self.completing + workers.completing,
            stale: workers.stale.max(0) as usize,
        }
    }
}

/// Tells which of the parked tasks are waiting, for moves that are made without the lock.
#[derive(Default)]
pub(super) struct Waits {
    begun: AtomicU64,
    ended: AtomicU64,
}

impl Waits {
    /// Returns a number that is higher for each later wait.
    #[inline]
    pub(super) fn begin(&self) -> u64 {
        self.begun.fetch_add(1, AcqRel)
    }

    #[inline]
    pub(super) fn end(&self) {
        self.ended.fetch_add(1, AcqRel);
    }

    pub(super) fn len(&self) -> i64 {
        let ended = self.ended.load(Acquire);
        self.begun.load(Acquire).wrapping_sub(ended) as i64
    }
}

/// One worker alone writes these, so counting needs no atomic step.
#[derive(Default)]
pub(super) struct WorkerCounts {
    ended: AtomicI64,
    /// Less those that it has woken into its next slot.
    parked: AtomicI64,
    stale: AtomicI64,
    is_completing: AtomicBool,
    outcomes: OutcomeCounts<AtomicU64>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct WorkerTotals {
    ended: i64,
    parked: i64,
    pub(super) stale: i64,
    completing: usize,
}

impl WorkerTotals {
    /// How many times a task has left a worker, by ending or by parking.
    pub(super) fn served(&self) -> i64 {
        self.ended + self.parked
    }
}

#[inline]
fn add(counter: &AtomicI64, n: i64) {
    counter.store(counter.load(Relaxed) + n, Release);
}

impl WorkerCounts {
    #[inline]
    pub(super) fn count(&self, outcome: Outcome) {
        self.outcomes[outcome].store(self.outcomes[outcome].load(Relaxed) + 1, Release);
    }

    #[inline]
    pub(super) fn end(&self) {
        add(&self.ended, 1);
    }

    pub(super) fn ended(&self) -> i64 {
        self.ended.load(Acquire)
    }

    #[inline]
    pub(super) fn set_completing(&self, is_completing: bool) {
        self.is_completing.store(is_completing, Release);
    }

    #[inline]
    pub(super) fn add_parked(&self, n: i64) {
        add(&self.parked, n);
    }

    #[inline]
    pub(super) fn add_stale(&self, n: i64) {
        add(&self.stale, n);
    }

    pub(super) fn add_to(&self, totals: &mut WorkerTotals) {
        totals.ended += self.ended.load(Acquire);
        totals.parked += self.parked.load(Acquire);
        totals.stale += self.stale.load(Acquire);
        totals.completing += usize::from(self.is_completing.load(Acquire));
    }

    pub(super) fn add_outcomes_to(&self, outcomes: &mut OutcomeCounts) {
        Outcome::ALL
            .into_iter()
            .for_each(|each| outcomes[each] += self.outcomes[each].load(Acquire));
    }
}
