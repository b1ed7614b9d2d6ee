//! Those who wait for room, in one line: tasks under `Block`, and callers of `reserve`.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::task::Waker;

use crate::base::signal::Signal;
use crate::base::timer::TimerHandle;
use crate::task::raw::{TaskId, id_of};
use crate::task::{TaskRef, Token};

pub(super) struct Waiter {
    pub(super) token: Token,
    /// The thread that waits with it. An async body waits alone, with a timer.
    pub(super) caller: Option<Arc<Signal>>,
    pub(super) timeout: Option<TimerHandle>,
}

/// A caller of `reserve`.
pub(super) struct Reserver {
    pub(super) waker: Waker,
    pub(super) occupies: Occupies,
}

/// What a reserver keeps of the pool while it waits, if it is one of the pool's own tasks.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Occupies {
    Nothing,
    /// An async body counts against `max_in_flight`.
    Place,
    /// A blocking body keeps its worker as well.
    Thread,
}

#[derive(Default)]
pub(super) struct Waiters {
    reservers: BTreeMap<u64, Reserver>,
    /// The reservers that occupy a place or a thread, and how many of them a thread.
    occupiers: BTreeSet<u64>,
    occupied_threads: usize,
    by_number: BTreeMap<u64, Waiter>,
    numbers: BTreeMap<TaskId, u64>,
    /// Those that hold a key or a permit that other calls wait for.
    holders: BTreeSet<u64>,
    numbered: u64,
    alone: usize,
}

impl Waiters {
    pub(super) fn is_empty(&self) -> bool {
        self.by_number.is_empty() && self.reservers.is_empty()
    }

    /// How many have no caller waiting with them.
    pub(super) fn alone(&self) -> usize {
        self.alone
    }

    /// In order of arrival, with their numbers.
    pub(super) fn iter(&self) -> impl Iterator<Item = (u64, &Waiter)> {
        self.by_number.iter().map(|(&number, waiter)| (number, waiter))
    }

    pub(super) fn push(&mut self, token: Token, caller: Option<Arc<Signal>>) -> u64 {
        self.numbered += 1;
        self.alone += usize::from(caller.is_none());
        let task = Arc::clone(token.task());
        self.numbers.insert(id_of(&*task), self.numbered);
        self.by_number.insert(self.numbered, Waiter { token, caller, timeout: None });
        self.check_holder(&task);
        self.numbered
    }

    /// Gives the timer back if the waiter has gone.
    pub(super) fn set_timeout(&mut self, number: u64, timeout: TimerHandle) -> Option<TimerHandle> {
        match self.by_number.get_mut(&number) {
            Some(waiter) => waiter.timeout.replace(timeout),
            None => Some(timeout),
        }
    }

    pub(super) fn number_of(&self, task: TaskId) -> Option<u64> {
        self.numbers.get(&task).copied()
    }

    /// Notes whether the task, if it is a waiter, holds up others.
    pub(super) fn check_holder(&mut self, task: &TaskRef) {
        let is_holder = |_: &u64| task.gate().is_some_and(|gate| gate.holds_up_others());
        self.holders.extend(self.number_of(id_of(&**task)).filter(is_holder));
    }

    pub(super) fn holders(&self) -> impl Iterator<Item = (u64, &Waiter)> {
        self.holders.iter().map(|number| (*number, &self.by_number[number]))
    }

    pub(super) fn remove(&mut self, number: u64) -> Option<Waiter> {
        let waiter = self.by_number.remove(&number)?;
        self.numbers.remove(&id_of(&**waiter.token.task()));
        self.holders.remove(&number);
        self.alone -= usize::from(waiter.caller.is_none());
        Some(waiter)
    }

    pub(super) fn reservers(&self) -> usize {
        self.reservers.len()
    }

    pub(super) fn first_reserver(&self) -> Option<u64> {
        self.reservers.keys().next().copied()
    }

    /// The first of the pool's own tasks among the reservers, if these are all of its `in_flight`
    /// tasks or keep all of its `threads`. Then nothing else can make room.
    pub(super) fn deadlocked_reserver(&self, in_flight: usize, threads: usize) -> Option<u64> {
        let is_deadlock = self.occupiers.len() >= in_flight || self.occupied_threads >= threads;
        self.occupiers.first().copied().filter(|_| is_deadlock)
    }

    pub(super) fn push_reserver(&mut self, reserver: Reserver) -> u64 {
        self.numbered += 1;
        self.insert_reserver(self.numbered, reserver);
        self.numbered
    }

    fn insert_reserver(&mut self, number: u64, reserver: Reserver) {
        self.occupiers.extend((reserver.occupies != Occupies::Nothing).then_some(number));
        self.occupied_threads += usize::from(reserver.occupies == Occupies::Thread);
        self.reservers.insert(number, reserver);
    }

    /// Returns whether that number still waits, and the one of the two that is not kept.
    pub(super) fn replace_reserver(&mut self, number: u64, new: Reserver) -> (bool, Reserver) {
        let Some(old) = self.remove_reserver(number) else { return (false, new) };
        self.insert_reserver(number, new);
        (true, old)
    }

    pub(super) fn remove_reserver(&mut self, number: u64) -> Option<Reserver> {
        let reserver = self.reservers.remove(&number)?;
        self.occupiers.remove(&number);
        self.occupied_threads -= usize::from(reserver.occupies == Occupies::Thread);
        Some(reserver)
    }

    /// For a shutdown. Each reserver stays in line until it is polled or dropped.
    pub(super) fn take_reservers_wakers(&mut self) -> impl Iterator<Item = Waker> {
        let take = |each: &mut Reserver| std::mem::replace(&mut each.waker, Waker::noop().clone());
        self.reservers.values_mut().map(take)
    }
}
