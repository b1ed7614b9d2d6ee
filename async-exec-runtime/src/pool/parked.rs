//! The tasks that a pool has accepted, but that are neither queued nor running.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::base::signal::Signal;
use crate::base::timer::TimerHandle;
use crate::task::Task;
use crate::task::cell::{self, CellKey, CellRef};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reason {
    Suspended,
    /// By a key, a limit, a delay or a retry.
    Held,
    /// A custom policy has it.
    Lent,
    /// An async body with this number in the wait_list.
    WaitList(u64),
}

/// A task that waits for room under `Block`.
pub(super) struct Waiter {
    pub(super) task: Task,
    /// The thread that waits with it. An async body waits alone, with a timer.
    pub(super) caller: Option<Arc<Signal>>,
    pub(super) timeout: Option<TimerHandle>,
}

#[derive(Default)]
pub(super) struct ParkedTasks {
    /// Each with a number that gives their order.
    cells: BTreeMap<CellKey, (u64, CellRef, Reason)>,
    wait_list: BTreeMap<u64, Waiter>,
    numbered: u64,
    blocked_callers: usize,
    pub(super) suspended: usize,
    pub(super) held: usize,
    pub(super) lent: usize,
    pub(super) async_visitors: usize,
}

impl ParkedTasks {
    /// Those that count against `max_in_flight`.
    pub(super) fn parked(&self) -> usize {
        self.suspended + self.held
    }

    pub(super) fn reason(&self, key: CellKey) -> Option<Reason> {
        self.cells.get(&key).map(|&(.., reason)| reason)
    }

    /// Oldest first.
    pub(super) fn cells(&self) -> Vec<CellRef> {
        let mut cells: Vec<_> = self.cells.values().collect();
        cells.sort_unstable_by_key(|(number, ..)| number);
        cells.into_iter().map(|(_, cell, _)| Arc::clone(cell)).collect()
    }

    fn counter(&mut self, reason: Reason) -> &mut usize {
        match reason {
            Reason::Suspended => &mut self.suspended,
            Reason::Held => &mut self.held,
            Reason::Lent => &mut self.lent,
            Reason::WaitList(_) => &mut self.async_visitors,
        }
    }

    pub(super) fn insert(&mut self, cell: &CellRef, reason: Reason) {
        *self.counter(reason) += 1;
        self.numbered += 1;
        self.cells.insert(cell::key_of(&**cell), (self.numbered, Arc::clone(cell), reason));
    }

    /// The caller has another reference to the cell, so none of its contents drop here.
    pub(super) fn remove(&mut self, key: CellKey) -> Option<Reason> {
        let (.., reason) = self.cells.remove(&key)?;
        *self.counter(reason) -= 1;
        Some(reason)
    }

    /// An async waiter counts until it is queued or claimed, even if it has left the wait_list.
    pub(super) fn waiters(&self) -> usize {
        self.blocked_callers + self.async_visitors
    }

    /// In order of arrival, with their numbers.
    pub(super) fn wait_list(&self) -> impl Iterator<Item = (u64, &Waiter)> {
        self.wait_list.iter().map(|(&number, waiter)| (number, waiter))
    }

    pub(super) fn has_lobby(&self) -> bool {
        !self.wait_list.is_empty()
    }

    pub(super) fn enter_lobby(&mut self, task: Task, caller: Option<Arc<Signal>>) -> u64 {
        self.numbered += 1;
        let number = self.numbered;
        match (&caller, task.token()) {
            (None, Some(token)) => self.insert(token.cell(), Reason::WaitList(number)),
            _ => self.blocked_callers += 1,
        }
        self.wait_list.insert(number, Waiter { task, caller, timeout: None });
        number
    }

    pub(super) fn waiter(&mut self, number: u64) -> Option<&mut Waiter> {
        self.wait_list.get_mut(&number)
    }

    pub(super) fn leave_lobby(&mut self, number: u64) -> Option<Waiter> {
        let waiter = self.wait_list.remove(&number)?;
        self.blocked_callers -= usize::from(waiter.caller.is_some());
        Some(waiter)
    }
}
