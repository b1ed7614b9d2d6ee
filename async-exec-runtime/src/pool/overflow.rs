//! The rejection policies at work: a decision under the lock, carried out after it.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::time::Duration;

use super::ThreadPool;
use super::config::{CustomPolicy, RejectionPolicy};
use super::parked::{Reason, Waiter};
use super::shared::{Effects, Shared};
use super::state::State;
use crate::base::signal::Signal;
use crate::base::sync::Deadline;
use crate::base::timer::{Action, Timer};
use crate::base::unwind::contain;
use crate::executor::Rejected;
use crate::failure::{Cause, Outcome};
use crate::task::cell::Claim;
use crate::task::scheduler::{Counters, Scheduler};
use crate::task::state::RESOLVED;
use crate::task::{Ending, Entry, Task, Token, current};

/// Whether the caller may be made to wait, or to run the task.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Caller {
    Patient,
    Hurried,
}

pub(super) enum Overflow {
    Reject(Task, String),
    Discard(Task, String),
    /// This and the next two count as inline_tasks already.
    RunHere(Task),
    RunOnNewThread(Task),
    Lend(Task, CustomPolicy),
    /// The caller waits with the waiter of this number.
    Wait(u64, Arc<Signal>, Duration),
    /// The async body of this number waits alone.
    Leave(u64, Duration),
}

impl Shared {
    pub(super) fn overflow(
        &self,
        state: &mut State,
        task: Task,
        caller: Caller,
        effects: &mut Effects,
    ) -> Overflow {
        state.overflowed += 1;
        let is_patient = caller == Caller::Patient;
        let is_own_worker = current::is_worker_of(self.id);
        let run = match &state.settings.rejection_policy {
            RejectionPolicy::Discard => return Overflow::Discard(task, state.refuse_as_full()),
            RejectionPolicy::DiscardOldest => return self.discard_oldest(state, task, effects),
            &RejectionPolicy::Block(timeout) if is_patient && !is_own_worker => {
                return self.send_to_lobby(state, task, timeout);
            }
            _ if state.is_paused => Err(task),
            RejectionPolicy::CallerRuns | RejectionPolicy::Block(_) if is_patient => {
                Ok(Overflow::RunHere(task))
            }
            RejectionPolicy::NewThread => Ok(Overflow::RunOnNewThread(task)),
            RejectionPolicy::Custom(policy) => Ok(Overflow::Lend(task, policy.clone())),
            _ => Err(task),
        };
        state.inline_tasks += usize::from(run.is_ok());
        run.unwrap_or_else(|task| Overflow::Reject(task, state.refuse_as_full()))
    }

    fn discard_oldest(&self, state: &mut State, task: Task, effects: &mut Effects) -> Overflow {
        state.queue.fifo.set_halted(true);
        let (occupancy, live) = (state.occupancy(), self.live(state));
        let queued = state.queued(occupancy, live);
        let reason = state.refuse_as_full();
        let oldest = (queued > 0).then(|| state.queue.remove_oldest(live.saturating_sub(queued)));
        let Some(oldest) = oldest.flatten() else { return Overflow::Discard(task, reason) };
        self.accept(state, task, effects);
        match oldest.unlist() {
            Ok(oldest) => {
                state.freed += 1;
                Overflow::Discard(oldest, format!("a newer task took its place: {reason}"))
            }
            // A canceller came first. It frees the place, and counts the task.
            Err(dead) => {
                state.ended[Outcome::Rejected] -= 1;
                self.dead.fetch_sub(1, Relaxed);
                Overflow::Discard(dead, reason)
            }
        }
    }

    fn send_to_lobby(&self, state: &mut State, task: Task, timeout: Duration) -> Overflow {
        let Some(token) = task.token().filter(|token| token.is_async()) else {
            let signal = Arc::new(Signal::default());
            // The task's own `timeout` ends the wait too.
            let wake_caller =
                |token: &Token| token.cell().header().add_observer(Arc::clone(&signal).into());
            if task.token().map(wake_caller).is_some_and(|state| state.has(RESOLVED)) {
                signal.raise();
            }
            let number = state.parked.enter_lobby(task, Some(Arc::clone(&signal)));
            return Overflow::Wait(number, signal, timeout);
        };
        if state.parked.async_visitors >= state.settings.max_in_flight {
            return Overflow::Reject(task, state.refuse_as_full());
        }
        if matches!(token.enter(self.id), Entry::Dead) {
            state.ended[Outcome::Cancelled] += 1;
            return Overflow::Discard(task, String::new());
        }
        Overflow::Leave(state.parked.enter_lobby(task, None), timeout)
    }

