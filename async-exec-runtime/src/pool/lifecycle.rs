//! Changing a pool as a whole: reconfiguring, pausing, shutting down, terminating.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, Release};

use super::config::Changes;
use super::config::Config;
use super::config::PoolBuilder;
use super::config::hooks;
use super::shared::{Effects, Shared};
use super::state::State;
use crate::base::error::Error;
use crate::base::log;
use crate::base::sync::Deadline;
use crate::executor::exit::Unfinished;
use crate::executor::{Load, PoolState};
use crate::failure::{Cause, Outcome};
use crate::task::cell::{self, CellRef, Claim};
use crate::task::scheduler::{self, Counters, Scheduler};
use crate::task::state::{HELD, OVERDUE, Right};
use crate::task::{Ending, Job, Task, Token, complete, current};

impl Shared {
    /// Replaces the settings with what `edit` makes of them. It is called again if another change
    /// comes between.
    pub(super) fn reconfigure(
        &self,
        edit: impl Fn(&PoolBuilder) -> PoolBuilder,
    ) -> Result<Changes, Error> {
        loop {
            let old = self.settings();
            let mut given = edit(&old.given);
            let carriers = std::mem::take(&mut given.carriers);
            let new = Arc::new(Config::new(given)?);
            if self.update(|state, effects| self.swap_settings(state, &old, &new, effects)) {
                carriers.into_iter().for_each(|carrier| self.carriers.push(carrier));
                let warning = new.warning().filter(|new| Some(new) != old.warning().as_ref());
                warning.into_iter().chain(self.prestart().err()).for_each(|text| log::warn(&text));
                let changes = Changes::between(&old, &new);
                #[cfg(feature = "monitor")]
                super::config::history::record(new.name(), &changes);
                return Ok(changes);
            }
        }
    }

    fn swap_settings(
        &self,
        state: &mut State,
        old: &Arc<Config>,
        new: &Arc<Config>,
        effects: &mut Effects,
    ) -> bool {
        if !Arc::ptr_eq(&state.settings, old) {
            return false;
        }
        state.queue.fifo.revoke();
        state.settings = Arc::clone(new);
        state.thread_refused_at = None;
        self.revision.fetch_add(1, Release);
        rouse_all(state, effects);
        true
    }

    pub(super) fn set_paused(&self, paused: bool) {
        self.update(|state, effects| set_paused(state, paused && state.is_running(), effects));
    }

    pub(super) fn begin_drain(&self) {
        self.update(|state, effects| {
            state.closed_by_guard = true;
            set_paused(state, false, effects);
        });
    }

    pub(super) fn shutdown(&self, by_guard: bool) {
        self.update(|state, effects| close(state, by_guard, effects));
    }

    /// Cancels all that has started, and gives back the rest, off the state.
    pub(super) fn stop(&self, by_guard: bool) -> Vec<Task> {
        let (queued, held, aside) = self.update(|state, effects| {
            close(state, by_guard, effects);
            if state.state == PoolState::ShuttingDown {
                state.state = PoolState::Stopping;
            }
            self.is_stopping.store(true, Release);
            let (queued, aside) = (self.empty_queue(state, effects), state.parked.cells());
            // Claimed here, or ending one task could release the next to a worker.
            let held = aside.iter().filter_map(|cell| self.claim_if_held(state, cell, effects));
            (queued, held.collect::<Vec<_>>(), aside)
        });
        let (doomed, unstarted): (_, Vec<_>) =
            queued.into_iter().partition(|task| by_guard || task.has_started());
        let mut unstarted: Vec<_> =
            unstarted.into_iter().filter_map(|t| self.hand_back(t)).collect();
        for claim in held {
            if by_guard {
                claim.end(Ending::Lost(complete::cancellation(true)), self);
            } else {
                unstarted.push(self.hand_back_guest(claim));
            }
        }
        self.abort_all(doomed, || complete::cancellation(by_guard));
        // Those just handed back are no longer ours to cancel.
        let ours = aside.iter().filter(|cell| cell.header().state.load().scheduler() == self.id);
        ours.for_each(|cell| complete::cancel(cell, if by_guard { OVERDUE } else { 0 }));
        unstarted
    }

    fn claim_if_held(
        &self,
        state: &mut State,
        cell: &CellRef,
        effects: &mut Effects,
    ) -> Option<Claim> {
        cell.header().state.load().has(HELD).then_some(())?;
        let (claim, _) = Claim::take(Arc::clone(cell), Right::Idle)?;
        self.make_guest(state, cell::key_of(&**cell), effects);
        Some(claim)
    }

