//! The tasks that wait for room under `Block`, first come first served.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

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

#[derive(Default)]
pub(super) struct Waiters {
    by_number: BTreeMap<u64, Waiter>,
    numbers: BTreeMap<TaskId, u64>,
    /// Those that hold a key or a permit that other calls wait for.
    holders: BTreeSet<u64>,
    numbered: u64,
    alone: usize,
}

impl Waiters {
    pub(super) fn is_empty(&self) -> bool {
        self.by_number.is_empty()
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
}
