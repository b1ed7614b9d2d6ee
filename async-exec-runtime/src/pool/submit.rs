//! The one way into a pool: with credit and no lock, or else under the lock.

use std::sync::Arc;

use super::overflow::Decision;
use super::permit;
use super::queue::Entry;
use super::queue::tail::Pusher;
use super::shared::{Effects, Shared};
use super::state::State;
use super::workers::WorkerSlot;
use crate::executor::{Caller, Rejected};
use crate::task::state::Status;
use crate::task::{Claim, Job, Missed, Unit};

impl Shared {
    /// Takes the unit, if there is credit for it.
    #[inline]
    pub(super) fn submit_unit_with_credit(&self, unit: &mut Unit) -> bool {
        let Some((slot, tail)) = self.writer.reserve(Pusher::Call) else { return false };
        slot.fill(Entry::Unit(unit.take()));
        if tail.needs_worker() {
            self.notify();
        }
        true
    }

    /// Gives the task back if there is no credit for it.
    #[inline]
    pub(super) fn submit_cell_with_credit(&self, claim: Claim) -> Result<(), Claim> {
        if claim.parked_status() == Status::Waiting {
            if !self.writer.tail.take_credit() {
                return Err(claim);
            }
            self.after_park(self.park(claim, self.writer.waits.begin()));
            return Ok(());
        }
        if claim.task().gate().is_some_and(|gate| gate.priority() != 0) {
            return Err(claim);
        }
        let Some((slot, tail)) = self.writer.reserve(Pusher::Call) else { return Err(claim) };
        let (token, missed) = claim.into_token(self.id, Status::Scheduled);
        slot.fill(token.into());
        if tail.needs_worker() {
            self.notify();
        }
        missed.into_iter().for_each(Missed::catch_up);
        Ok(())
    }

    pub(super) fn decide(&self, job: Job, caller: Caller) -> Decision {
        let has_permit = caller == Caller::MayWait && permit::take(self.id);
        self.update(|state, effects| {
            state.counts.offer();
            if has_permit {
                state.counts.unreserve();
            }
            if !state.lifecycle.is_running() {
                return state.refuse(job, state.why_closed(), Decision::Reject);
            }
            state.queue.revoke_credit();
            let load = state.load();
            state.check_recovery(load);
            let (capacity, is_first) = (state.capacity_under(load), state.waiters.is_empty());
            // A call that only waits may pass blocked tasks, which need a thread, but no reserver.
            let may_park = has_permit || capacity.flight_room() > state.waiters.reservers();
            let decision = if job.must_wait() && may_park {
                Decision::Parked(self.park_under_lock(state, job.into_claim(), Status::Outside))
            } else if job.must_wait() {
                return self.overflow(state, load, job, caller, effects);
            } else if has_permit || caller == Caller::Waker || (is_first && capacity.room() > 0) {
                self.enqueue(state, job, caller, effects);
                Decision::Accepted
            } else if is_first && capacity.can_schedule() {
                state.counts.shift(Status::Outside, Status::Scheduled);
                return Decision::StartThread(job, state.workers.add());
            } else {
                return self.overflow(state, load, job, caller, effects);
            };
            state.renew_credit();
            decision
        })
    }

    pub(super) fn enqueue(
        &self,
        state: &mut State,
        job: Job,
        caller: Caller,
        effects: &mut Effects,
    ) {
        state.counts.shift_to_queue(Status::Outside);
        match job {
            Job::Unit(unit) => state.queue.push(Entry::Unit(unit)),
            Job::Cell(claim) => {
                let (mut token, missed) = claim.into_token(self.id, Status::Scheduled);
                token.is_woken = caller == Caller::Waker;
                state.queue.push(token.into());
                effects.catch_up(missed);
            }
        }
    }

    /// The task counts as scheduled while the thread starts, and joins the queue afterwards. So a
    /// refusal can give this very task back, and the new thread takes the oldest one.
    pub(super) fn start_thread_for(&self, job: Job, slot: Arc<WorkerSlot>) -> Decision {
        let refusal = self.start_worker(&slot).err();
        self.update(|state, effects| {
            state.queue.revoke_credit();
            state.counts.shift(Status::Scheduled, Status::Outside);
            if let Some(error) = &refusal {
                let reason = state.refuse_worker(&slot, error, effects);
                let bound = state.workers.len().saturating_add(state.queue_capacity());
                if state.workers.len() == 0 || state.load().scheduled >= bound {
                    return state.refuse(job, reason, Decision::Reject);
                }
            }
            if state.lifecycle.is_stopping() {
                return state.refuse(job, state.why_closed(), Decision::Reject);
            }
            self.enqueue(state, job, Caller::MayWait, effects);
            Decision::Accepted
        })
    }

    pub(super) fn rejected(&self, job: Job, reason: String) -> Rejected {
        Rejected::of(job.into_claim(), reason, Arc::clone(&self.config().info))
    }
}