    /// Takes out every task that waits for a thread or for room, but for blocked callers' own. A
    /// unit counts as a guest from here on. A cell stays on the state until it is claimed.
    pub(super) fn empty_queue(&self, state: &mut State, effects: &mut Effects) -> Vec<Task> {
        state.queue.fifo.revoke();
        let mut tasks: Vec<_> = std::iter::from_fn(|| state.queue.pop()).collect();
        let units = tasks.iter().filter(|task| task.token().is_none()).count();
        state.freed += units as u64;
        state.inline_tasks += units;
        self.dead.fetch_sub((tasks.len() - units).cast_signed(), Relaxed);
        state.queue.fifo.trim();
        let alone = state.parked.wait_list().filter(|(_, waiter)| waiter.caller.is_none());
        let alone: Vec<_> = alone.map(|(number, _)| number).collect();
        for waiter in alone.into_iter().filter_map(|number| state.parked.leave_lobby(number)) {
            tasks.push(waiter.task);
            effects.rare().timeouts.extend(waiter.timeout);
        }
        tasks
    }

    /// Ends tasks from `empty_queue`.
    pub(super) fn abort_all(&self, tasks: Vec<Task>, cause: impl Fn() -> Cause) {
        for task in tasks {
            match task.0 {
                Job::Unit(mut unit) => unit.end(Some(cause()), self),
                Job::Cell(token) => Task::from(token).abort(cause(), None),
            }
        }
    }

    /// Takes a task from `empty_queue` off the state.
    fn hand_back(&self, task: Task) -> Option<Task> {
        let claim = match task.0 {
            Job::Unit(unit) => unit.into_cell(),
            Job::Cell(token) => token.claim().filter(|claim| self.adopt(claim))?,
        };
        Some(self.hand_back_guest(claim))
    }

    pub(super) fn hand_back_guest(&self, claim: Claim) -> Task {
        claim.header().set_executor(self.info());
        let priority = claim.header().priority();
        let task = Token::new(claim, priority).into();
        self.count(Outcome::Rejected);
        self.release();
        task
    }

    /// Called once, by whoever left the pool shut down with no task and no thread.
    pub(super) fn terminate(&self) {
        let scheduler: Arc<dyn Scheduler> = self.this();
        let hook = self.settings().given.on_terminated.clone();
        current::as_guest(&scheduler, || hooks::call("an `on_terminated` hook", hook.as_ref()));
        let mut state = self.state.lock();
        // What a custom policy still holds is no longer this pool's.
        state.ended[Outcome::Rejected] += state.parked.lent as u64;
        let lent = std::mem::take(&mut state.parked);
        state.state = PoolState::Terminated;
        drop(state);
        self.terminated.notify_all();
        scheduler::unregister(self.id);
        drop(lent);
    }

    pub(super) fn await_termination(&self, deadline: Deadline) -> bool {
        // The pool cannot terminate while one of its own tasks or hooks waits for that.
        let is_own = current::tasks_on_stack(self.id) > 0;
        let deadline = if is_own { Deadline::after(std::time::Duration::ZERO) } else { deadline };
        let is_terminated = |state: &State| state.state == PoolState::Terminated;
        is_terminated(&self.terminated.wait_until(self.state.lock(), deadline, is_terminated))
    }

    pub(super) fn load(&self) -> Load {
        let mut state = self.state.lock();
        let unfinished = state.unfinished();
        let has_no_other_thread = state.settings.max_threads == 1 && current::is_worker_of(self.id);
        let stuck_behind_caller =
            if has_no_other_thread { usize::MAX } else { current::tasks_on_stack(self.id) };
        Load { submitted: state.submitted(), unfinished, stuck_behind_caller }
    }
}

impl Unfinished for Shared {
    fn unfinished(&self) -> Option<usize> {
        let mut state = self.state.try_lock()?;
        // A drain has reported what it left running.
        let is_reported = state.closed_by_guard && state.state == PoolState::Stopping;
        let count = if is_reported { 0 } else { state.unfinished() - state.ending_guests };
        Some(count.saturating_sub(current::tasks_on_stack(self.id)))
    }
}

fn close(state: &mut State, by_guard: bool, effects: &mut Effects) {
    state.closed_by_guard |= by_guard;
    if state.is_running() {
        state.queue.fifo.revoke();
        state.state = PoolState::ShuttingDown;
        set_paused(state, false, effects);
        let blocked = state.parked.wait_list().filter_map(|(_, waiter)| waiter.caller.clone());
        effects.rare().callers.extend(blocked);
    }
}

fn set_paused(state: &mut State, paused: bool, effects: &mut Effects) {
    if std::mem::replace(&mut state.is_paused, paused) && !paused {
        effects.rare().joiners.append(&mut state.paused_joiners);
        rouse_all(state, effects);
    }
}

/// Makes idle workers look at the state again.
fn rouse_all(state: &State, effects: &mut Effects) {
    effects.rare().roused.extend(state.workers.sleepers.iter().cloned());
}
