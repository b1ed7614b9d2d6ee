//! The one word that callers, wakers and idle workers meet at.
//!
//! ```text
//!   63        24 23   15 14     6 5         4    3        2         1         0
//!  | position   | calls | credit | searchers | open | can grow | backlog | sleepers |
//! ```
//!
//! Because it is one word, every step on it sees all earlier ones, and the wake protocol
//! (`PROTOCOL.md`) needs no fence. Only the lock's holder grants credit or raises a flag.

use std::sync::atomic::Ordering::{AcqRel, Acquire};

use crate::base::spin::back_off;
use crate::base::sync::AtomicU64;

pub(in crate::pool) const SLEEPERS: u64 = 1;
/// There are tasks beside those of the FIFO.
pub(super) const BACKLOG: u64 = 1 << 1;
/// The pool has fewer threads than it may.
pub(in crate::pool) const CAN_GROW: u64 = 1 << 2;
/// The last block has a slot for the next position.
const OPEN: u64 = 1 << 3;
const SEARCHER: u64 = 1 << 4;
const CREDIT: u64 = 1 << 6;
/// Counts the credit that calls have used. A wake uses credit too, but is no new task.
const CALL: u64 = 1 << 15;
const POSITION: u64 = 1 << 24;

const MAX_CREDIT: u64 = CALL / CREDIT - 1;

/// More would only take cache lines from each other.
const MAX_SEARCHERS: u64 = 2;

/// How many slots a block has.
pub(in crate::pool) const SLOTS: usize = if cfg!(async_exec_loom) { 4 } else { 256 };

#[derive(Default)]
pub(in crate::pool) struct Tail(AtomicU64);

#[derive(Clone, Copy)]
pub(in crate::pool) struct Snapshot(u64);

/// Who wants a position.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::pool) enum Pusher {
    /// A new task, which needs credit.
    Call,
    /// A task that has been accepted.
    Wake,
}

impl Snapshot {
    /// Only the low bits.
    #[inline]
    pub(super) fn position(self) -> u64 {
        self.0 / POSITION
    }

    pub(super) fn distance_to(self, later: u64) -> u64 {
        later.wrapping_sub(self.position()) % (u64::MAX / POSITION + 1)
    }

    pub(super) fn calls(self) -> u64 {
        self.0 % POSITION / CALL
    }

    pub(super) fn is_open(self) -> bool {
        self.0 & OPEN != 0
    }

    #[inline]
    fn has_credit(self) -> bool {
        self.0 % CALL >= CREDIT
    }

    #[inline]
    fn searchers(self) -> u64 {
        self.0 % CREDIT / SEARCHER
    }

    /// Whether a task that is queued now may need a worker woken or started. Credit shows that it
    /// needs none started.
    #[inline]
    pub(in crate::pool) fn needs_worker(self) -> bool {
        let may_need_thread = self.0 & CAN_GROW != 0 && !self.has_credit();
        self.searchers() == 0 && (self.0 & SLEEPERS != 0 || may_need_thread)
    }

    /// Whether there may be work for a reader whose head has reached `head`.
    #[inline]
    pub(in crate::pool) fn shows_work(self, head: u64) -> bool {
        self.0 & BACKLOG != 0 || self.distance_to(head) != 0
    }

    /// Whether no task has come in since `earlier`.
    pub(super) fn is_as(self, earlier: Self) -> bool {
        self.0 / CALL == earlier.0 / CALL
    }
}

impl Tail {
    #[inline]
    pub(super) fn load(&self) -> Snapshot {
        Snapshot(self.0.load(Acquire))
    }

    fn update(&self, next: impl Fn(Snapshot) -> Option<u64>) -> Option<Snapshot> {
        self.0.fetch_update(AcqRel, Acquire, |word| next(Snapshot(word))).ok().map(Snapshot)
    }

    /// Takes the next position. `read` is called between the look and the step, so what it returns
    /// was true of that position.
    #[inline]
    pub(super) fn advance<T>(&self, pusher: Pusher, read: impl Fn() -> T) -> Option<(T, Snapshot)> {
        let mut seen = self.load();
        while seen.is_open() && (seen.has_credit() || pusher == Pusher::Wake) {
            let value = read();
            let mut next = seen.0.wrapping_add(POSITION);
            next += if pusher == Pusher::Call { CALL } else { 0 };
            next -= if seen.has_credit() { CREDIT } else { 0 };
            next -= if Snapshot(next).position().is_multiple_of(SLOTS as u64) { OPEN } else { 0 };
            match self.0.compare_exchange(seen.0, next, AcqRel, Acquire) {
                Ok(_) => return Some((value, seen)),
                Err(now) if Snapshot(now).position() == seen.position() => seen = Snapshot(now),
                Err(_) => {
                    back_off();
                    seen = self.load();
                }
            }
        }
        None
    }

    /// Takes credit for a call that is not queued yet.
    #[inline]
    pub(in crate::pool) fn take_credit(&self) -> bool {
        self.update(|now| now.has_credit().then(|| now.0 - CREDIT + CALL)).is_some()
    }

    /// Returns how many calls have used credit, and counts them from zero again.
    pub(super) fn revoke(&self) -> u64 {
        Snapshot(self.0.fetch_and(!(POSITION - CREDIT), AcqRel)).calls()
    }

    /// Only after `revoke`. The room is as it was at `position`, and wakes may have taken some since.
    pub(super) fn grant(&self, room: usize, position: u64) {
        self.update(|now| {
            let taken = now.position().wrapping_sub(position) % (u64::MAX / POSITION + 1);
            Some(now.0 + (room as u64).saturating_sub(taken).min(MAX_CREDIT) * CREDIT)
        });
    }

    pub(super) fn open(&self) {
        self.0.fetch_or(OPEN, AcqRel);
    }

    /// Moves on by `positions` to the end of the block, unless a task has come in since `seen`.
    pub(super) fn skip(&self, seen: Snapshot, positions: u64) -> bool {
        let skipped = |now: Snapshot| now.0.wrapping_add(positions * POSITION) & !OPEN;
        self.update(|now| now.is_as(seen).then(|| skipped(now))).is_some()
    }

    pub(in crate::pool) fn set(&self, flag: u64, on: bool) {
        match (self.load().0 & flag != 0, on) {
            (false, true) => self.0.fetch_or(flag, AcqRel),
            (true, false) => self.0.fetch_and(!flag, AcqRel),
            _ => 0,
        };
    }

    /// Counts one more searcher, unless there are enough.
    #[inline]
    pub(in crate::pool) fn try_search(&self) -> bool {
        self.update(|now| (now.searchers() < MAX_SEARCHERS).then_some(now.0 + SEARCHER)).is_some()
    }

    /// Counts a sleeper that is about to be woken as a searcher, unless there is one.
    pub(in crate::pool) fn try_wake(&self) -> bool {
        self.update(|now| (now.searchers() == 0).then_some(now.0 + SEARCHER)).is_some()
    }

    /// Returns the word as it is afterwards.
    #[inline]
    pub(in crate::pool) fn stop_searching(&self) -> Snapshot {
        Snapshot(self.0.fetch_sub(SEARCHER, AcqRel) - SEARCHER)
    }
}
