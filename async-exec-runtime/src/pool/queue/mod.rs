//! The order in which tasks start: the fifo, and beside it a backlog for what a FIFO cannot do.
//!
//! The backlog holds tasks with a priority, and tasks that were taken off the front of the fifo in
//! order to remove one behind them. While it holds any, the fifo is halted, and workers take from
//! both through here.

pub(super) mod fifo;
pub(super) mod tail;

use std::cmp::Reverse;
use std::collections::BTreeMap;

use self::fifo::Blocks;
use crate::task::Task;

/// Orders tasks by arrival: the fifo's position at the time, then a count. A task of the fifo
/// itself has the highest count.
pub(in crate::pool) type Arrival = (u64, u64);
type Rank = (Reverse<i32>, Arrival);

pub(in crate::pool) struct Queue {
    pub(in crate::pool) fifo: Blocks<Task>,
    backlog: BTreeMap<Rank, Task>,
    arrivals: u64,
}

impl Queue {
    pub(in crate::pool) fn new(fifo: Blocks<Task>) -> Self {
        Self { fifo, backlog: BTreeMap::new(), arrivals: 0 }
    }

    /// Dead tokens included.
    pub(in crate::pool) fn len(&self) -> usize {
        self.fifo.len() + self.backlog.len()
    }

    pub(in crate::pool) fn has_backlog(&self) -> bool {
        !self.backlog.is_empty()
    }

    pub(in crate::pool) fn push(&mut self, task: Task) {
        match task.priority() {
            0 => self.fifo.push(task),
            priority => {
                self.arrivals += 1;
                self.backlog
                    .insert((Reverse(priority), (self.fifo.tail_position(), self.arrivals)), task);
            }
        }
    }

    pub(in crate::pool) fn pop(&mut self) -> Option<Task> {
        let goes_first = |((Reverse(priority), _), _): (&Rank, _)| *priority >= 0;
        if !self.backlog.first_key_value().is_some_and(goes_first)
            && let Some((_, task)) = self.fifo.pop()
        {
            return Some(task);
        }
        self.backlog.pop_first().map(|(_, task)| task)
    }

    /// Moves the first task of the fifo to the backlog, where it keeps its place in line.
    fn lift(&mut self) -> Option<(Rank, &Task)> {
        self.fifo.set_halted(true);
        let (position, task) = self.fifo.pop()?;
        let rank = (Reverse(0), (position, u64::MAX));
        Some((rank, self.backlog.entry(rank).or_insert(task)))
    }

    /// No task so far is later than this, and every task to come is.
    #[cfg(feature = "monitor")]
    pub(in crate::pool) fn last_arrival(&self) -> Arrival {
        (self.fifo.tail_position(), self.arrivals)
    }

    /// The functions of the queued tasks that came after the one arrival, and up to the other.
    #[cfg(feature = "monitor")]
    pub(in crate::pool) fn unstarted_between(
        &mut self,
        after: Arrival,
        up_to: Arrival,
    ) -> Vec<&'static crate::failure::Function> {
        use std::ops::Bound::{Excluded, Included};
        while self.fifo.head() < up_to.0 && self.lift().is_some() {}
        let between = |priority| {
            self.backlog.range((Excluded((priority, after)), Included((priority, up_to))))
        };
        let tasks = self.priorities().flat_map(between).map(|(_, task)| task);
        tasks.filter(|task| task.is_live() && !task.has_started()).map(Task::function).collect()
    }

    /// Those in the backlog, highest first.
    fn priorities(&self) -> impl Iterator<Item = Reverse<i32>> {
        let from = |priority| {
            self.backlog.range((Reverse(priority), (0, 0))..).next().map(|(rank, _)| rank.0)
        };
        std::iter::successors(from(i32::MAX), move |higher| from(higher.0.checked_sub(1)?))
    }

    /// Takes out the tokens of tasks that were cancelled or run by a joiner.
    pub(in crate::pool) fn remove_dead(&mut self) -> Vec<Task> {
        self.fifo.revoke();
        while self.lift().is_some() {}
        let (live, dead): (_, BTreeMap<_, _>) =
            std::mem::take(&mut self.backlog).into_iter().partition(|(_, task)| task.is_live());
        self.backlog = live;
        dead.into_values().collect()
    }

    /// Takes out the oldest task that has not started. The first `handed` in line are spared,
    /// because idle threads are about to take them.
    pub(in crate::pool) fn remove_oldest(&mut self, handed: usize) -> Option<Task> {
        let may_go = |task: &Task| task.is_live() && !task.is_resumed();
        // With these lifted, no task that is left in the fifo can be the one.
        let in_lane_order = (Reverse(0), (0, 0))..(Reverse(-1), (0, 0));
        let lifted = self.backlog.range(in_lane_order).filter(|(_, task)| may_go(task));
        let mut missing = handed + 1 - lifted.take(handed + 1).count();
        while missing > 0
            && let Some((_, task)) = self.lift()
        {
            missing -= usize::from(may_go(task));
        }

        let first = *self.backlog.iter().filter(|(_, task)| task.is_live()).nth(handed)?.0;
        // The first of each priority is its oldest.
        let first_of = |priority| {
            let from = first.max((priority, (0, 0)));
            self.backlog.range(from..).find(|(_, task)| may_go(task)).map(|(&rank, _)| rank)
        };
        let oldest = self.priorities().filter_map(first_of).min_by_key(|rank| rank.1)?;
        self.backlog.remove(&oldest)
    }
}
