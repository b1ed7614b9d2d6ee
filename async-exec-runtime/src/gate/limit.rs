//! The option `limit`: a semaphore that serves calls by priority, and then in order.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use crate::base::sync::lock_modelled as lock;
use crate::task::TaskRef;

/// The option `limit` of one function.
pub struct Limit {
    capacity: usize,
    state: Mutex<State>,
}

type Rank = (Reverse<i32>, u64);

#[derive(Default)]
struct State {
    holders: BTreeMap<Rank, TaskRef>,
    waiters: BTreeMap<Rank, TaskRef>,
    numbered: u64,
}

/// A call's permit, or its place in line for one.
pub(super) struct Ticket {
    limit: &'static Limit,
    rank: Rank,
}

impl Limit {
    /// Evaluated at compile time.
    #[track_caller]
    pub const fn new(capacity: usize) -> Self {
        assert!(capacity > 0, "with a `limit` of 0 no call would run; make it at least 1");
        let state = State { holders: BTreeMap::new(), waiters: BTreeMap::new(), numbered: 0 };
        Self { capacity, state: Mutex::new(state) }
    }

    /// The task is woken when it gets a permit, unless it gets one at once.
    pub(super) fn join(&'static self, task: &TaskRef, priority: i32) -> Ticket {
        let mut state = lock(&self.state);
        state.numbered += 1;
        let rank = (Reverse(priority), state.numbered);
        let line = if state.holders.len() < self.capacity {
            &mut state.holders
        } else {
            &mut state.waiters
        };
        line.insert(rank, Arc::clone(task));
        Ticket { limit: self, rank }
    }
}

impl Ticket {
    pub(super) fn has_permit(&self) -> bool {
        lock(&self.limit.state).holders.contains_key(&self.rank)
    }

    /// Unless it is one of them.
    pub(super) fn holders(&self) -> Vec<TaskRef> {
        let state = lock(&self.limit.state);
        state.holders.values().filter(|_| state.waiters.contains_key(&self.rank)).cloned().collect()
    }

    pub(super) fn holds_up_others(&self) -> bool {
        let state = lock(&self.limit.state);
        state.holders.contains_key(&self.rank) && !state.waiters.is_empty()
    }
}

impl Drop for Ticket {
    /// Its task is in use, so the reference that drops under the lock is not the last.
    fn drop(&mut self) {
        let mut state = lock(&self.limit.state);
        state.waiters.remove(&self.rank);
        let next = state.holders.remove(&self.rank).and_then(|_| state.waiters.pop_first());
        state.holders.extend(next.clone());
        drop(state);
        next.into_iter().for_each(|(_, task)| task.waker().wake());
    }
}

impl std::fmt::Debug for Limit {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Limit").field(&self.capacity).finish()
    }
}
