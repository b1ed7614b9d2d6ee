//! The tasks that wait for room under `Block`, first come first served.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::base::signal::Signal;
use crate::base::timer::TimerHandle;
use crate::task::Token;
use crate::task::raw::{TaskId, id_of};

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
        self.numbers.insert(id_of(&**token.task()), self.numbered);
        self.by_number.insert(self.numbered, Waiter { token, caller, timeout: None });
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

    pub(super) fn remove(&mut self, number: u64) -> Option<Waiter> {
        let waiter = self.by_number.remove(&number)?;
        self.numbers.remove(&id_of(&**waiter.token.task()));
        self.alone -= usize::from(waiter.caller.is_none());
        Some(waiter)
    }
}
