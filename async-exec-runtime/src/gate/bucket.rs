//! The calls that share one `limit` and one `rate`. They are served by priority, and then in order.
//!
//! A call first gets a permit, and then its turn to start. The next turn is timed from that start,
//! so calls that a busy pool has held up do not start together afterwards.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::throttle::Limits;
use crate::base::timer::{Moment, later};
use crate::task::TaskRef;

/// A start that is at most this late, in nanoseconds, does not put off the next. Otherwise the timer's
/// own lateness would lower every rate.
const TOLERANCE: Moment = 1_000_000;

pub(super) type Rank = (Reverse<i32>, u64);

#[derive(Default)]
pub(super) struct Bucket {
    without_permit: BTreeMap<Rank, TaskRef>,
    holders: BTreeMap<Rank, TaskRef>,
    /// Holders that wait for the rate.
    without_turn: BTreeSet<Rank>,
    /// The holder that may start, and has not yet.
    turn: Option<Rank>,
    last_start: Option<Moment>,
    noted_first: Option<Rank>,
}

impl Bucket {
    pub(super) fn add(&mut self, rank: Rank, task: &TaskRef) {
        self.without_permit.insert(rank, Arc::clone(task));
    }

    /// Its task is in use, so the reference that drops here is not the last.
    pub(super) fn remove(&mut self, rank: Rank) {
        self.without_permit.remove(&rank);
        self.holders.remove(&rank);
        self.without_turn.remove(&rank);
        self.turn.take_if(|turn| *turn == rank);
    }

    /// Gives out permits and the turn. `ready` gets each call that may now go on.
    pub(super) fn serve(
        &mut self,
        limits: &Limits,
        now: Moment,
        mut ready: impl FnMut(Rank, &TaskRef),
    ) {
        while self.holders.len() < limits.limit
            && let Some((rank, task)) = self.without_permit.pop_first()
        {
            match limits.rate {
                Some(_) => _ = self.without_turn.insert(rank),
                None => ready(rank, &task),
            }
            self.holders.insert(rank, task);
        }
        if self.turn.is_none() && self.next_start(limits) <= now {
            self.turn = self.without_turn.pop_first();
            self.turn.inspect(|rank| ready(*rank, &self.holders[rank]));
        }
    }

    /// For another attempt of a holder.
    pub(super) fn ask_for_turn(&mut self, rank: Rank) {
        if self.turn != Some(rank) && self.holders.contains_key(&rank) {
            self.without_turn.insert(rank);
        }
    }

    /// Returns whether it was this call's turn.
    pub(super) fn start(&mut self, rank: Rank, limits: &Limits, now: Moment) -> bool {
        let (due, has_turn) = (self.next_start(limits), self.turn == Some(rank));
        if has_turn {
            let is_on_time = self.last_start.is_some() && now.checked_sub(due) <= Some(TOLERANCE);
            (self.turn, self.last_start) =
                (None, Some(if is_on_time { due.min(now) } else { now }));
        }
        has_turn
    }

    pub(super) fn next_start(&self, limits: &Limits) -> Moment {
        self.last_start.zip(limits.rate).map_or(0, |(last, rate)| later(last, rate.interval()))
    }

    /// Whether `serve` has something to do at `next_start`.
    pub(super) fn awaits_rate(&self) -> bool {
        self.turn.is_none() && !self.without_turn.is_empty()
    }

    pub(super) fn waiting(&self) -> usize {
        self.without_permit.len() + self.without_turn.len()
    }

    pub(super) fn is_waiting(&self, rank: Rank) -> bool {
        self.without_permit.contains_key(&rank) || self.without_turn.contains(&rank)
    }

    /// The calls of which one must end before this one goes on.
    pub(super) fn holders_for(&self, rank: Rank) -> Vec<TaskRef> {
        let is_waiting = self.without_permit.contains_key(&rank);
        self.holders.values().take_while(|_| is_waiting).cloned().collect()
    }

    fn first(&self) -> Option<Rank> {
        self.turn.or(self.without_turn.first().copied())
    }

    /// Gives the call that was the next to start when this was last asked, if another is now.
    pub(super) fn note_first(&mut self) -> Option<TaskRef> {
        let first = self.first();
        let earlier = std::mem::replace(&mut self.noted_first, first);
        self.holders.get(&earlier.filter(|_| earlier != first)?).cloned()
    }

    /// The call that must start before this one does.
    pub(super) fn predecessor(&self, rank: Rank) -> Option<TaskRef> {
        let first = self.first()?;
        (first != rank && self.without_turn.contains(&rank))
            .then(|| Arc::clone(&self.holders[&first]))
    }

    pub(super) fn holds_up_others(&self, rank: Rank) -> bool {
        let holds_permit = self.holders.contains_key(&rank) && !self.without_permit.is_empty();
        holds_permit || (self.turn == Some(rank) && !self.without_turn.is_empty())
    }
}
