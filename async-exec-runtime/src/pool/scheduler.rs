//! What a pool does for a task after it has accepted it: parking, waking, and lending a task to a
//! thread that cancels, joins or runs it.

use std::sync::Arc;
use std::sync::atomic::Ordering::Acquire;
use std::task::{Poll, Waker};

use super::config::RejectionPolicy;
use super::config::hooks::TaskHooks;
use super::queue::Entry;
use super::queue::tail::{Pusher, SLOTS};
use super::shared::{Effects, Shared};
use super::state::State;
use super::worker;
use crate::base::log;
use crate::base::sync::lock;
use crate::context::{RuntimeRef, blocking};
use crate::failure::{ExecutorInfo, Function, Outcome};
use crate::task::raw::id_of;
use crate::task::scheduler::{Counters, Scheduler};
use crate::task::state::{ASYNC, Claimant, ExecutorId, HELD, OVERDUE, OWNED, Snapshot, Status};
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

    fn run_inline(self: Arc<Self>, claim: Claim) {
        let scheduler: Arc<dyn Scheduler> = self.clone();
        // Even a worker may be inside tokio's `block_on`. Leaving it would cost every nested join.
        let is_worker = current::with_worker(|_| ()).is_some();
        let is_overflow = matches!(claim.found().status(), Status::Outside | Status::Lent);
        let may_leave_tokio = !claim.state().has(ASYNC) && (is_overflow || !is_worker);
        let run = || current::inline_for(&scheduler, || self.poll_inline(claim));
        match (may_leave_tokio, is_worker) {
            (true, _) => blocking::run(run),
            (false, true) => blocking::without_budget(run),
            (false, false) => run(),
        }
    }

    fn help(&self, task: &TaskRef, waker: Option<&Waker>, is_last_resort: bool) -> Option<Claim> {
        self.update(|state, effects| {
            if state.lifecycle.is_paused() {
                waker.inspect(|waker| state.lifecycle.wake_on_resume(waker));
                return None;
            }
            let is_scheduled = task.header().state.load().status() == Status::Scheduled;
            if (is_last_resort || state.config.one_task_per_thread)
                && is_scheduled
                && state.capacity().queued() == 0
            {
                return None;
            }
            let claim = Claim::take(Arc::clone(task), Claimant::Helper(self.id))?;
            state.make_inline(&claim, effects);
            Some(claim)
        })
    }

    fn wake_blocked(&self, task: &TaskRef) {
        self.update_in_wake(|state| state.waiters.check_holder(task));
    }

    fn runtime(&self) -> RuntimeRef {
        self.environment.runtimes.without_caller(true)
    }

    fn set_joined(&self, tasks: &[TaskRef]) {
        if let Some(slot) = worker::own_slot() {
            *lock(&slot.joined) = tasks.iter().map(Arc::downgrade).collect();
        }
    }

    fn set_stalled(&self, joined: Option<&'static Function>) {
        let Some(slot) = worker::own_slot() else { return };
        let mut state = self.state.lock();
        let is_stuck = !state.lifecycle.is_paused() && state.live_entries(state.load()) > 0;
        let joins = state.workers.set_stalled(&slot, joined, is_stuck);
        let name = state.config.name().to_owned();
        drop(state);
        joins.inspect(|joins| {
            log::warn(&format!(
                "pool `{name}`: every worker has slept in a join for 10 seconds while tasks are queued: \
                 {joins}. What they wait for may need a queued task. Add threads, or make these \
                 functions `async` and await the handles"
            ));
        });
    }

    fn replace_worker(&self) {
        if self.state.lock().lifecycle.is_draining() {
            self.add_thread();
        }
    }

    fn watch_worker(&self) -> Box<dyn Fn() -> bool + Send> {
        let slot = worker::own_slot().map(|slot| (slot.counts.ended(), slot));
        Box::new(move || slot.as_ref().is_none_or(|(then, slot)| slot.counts.ended() != *then))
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
    fn poll_inline(&self, mut claim: Claim) {
        let config = self.config();
        if let Poll::Ready(ending) = poll(&mut claim, &config.task_hooks, Claim::poll_inline) {
            return drop(claim.complete(ending, self));
        }
        let (missed, piles_up) = self.update(|state, _| {
            let missed = self.park_under_lock(state, claim, Status::Inline);
            let is_over = || state.load().in_flight() >= config.max_in_flight.saturating_mul(2);
            let piles_up = matches!(config.rejection_policy, RejectionPolicy::CallerRuns)
                && !state.has_piled_up
                && is_over();
            state.has_piled_up |= piles_up;
            (missed, piles_up)
        });
        blocking::guard_wake(|| Arc::clone(&missed.task).waker());
        self.after_park(missed);
        if piles_up {
            log::warn(&format!(
                "pool `{}` has twice its `max_in_flight` of {}. Under `CallerRuns`, a body that suspends or \
                 waits to retry no longer slows its caller, so nothing bounds their number. Use `Block`",
                config.name(),
                config.max_in_flight
            ));
        }
    }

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
        if missed.task.header().state.load().has(HELD) && self.hints.has_blocked.load(Acquire) {
            // Whoever it waits for may be waiting for room.
            let holders = missed.task.gate().map(|gate| gate.holders()).unwrap_or_default();
            let is_blocked =
                |task: &TaskRef| task.header().state.load().status() == Status::Blocked;
            holders.into_iter().filter(is_blocked).for_each(|holder| holder.waker().wake());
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
