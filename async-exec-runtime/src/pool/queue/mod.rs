//! The order in which tasks start: a FIFO, and beside it a backlog for what a FIFO cannot do.
//!
//! The backlog holds tasks with a priority, and tasks that were taken off the front of the FIFO in
//! order to remove one behind them. While it holds any, the FIFO is halted, and workers take from
//! both under the lock.

mod arrivals;
mod entry;
pub(super) mod fifo;
mod next;
pub(super) mod tail;

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included};
use std::sync::Arc;

use crossbeam_utils::CachePadded;

pub(super) use arrivals::ArrivalLog;
pub(super) use entry::{CellEntry, Entry};
pub(super) use next::NextSlot;

use crate::task::Token;
use arrivals::{Arrival, Arrivals};
use fifo::{Blocks, Reader, Writer};
use tail::{BACKLOG, Snapshot};

type Rank = (Reverse<i32>, Arrival);

pub(super) struct Queue {
    fifo: Blocks<Entry>,
    backlog: BTreeMap<Rank, Entry>,
    /// How many have been pushed with a priority.
    ranked: u64,
    /// Calls that used credit, up to the last revocation.
    calls: u64,
    has_credit: bool,
    /// Entries that will run no task: dead tokens, and tickets for an empty slot. Workers count
    /// their own part.
    stale: i64,
}

/// How many tasks had come in at one moment.
#[derive(Clone, Copy)]
pub(super) struct Intake {
    tail: Snapshot,
    /// New tasks that used credit.
    pub(super) calls: u64,
    /// Entries, for new and for woken tasks.
    pub(super) pushed: u64,
}

impl Queue {
    pub(super) fn new() -> Self {
        let (fifo, backlog) = (Blocks::new(), BTreeMap::new());
        Self { fifo, backlog, ranked: 0, calls: 0, has_credit: false, stale: 0 }
    }

    pub(super) fn writer(&self) -> Arc<CachePadded<Writer<Entry>>> {
        Arc::clone(self.fifo.writer())
    }

    pub(super) fn reader(&mut self) -> Reader<Entry> {
        self.fifo.reader()
    }

    /// Stale entries included.
    pub(super) fn len(&self) -> usize {
        self.fifo.len() + self.backlog.len()
    }

    pub(super) fn waits(&self) -> i64 {
        self.fifo.writer().waits.len()
    }

    pub(super) fn stale(&self) -> i64 {
        self.stale
    }

    pub(super) fn add_stale(&mut self, entries: i64) {
        self.stale += entries;
    }

    /// Gives what `read` returns at a moment when no task came in. That cannot take long: tasks
    /// come in without the lock only while there is credit, or room in the last block.
    pub(super) fn with_intake<R>(&self, read: impl Fn() -> R) -> (Intake, R) {
        loop {
            let (tail, value) = (self.fifo.tail().load(), read());
            if self.fifo.tail().load().is_as(tail) {
                let (calls, pushed) =
                    (self.calls + tail.calls(), self.fifo.pushed(tail) + self.ranked);
                return (Intake { tail, calls, pushed }, value);
            }
        }
    }

    /// From now until `grant_credit`, no new task enters but under the lock.
    pub(super) fn revoke_credit(&mut self) {
        if std::mem::take(&mut self.has_credit) {
            self.calls += self.fifo.tail().revoke();
        }
    }

    /// Lets in as many calls as there was `room` for at `intake`, which is since `revoke_credit`.
    pub(super) fn grant_credit(&mut self, room: usize, intake: Intake) {
        debug_assert!(!self.has_credit);
        if room > 0 {
            self.fifo.open();
            self.fifo.tail().grant(room, intake.tail.position());
            self.has_credit = true;
        }
    }

    pub(super) fn is_halted(&self) -> bool {
        self.fifo.is_halted()
    }

    /// While halted, workers take tasks only under the lock. A backlog keeps it so.
    pub(super) fn set_halted(&mut self, halted: bool) {
        self.fifo.set_halted(halted || !self.backlog.is_empty());
        self.fifo.tail().set(BACKLOG, !self.backlog.is_empty());
    }

    pub(super) fn trim(&mut self) {
        self.fifo.trim();
    }

    pub(super) fn push(&mut self, entry: Entry) {
        match entry.token().map_or(0, Token::priority) {
            0 => self.fifo.push(entry),
            priority => {
                // The tail does not see this one take room.
                self.revoke_credit();
                self.ranked += 1;
                self.backlog.insert((Reverse(priority), self.last_arrival()), entry);
            }
        }
    }

