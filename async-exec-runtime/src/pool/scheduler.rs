//! What a pool does for a task after it has accepted it: parking, waking, and lending a task to a
//! thread that cancels, joins or runs it.

use std::sync::Arc;
use std::sync::atomic::Ordering::Acquire;
use std::task::{Poll, Waker};

use super::config::hooks::TaskHooks;
use super::queue::Entry;
use super::queue::tail::{Pusher, SLOTS};
use super::shared::{Effects, Shared};
use super::state::State;
use super::worker;
use crate::failure::{ExecutorInfo, Outcome};
use crate::task::raw::id_of;
use crate::task::scheduler::{Counters, Scheduler};
use crate::task::state::{Claimant, ExecutorId, OVERDUE, OWNED, Snapshot, Status};
use crate::task::{Claim, Ending, Missed, TaskRef, Token, complete, current};

impl Counters for Shared {
    fn info(&self) -> Option<Arc<ExecutorInfo>> {
        Some(Arc::clone(&self.state.lock().config.info))
    }

    fn disown(&self, task: &TaskRef) {
        self.owned.remove(task);
    }

    fn count(&self, outcome: Outcome) {
        self.state.lock().counts.end_inline(outcome);
    }

    fn done(&self) {
        self.update(|state, _| state.counts.finish_inline());
    }
}

impl Scheduler for Shared {
    fn id(&self) -> ExecutorId {
        self.id
    }

    fn is_stopping(&self) -> bool {
        self.hints.is_stopping.load(Acquire)
    }

    fn schedule(&self, task: TaskRef, before: Snapshot) {
        self.push_woken(Token::woken(task, before), before.status());
    }

    fn adopt(&self, claim: &Claim) -> bool {
        self.update(|state, effects| {
            if !state.lifecycle.is_terminating() {
                state.make_inline(claim, effects);
            }
            !state.lifecycle.is_terminating()
        })
    }

    fn run_inline(self: Arc<Self>, mut claim: Claim) {
        let (config, scheduler): (_, Arc<dyn Scheduler>) = (self.config(), self.clone());
        current::inline_for(&scheduler, || {
            match poll(&mut claim, &config.task_hooks, Claim::poll_inline) {
                Poll::Ready(ending) => drop(claim.complete(ending, &*self)),
                Poll::Pending => {
                    let missed =
                        self.update(|state, _| self.park_under_lock(state, claim, Status::Inline));
                    self.after_park(missed);
                }
            }
        });
    }

    fn help(&self, task: &TaskRef, waker: Option<&Waker>) -> Option<Claim> {
        self.update(|state, effects| {
            if state.lifecycle.is_paused() {
                waker.inspect(|waker| state.lifecycle.wake_on_resume(waker));
                return None;
            }
            if state.config.one_task_per_thread && state.capacity().queued() == 0 {
                return None;
            }
            let claim = Claim::take(Arc::clone(task), Claimant::Helper(self.id))?;
            state.make_inline(&claim, effects);
            Some(claim)
        })
    }
}

/// Polls the body between the hooks, unless it is cancelled or its gate is shut.
#[inline]
pub(super) fn poll(
    claim: &mut Claim,
    hooks: &TaskHooks,
    poll: impl FnOnce(&mut Claim) -> Poll<Ending>,
) -> Poll<Ending> {
    let failure = |polled: &Poll<Ending>| match polled {
        Poll::Ready(ending) => ending.failure(),
        Poll::Pending => None,
    };
    claim
        .check_before_poll()
        .unwrap_or_else(|| hooks.around(claim.header().function, || poll(claim), failure))
}

impl State {
    /// Counts a task that has just been claimed as inline, whatever it was before.
    pub(super) fn make_inline(&mut self, claim: &Claim, effects: &mut Effects) {
        let status = claim.state().status();
        self.counts.shift(status, Status::Inline);
        if status == Status::Scheduled {
            self.leave_dead_token(effects);
        } else if let Some(number) = self.waiters.number_of(id_of(&**claim.task())) {
            let token = self.waiters.remove(number).map(|waiter| effects.dismiss(waiter));
            effects.rare().to_drop.push(Box::new(token));
        }
    }

    /// Dead tokens are freed once they are half of the queue, even if no worker comes to skip them.
    fn leave_dead_token(&mut self, effects: &mut Effects) {
        self.queue.add_stale(1);
        if self.queue.stale() % SLOTS as i64 == 0
            && self.load().stale > SLOTS.max(self.queue.len() / 2)
        {
            effects.rare().to_drop.push(Box::new(self.queue.remove_dead()));
        }
    }
}

impl Shared {
    /// Parks a task. `number` orders it among those that have not started. The caller must count the
    /// move, and then call `after_park`.
    #[inline]
    pub(super) fn park(&self, claim: Claim, number: u64) -> Missed {
        if !claim.state().has(OWNED) {
            self.owned.insert(claim.task(), number);
        }
        claim.park_on(self.id, OWNED)
    }

    pub(super) fn park_under_lock(&self, state: &mut State, claim: Claim, from: Status) -> Missed {
        // It brings one more into flight, which the credit did not allow for.
        state.queue.revoke_credit();
        state.counts.shift(from, claim.parked_status());
        let number = self.writer.waits.begin();
        self.writer.waits.end();
        self.park(claim, number)
    }

    /// `stop` raises its flag and then reads the owned tasks, so it finds this one or is seen here.
    #[inline]
    pub(super) fn after_park(&self, missed: Missed) {
        if self.is_stopping() {
            let is_draining = self.state.lock().lifecycle.is_draining();
            complete::cancel(&missed.task, if is_draining { OVERDUE } else { 0 });
        }
        missed.catch_up();
    }

    /// Queues a task that was parked with this status. No bound and no policy applies.
    #[inline]
    pub(super) fn push_woken(&self, token: Token, from: Status) {
        if token.priority() != 0 {
            return self.push_under_lock(token.into(), from);
        }
        let token =
            if from == Status::Suspended { worker::run_next(self, token) } else { Some(token) };
        token.into_iter().for_each(|token| self.push_accepted(token.into(), from));
    }

    #[inline]
    pub(super) fn push_accepted(&self, entry: Entry, from: Status) {
        let Some((slot, tail)) = self.writer.reserve(Pusher::Wake) else {
            return self.push_under_lock(entry, from);
        };
        if from == Status::Waiting {
            self.writer.waits.end();
        }
        slot.fill(entry);
        if tail.needs_worker() {
            self.update_in_wake(|state| {
                // Credit spares the next wakes the question of whether they need a new thread.
                if state.workers.sleepers().is_empty() {
                    state.renew_credit();
                }
            });
        }
    }

    #[inline(never)]
    fn push_under_lock(&self, entry: Entry, from: Status) {
        self.update_in_wake(|state| {
            state.counts.shift_to_queue(from);
            state.queue.push(entry);
        });
    }
}
