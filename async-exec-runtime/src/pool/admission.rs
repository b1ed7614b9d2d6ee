//! Offering a task to a pool: through the fifo if there is credit, and else under the lock.

use std::sync::Arc;

use super::ThreadPool;
use super::config::RejectionPolicy;
use super::overflow::{Caller, Overflow};
use super::parked::Reason;
use super::queue::fifo::Place;
use super::queue::tail::TailSnapshot;
use super::shared::{Effects, Shared};
use super::state::{State, Vacancy};
use super::workers::WorkerSlot;
use crate::executor::{PoolState, Rejected};
use crate::failure::Outcome;
use crate::task::cell::Claim;
use crate::task::{Task, Token, Unit};

/// What is left to do about an offer once the lock is released.
enum Decision {
    Done,
    StartThread(Task, Arc<WorkerSlot>),
    Overflow(Overflow),
}

impl ThreadPool {
    #[inline]
    pub(super) fn admit_unit(&self, unit: &mut Unit) -> Result<(), Rejected> {
        match self.shared().fifo.reserve() {
            Some(reserved) => self.shared().fill(reserved, unit.take().into()),
            None => return self.admit(unit.take().into(), Caller::Patient),
        }
        Ok(())
    }

    /// For a cell with no option, that no other thread can reach yet.
    #[inline]
    pub(super) fn admit_new(&self, claim: Claim) -> Result<(), Rejected> {
        let shared = self.shared();
        match shared.fifo.reserve() {
            Some(reserved) => shared.fill(reserved, Token::first(claim, shared.id).into()),
            None => return self.admit(Token::new(claim, 0).into(), Caller::Patient),
        }
        Ok(())
    }

    /// For any task. It also lets the next callers through the fifo.
    #[inline(never)]
    pub(super) fn admit(&self, task: Task, caller: Caller) -> Result<(), Rejected> {
        let shared = self.shared();
        if task.is_resumed() {
            shared.take_back(task);
            return Ok(());
        }
        let Some(task) = task.leave_host() else { return Ok(()) };
        let decision = shared.update(|state, effects| {
            state.offered += 1;
            if !state.is_running() {
                return Decision::Overflow(Overflow::Reject(task, state.refuse_as_closed()));
            }
            match state.vacancy() {
                Vacancy::Queue => {
                    shared.accept(state, task, effects);
                    reopen(state);
                    Decision::Done
                }
                Vacancy::NewThread => {
                    state.placed += 1;
                    Decision::StartThread(task, state.workers.add())
                }
                Vacancy::None => Decision::Overflow(shared.overflow(state, task, caller, effects)),
            }
        });
        match decision {
            Decision::Done => Ok(()),
            Decision::StartThread(task, slot) => shared.grow_for(task, slot),
            Decision::Overflow(overflow) => self.carry_out(overflow),
        }
    }
}

/// Lets the next callers through the fifo, as far as there is room.
fn reopen(state: &mut State) {
    let room = state.room(state.occupancy_at_most());
    state.queue.fifo.grant(room);
}

impl Shared {
    #[inline]
    fn fill(&self, (place, seen): (Place<'_, Task>, TailSnapshot), task: Task) {
        place.fill(task);
        if seen.needs_wake() {
            self.just_settle();
        }
    }

    /// The task's place is kept while the thread starts, and it joins the queue afterwards. So a
    /// refusal can give this very task back, and the new thread takes the oldest one.
    fn grow_for(&self, task: Task, slot: Arc<WorkerSlot>) -> Result<(), Rejected> {
        let refusal = self.start_worker(slot).err();
        let rejection = self.update(|state, effects| {
            state.freed += 1;
            if let Some((slot, error)) = &refusal {
                state.unseat_refused(slot);
                let places = state.workers.len().saturating_add(state.settings.queue_capacity);
                if state.workers.len() == 0 || state.occupancy() >= places {
                    state.ended[Outcome::Rejected] += 1;
                    return Some((task, state.no_thread(error)));
                }
            }
            if state.state == PoolState::Stopping {
                return Some((task, state.refuse_as_closed()));
            }
            self.accept(state, task, effects);
            None
        });
        rejection.map_or(Ok(()), |(task, reason)| Err(self.rejected(task, reason)))
    }

    pub(super) fn rejected(&self, task: Task, reason: String) -> Rejected {
        Rejected::new(task, reason).by(Arc::clone(&self.settings().info))
    }

    /// Queues a task that was accepted before, here or by an executor that wraps this pool. No
    /// bound and no policy applies.
    pub(super) fn take_back(&self, task: Task) {
        let is_ours = |task: &Task| task.token().is_some_and(|t| t.state().scheduler() == self.id);
        if task.is_resumed() && is_ours(&task) {
            return self.update(|state, effects| self.requeue(state, task, effects));
        }
        let Some(task) = task.leave_host().filter(Task::is_live) else { return };
        let refused = self.update(|state, effects| {
            state.offered += 1;
            if !state.is_running() {
                return Some((task, state.refuse_as_closed()));
            }
            self.accept(state, task, effects);
            None
        });
        drop(refused.map(|(task, reason)| self.rejected(task, reason)));
    }

    /// Accepts a task that its gate holds back. It takes no place, so only `max_in_flight` bounds
    /// it, and no policy can make room for it or run it.
    pub(super) fn hold(&self, claim: Claim) -> Result<(), Rejected> {
        let held = self.update(|state, _: &mut Effects| {
            state.offered += 1;
            if !state.is_running() {
                return Err((claim, state.refuse_as_closed(), false));
            }
            let occupancy = state.occupancy();
            if state.flight_room(occupancy) == 0 {
                state.overflowed += 1;
                let discard = matches!(
                    state.settings.rejection_policy,
                    RejectionPolicy::Discard | RejectionPolicy::DiscardOldest
                );
                return Err((claim, state.refuse_as_full(), discard));
            }
            let parked = claim.park_on(self.id);
            state.parked.insert(&parked.cell, Reason::Held);
            Ok(parked)
        });
        match held {
            Ok(parked) => parked.settle(),
            Err((claim, reason, discard)) => {
                let rejected = self.rejected(Token::new(claim, 0).into(), reason);
                if !discard {
                    return Err(rejected);
                }
                rejected.seen();
            }
        }
        Ok(())
    }
}