    /// Never gives a ticket.
    pub(super) fn pop(&mut self) -> Option<Entry> {
        let goes_first = |((Reverse(priority), _), _): (&Rank, _)| *priority >= 0;
        if !self.backlog.first_key_value().is_some_and(goes_first)
            && let Some((_, entry)) = self.pop_fifo()
        {
            return Some(entry);
        }
        self.backlog.pop_first().map(|(_, entry)| entry)
    }

    fn pop_fifo(&mut self) -> Option<(u64, Entry)> {
        loop {
            match self.fifo.pop()? {
                (position, Entry::Cell(CellEntry::Ticket(ticket))) => match ticket.redeem() {
                    Some(token) => return Some((position, token.into())),
                    None => self.stale -= 1,
                },
                first => return Some(first),
            }
        }
    }

    /// Moves the first task of the FIFO to the backlog, where it keeps its place in line.
    fn lift(&mut self) -> Option<&Entry> {
        self.fifo.set_halted(true);
        let (position, entry) = self.pop_fifo()?;
        Some(self.backlog.entry((Reverse(0), (position, u64::MAX))).or_insert(entry))
    }

    /// No task so far is later than this, and every task to come is.
    pub(super) fn last_arrival(&self) -> Arrival {
        (self.fifo.tail_position(), self.ranked)
    }

    /// Where in the backlog those of the arrivals are that are queued, and have not started.
    fn unstarted(&mut self, Arrivals { after, up_to }: Arrivals) -> Vec<Rank> {
        while self.fifo.head_position() < up_to.0 && self.lift().is_some() {}
        let between = |priority| {
            self.backlog.range((Excluded((priority, after)), Included((priority, up_to))))
        };
        let unstarted =
            self.priorities().flat_map(between).filter(|(_, entry)| entry.is_unstarted());
        unstarted.map(|(&rank, _)| rank).collect()
    }

    #[cfg(feature = "monitor")]
    pub(super) fn unstarted_functions(
        &mut self,
        arrivals: Arrivals,
    ) -> Vec<&'static crate::failure::Function> {
        let function = |entry: &Entry| match entry {
            Entry::Unit(unit) => Some(unit.function()),
            Entry::Cell(_) => entry.token().map(|token| token.task().header().function),
        };
        self.unstarted(arrivals).iter().filter_map(|rank| function(&self.backlog[rank])).collect()
    }

    pub(super) fn remove_unstarted(&mut self, arrivals: Arrivals) -> Vec<Entry> {
        self.unstarted(arrivals).iter().filter_map(|rank| self.backlog.remove(rank)).collect()
    }

    /// Those in the backlog, highest first.
    fn priorities(&self) -> impl Iterator<Item = Reverse<i32>> {
        let from = |priority| {
            self.backlog.range((Reverse(priority), (0, 0))..).next().map(|(rank, _)| rank.0)
        };
        std::iter::successors(from(i32::MAX), move |higher| from(higher.0.checked_sub(1)?))
    }

    /// Takes out the tokens of tasks that were cancelled or run by a joiner.
    pub(super) fn remove_dead(&mut self) -> Vec<Entry> {
        while self.lift().is_some() {}
        let dead: Vec<_> = self.backlog.extract_if(.., |_, entry| !entry.is_live()).collect();
        self.stale -= dead.len() as i64;
        dead.into_iter().map(|(_, entry)| entry).collect()
    }

    /// Takes out the oldest task that has not been woken. The first `promised` in line are spared,
    /// because idle threads are about to take them.
    pub(super) fn remove_oldest(&mut self, promised: usize) -> Option<Entry> {
        let may_go = |entry: &Entry| entry.is_live() && entry.token().is_none_or(|t| !t.is_woken);
        // With these lifted, no task that is left in the FIFO can be the one.
        let in_fifo_order = (Reverse(0), (0, 0))..(Reverse(-1), (0, 0));
        let lifted = self.backlog.range(in_fifo_order).filter(|(_, entry)| may_go(entry));
        let mut missing = promised + 1 - lifted.take(promised + 1).count();
        while missing > 0
            && let Some(entry) = self.lift()
        {
            missing -= usize::from(may_go(entry));
        }

        let first = *self.backlog.iter().filter(|(_, entry)| entry.is_live()).nth(promised)?.0;
        // The first of each priority is its oldest.
        let first_of = |priority| {
            let from = first.max((priority, (0, 0)));
            self.backlog.range(from..).find(|(_, entry)| may_go(entry)).map(|(&rank, _)| rank)
        };
        let oldest = self.priorities().filter_map(first_of).min_by_key(|rank| rank.1)?;
        self.backlog.remove(&oldest)
    }
}