    /// Takes a waiter out of the wait_list as rejected, unless it has been admitted.
    fn turn_away(&self, number: u64, waited: Duration) -> Result<(), Rejected> {
        let refused = self.update(|state, effects| {
            let Waiter { task, caller, timeout } = state.parked.leave_lobby(number)?;
            effects.rare().timeouts.extend(timeout);
            if caller.is_some() && !task.is_live() {
                state.ended[Outcome::Cancelled] += 1;
                effects.rare().dead.push(task);
                return None;
            }
            let reason = if state.is_running() || caller.is_none() {
                format!("no room after {waited:?}: {}", state.refuse_as_full())
            } else {
                state.refuse_as_closed()
            };
            // An async waiter is on the state, and is counted when it ends.
            state.ended[Outcome::Rejected] -= u64::from(caller.is_none());
            Some((task, reason))
        });
        refused.map_or(Ok(()), |(task, reason)| Err(self.rejected(task, reason)))
    }

    fn time_visitor(&self, number: u64, timeout: Duration) {
        let pool: Weak<Self> = Arc::downgrade(&self.this());
        let expire = move || drop(pool.upgrade().map(|pool| pool.turn_away(number, timeout)));
        let mut timer_handle = Timer::real().after(timeout, Action::Run(Box::new(expire)));
        if let Some(waiter) = self.state.lock().parked.waiter(number) {
            waiter.timeout = timer_handle.take();
        }
    }

    /// Claims a task that already counts as a guest.
    fn claim_guest(&self, task: Task) -> Option<Claim> {
        let token = task.into_token();
        // Not on the state until claimed, so that a canceller does not look for it in the queue.
        let claim = token.claim();
        match &claim {
            Some(claim) => claim.set_host(self.id),
            None => {
                self.count(Outcome::Cancelled);
                self.release();
            }
        }
        claim
    }

    fn run_on_new_thread(&self, task: Task) -> Result<(), Rejected> {
        let Some(claim) = self.claim_guest(task) else { return Ok(()) };
        let guest = Guest(self.this(), Some(claim));
        self.start_thread(guest, Guest::run).map_err(|(mut guest, error)| {
            let claim = guest.1.take().expect("the guest has not run");
            let task = self.hand_back_guest(claim);
            let reason = self.state.lock().no_thread(&error);
            self.rejected(task, reason)
        })
    }

    /// Keeps the task on the state, so that it counts by whatever the policy does with it.
    fn lend(&self, task: Task) -> Option<Task> {
        let token = task.into_token();
        self.update(|state, _| {
            state.inline_tasks -= 1;
            match token.enter(self.id) {
                Entry::Dead => state.ended[Outcome::Cancelled] += 1,
                _ => state.parked.insert(token.cell(), Reason::Lent),
            }
        });
        token.is_live().then(|| token.into())
    }
}

/// A task on its way to a temporary thread.
struct Guest(Arc<Shared>, Option<Claim>);

impl Guest {
    fn run(mut self) {
        if let Some(claim) = self.1.take() {
            Arc::clone(&self.0).run_guest(claim);
        }
    }
}

impl Drop for Guest {
    fn drop(&mut self) {
        if let Some(claim) = self.1.take() {
            let cause = Cause::rejected("the thread factory dropped its thread");
            claim.end(Ending::Lost(cause), &*self.0);
        }
    }
}

impl ThreadPool {
    pub(super) fn carry_out(&self, overflow: Overflow) -> Result<(), Rejected> {
        let shared = self.shared();
        match overflow {
            Overflow::Reject(task, reason) => return Err(shared.rejected(task, reason)),
            Overflow::Discard(task, reason) => drop(shared.rejected(task, reason).seen()),
            Overflow::RunHere(task) => {
                if let Some(claim) = shared.claim_guest(task) {
                    shared.this().run_guest(claim);
                }
            }
            Overflow::RunOnNewThread(task) => return shared.run_on_new_thread(task),
            Overflow::Lend(task, policy) => return self.consult(task, policy),
            Overflow::Wait(number, signal, timeout) => {
                signal.wait(Deadline::after(timeout));
                return shared.turn_away(number, timeout);
            }
            Overflow::Leave(number, timeout) => shared.time_visitor(number, timeout),
        }
        Ok(())
    }

    fn consult(&self, task: Task, policy: CustomPolicy) -> Result<(), Rejected> {
        let Some(task) = self.shared().lend(task) else { return Ok(()) };
        let decided = contain("a rejection policy", move || policy.0(task, self));
        let Some(Err(mut rejected)) = decided else { return Ok(()) };
        *rejected.task() = rejected.task().take().and_then(Task::leave_host);
        Err(rejected.by(Arc::clone(&self.shared().settings().info)))
    }
}
