//! The one word that callers and idle workers meet at.
//!
//! ```text
//!   63                 22 21       12 11         2     1         0
//!  |      position       |  credit   |  searchers | backlog | sleepers |
//! ```
//!
//! Because it is one word, every step on it sees all earlier ones, and the wake protocol
//! (`PROTOCOL.md`) needs no fence. Only the lock's holder gives credit or changes the two flags.

use std::sync::atomic::Ordering::{AcqRel, Acquire};

use crate::base::spin::back_off;
use crate::base::sync::AtomicU64;

const SLEEPERS: u64 = 1;
const BACKLOG: u64 = 1 << 1;
const SEARCHER: u64 = 1 << 2;
const CREDIT: u64 = 1 << 12;
const POSITION: u64 = 1 << 22;

pub(in crate::pool) const MAX_CREDIT: usize = (POSITION / CREDIT) as usize - 1;

/// More would only take cache lines from each other. The field has room for many more.
const MAX_SEARCHERS: u64 = 2;

pub(in crate::pool) struct Tail(AtomicU64);

/// The tail as someone found it.
#[derive(Clone, Copy)]
pub(in crate::pool) struct TailSnapshot(u64);

impl TailSnapshot {
    /// Only the low bits of the position.
    #[inline]
    pub(in crate::pool) fn position(self) -> u64 {
        self.0 / POSITION
    }

    pub(in crate::pool) fn distance_to(self, later: u64) -> u64 {
        later.wrapping_sub(self.position()) % (u64::MAX / POSITION + 1)
    }

    #[inline]
    fn has_credit(self) -> bool {
        self.0 % POSITION >= CREDIT
    }

    #[inline]
    fn searchers(self) -> u64 {
        self.0 % CREDIT / SEARCHER
    }

    /// Whether a worker sleeps, and none is looking for work.
    #[inline]
    pub(in crate::pool) fn needs_wake(self) -> bool {
        self.0 & SLEEPERS != 0 && self.searchers() == 0
    }

    /// Whether there may be work for a reader whose head has reached `head`.
    #[inline]
    pub(in crate::pool) fn shows_work(self, head: u64) -> bool {
        self.0 & BACKLOG != 0 || self.distance_to(head) != 0
    }
}

impl Tail {
    pub(in crate::pool) fn new() -> Self {
        Self(AtomicU64::new(0))
    }

    #[inline]
    pub(in crate::pool) fn look(&self) -> TailSnapshot {
        TailSnapshot(self.0.load(Acquire))
    }

    /// Trades one credit for a position. `read` is called between the look and the step, so what
    /// it returns was true of that position.
    #[inline]
    pub(in crate::pool) fn enter<T>(&self, read: impl Fn() -> T) -> Option<(T, TailSnapshot)> {
        let mut seen = self.look();
        while seen.has_credit() {
            let value = read();
            let next = seen.0.wrapping_add(POSITION) - CREDIT;
            match self.0.compare_exchange(seen.0, next, AcqRel, Acquire) {
                Ok(_) => return Some((value, seen)),
                Err(now) if TailSnapshot(now).position() == seen.position() => {
                    seen = TailSnapshot(now)
                }
                Err(_) => {
                    back_off();
                    seen = self.look();
                }
            }
        }
        None
    }

    pub(in crate::pool) fn revoke(&self) {
        self.0.fetch_and(!(POSITION - CREDIT), AcqRel);
    }

    /// Only while there is no credit.
    pub(in crate::pool) fn grant(&self, credit: usize) {
        self.0.fetch_add(credit as u64 * CREDIT, AcqRel);
    }

    /// Only while there is no credit.
    pub(in crate::pool) fn advance(&self, positions: u64) {
        self.0.fetch_add(positions * POSITION, AcqRel);
    }

    pub(in crate::pool) fn set_sleepers(&self, any: bool) {
        self.set(SLEEPERS, any);
    }

    pub(in crate::pool) fn set_backlog(&self, any: bool) {
        self.set(BACKLOG, any);
    }

    fn set(&self, flag: u64, on: bool) {
        match (self.look().0 & flag != 0, on) {
            (false, true) => self.0.fetch_or(flag, AcqRel),
            (true, false) => self.0.fetch_and(!flag, AcqRel),
            _ => 0,
        };
    }

    /// Counts one more searcher, unless there are enough.
    #[inline]
    pub(in crate::pool) fn try_search(&self) -> bool {
        let join =
            |word| (TailSnapshot(word).searchers() < MAX_SEARCHERS).then_some(word + SEARCHER);
        self.0.fetch_update(AcqRel, Acquire, join).is_ok()
    }

    /// Counts a sleeper that is about to be woken as a searcher, unless there is one.
    pub(in crate::pool) fn try_wake(&self) -> bool {
        let join = |word| (TailSnapshot(word).searchers() == 0).then_some(word + SEARCHER);
        self.0.fetch_update(AcqRel, Acquire, join).is_ok()
    }

    /// Returns the tail as it is afterwards.
    #[inline]
    pub(in crate::pool) fn stop_searching(&self) -> TailSnapshot {
        TailSnapshot(self.0.fetch_sub(SEARCHER, AcqRel) - SEARCHER)
    }
}
