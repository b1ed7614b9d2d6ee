//! Tasks that leave the usual path: cancelled, joined, woken, or run by a policy.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::task::{Poll, Waker};

use super::config::hooks::TaskHooks;
use super::parked::Reason;
use super::shared::{Effects, Shared};
use super::state::State;
use crate::executor::PoolState;
use crate::failure::{ExecutorInfo, Outcome};
use crate::task::cell::{self, CellKey, CellRef, Claim};
use crate::task::scheduler::{Counters, Scheduler};
use crate::task::state::{OVERDUE, Right, SchedulerId};
use crate::task::{Ending, Polls, Task, complete, current};

impl Counters for Shared {
    fn info(&self) -> Option<Arc<ExecutorInfo>> {
        Some(Arc::clone(&self.state.lock().settings.info))
    }

    fn count(&self, outcome: Outcome) {
        let mut state = self.state.lock();
        state.ended[outcome] += 1;
        state.ending_guests += 1;
    }

    fn release(&self) {
        self.update(|state, _| {
            state.inline_tasks -= 1;
            state.ending_guests -= 1;
        });
    }
}

impl Scheduler for Shared {
    fn id(&self) -> SchedulerId {
        self.id
    }

    fn is_stopping(&self) -> bool {
        self.is_stopping.load(Acquire)
    }

    fn adopt(&self, claim: &Claim) -> bool {
        self.update(|state, effects| {
            if !state.is_terminating {
                self.make_guest(state, cell::key_of(&**claim.cell()), effects);
            }
            !state.is_terminating
        })
    }

    fn run_guest(self: Arc<Self>, claim: Claim) {
        let settings = self.settings();
        let scheduler: Arc<dyn Scheduler> = self.clone();
        current::as_guest(&scheduler, || {
            self.give_turn(claim, &settings.task_hooks, Polls::One, &*self, |state| {
                state.inline_tasks -= 1
            });
        });
    }

    fn help(&self, cell: &CellRef, waker: Option<&Waker>) -> Option<Claim> {
        self.update(|state, effects| {
            let key = cell::key_of(&**cell);
            if state.is_paused {
                let is_new =
                    |new: &&Waker| state.paused_joiners.iter().all(|w| w.data() != new.data());
                let waker = waker.filter(is_new).cloned();
                state.paused_joiners.extend(waker);
                return None;
            }
            let has_own_thread =
                state.settings.one_task_per_thread && state.occupancy() <= state.workers.len();
            if has_own_thread || state.parked.reason(key) == Some(Reason::Lent) {
                return None;
            }
            let (claim, _) = Claim::take(Arc::clone(cell), Right::Helper(self.id))?;
            self.make_guest(state, key, effects);
            Some(claim)
        })
    }

    fn resume(&self, task: Task) {
        self.take_back(task);
    }
}

impl Shared {
    /// Moves a task that has just been claimed from wherever the state have it.
    pub(super) fn make_guest(&self, state: &mut State, key: CellKey, effects: &mut Effects) {
        state.inline_tasks += 1;
        match state.parked.remove(key) {
            Some(Reason::WaitList(number)) => {
                if let Some(waiter) = state.parked.leave_lobby(number) {
                    effects.rare().dead.push(waiter.task);
                    effects.rare().timeouts.extend(waiter.timeout);
                }
            }
            Some(_) => {}
            None => {
                state.freed += 1;
                self.dead.fetch_add(1, Relaxed);
            }
        }
    }

    /// Runs a claimed task until it ends or parks. If it parks, `vacate` stands in for the counters.
    #[inline]
    pub(super) fn give_turn(
        &self,
        mut claim: Claim,
        hooks: &TaskHooks,
        polls: Polls,
        counters: &impl Counters,
        vacate: fn(&mut State),
    ) {
        let failure = |turn: &Poll<Ending>| match turn {
            Poll::Ready(ending) => ending.failure(),
            Poll::Pending => None,
        };
        match hooks.around(claim.header().function, || claim.turn(polls), failure) {
            Poll::Ready(ending) => claim.end(ending, counters),
            Poll::Pending => self.park(claim, vacate),
        }
    }

    fn park(&self, claim: Claim, vacate: fn(&mut State)) {
        let (parked, stop) = self.update(|state, _| {
            // A guest brings one more into flight, which the fifo's credit did not allow for.
            state.queue.fifo.revoke();
            vacate(state);
            let parked = claim.park_on(self.id);
            let reason = if parked.is_waiting() { Reason::Held } else { Reason::Suspended };
            state.parked.insert(&parked.cell, reason);
            (parked, (state.state == PoolState::Stopping).then_some(state.closed_by_guard))
        });
        match stop {
            Some(by_guard) => complete::cancel(&parked.cell, if by_guard { OVERDUE } else { 0 }),
            None => parked.settle(),
        }
    }
}
