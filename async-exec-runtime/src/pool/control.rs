//! Changing a pool as a whole: reconfiguring, pausing, shutting down, terminating.

use std::sync::Arc;
use std::sync::atomic::Ordering::Release;
use std::task::Waker;
use std::time::Duration;

use super::config::{Changes, Config, PoolBuilder, hooks};
use super::shared::{Effects, Shared};
use super::state::State;
use super::worker;
use super::workers::WorkerSlot;
use crate::base::error::Error;
use crate::base::log;
use crate::base::sync::Deadline;
use crate::context::blocking;
use crate::executor::exit::Unfinished;
use crate::executor::{PoolState, Progress};
use crate::failure::{Function, Outcome};
use crate::task::scheduler::{self, Scheduler};
use crate::task::state::{Claimant, OVERDUE, STARTED, Status};
use crate::task::{Claim, Job, Task, TaskRef, complete, current};

impl Shared {
    /// Replaces the configuration with what `edit` makes of it. It is called again if another
    /// change comes between.
    pub(super) fn reconfigure(
        &self,
        edit: impl Fn(&PoolBuilder) -> PoolBuilder,
    ) -> Result<Changes, Error> {
        loop {
            let old = self.config();
            let mut given = edit(&old.given);
            let carriers = std::mem::take(&mut given.carriers);
            let new = Arc::new(Config::new(given)?);
            if self.swap_config(&old, &new) {
                self.environment.runtimes.configure(&self.config().runtime);
                carriers.into_iter().for_each(|carrier| self.environment.carriers.push(carrier));
                let warning = new.warning().filter(|new| Some(new) != old.warning().as_ref());
                warning.into_iter().chain(self.prestart().err()).for_each(|text| log::warn(&text));
                let changes = Changes::between(&old, &new);
                #[cfg(feature = "monitor")]
                super::config::history::record(new.name(), &changes);
                return Ok(changes);
            }
        }
    }

    /// Allows one more thread, for the rest of a drain. It is no change of the user's, to record.
    pub(super) fn add_thread(&self) {
        loop {
            let old = self.config();
            let allowed = if old.auto_size {
                self.state.lock().max_threads()
            } else {
                old.core_threads.max(1)
            };
            let (core, max) = (allowed.saturating_add(1), old.max_threads.saturating_add(1));
            let more = old
                .given
                .overlaid(&PoolBuilder::default().core_threads(core.min(max)).max_threads(max));
            if Config::new(more).map_or(true, |new| self.swap_config(&old, &Arc::new(new))) {
                return;
            }
        }
    }

    fn swap_config(&self, old: &Arc<Config>, new: &Arc<Config>) -> bool {
        self.update(|state, effects| {
            if !Arc::ptr_eq(&state.config, old) {
                return false;
            }
            state.queue.revoke_credit();
            state.set_config(Arc::clone(new));
            state.workers.allow_retry();
            self.hints.revision.fetch_add(1, Release);
            effects.notify_sleepers(state);
            true
        })
    }

    pub(super) fn begin_drain(&self) {
        self.update(|state, effects| {
            state.lifecycle.begin_drain();
            state.resume(effects);
        });
    }

    pub(super) fn shutdown(&self) {
        self.update(State::close);
    }

    /// Cancels all that has started. The rest is cancelled too if it is `overdue`, and else given back.
    pub(super) fn stop(
        &self,
        overdue: bool,
        mut cancelled: impl FnMut(&'static Function),
    ) -> Vec<Task> {
        let (unrun, owned) = self.update(|state, effects| {
            state.close(effects);
            state.lifecycle.advance_to(PoolState::Stopping);
            self.hints.is_stopping.store(true, Release);
            let (mut unrun, owned) = (state.empty_queue(effects), self.owned.to_vec());
            // Claimed here, or ending one task could release the next to a worker.
            unrun.extend(owned.iter().filter_map(|task| state.claim_if_unstarted(task, effects)));
            (unrun, owned)
        });
        let (doomed, unstarted): (Vec<_>, _) = unrun
            .into_iter()
            .map(Job::into_claim)
            .partition(|claim| overdue || claim.state().has(STARTED));
        let unstarted = unstarted.into_iter().map(|claim| self.hand_back(claim)).collect();
        let flags = if overdue { OVERDUE } else { 0 };
        for claim in doomed {
            cancelled(claim.header().function);
            claim.header().state.set(flags);
            claim.abort_inline(complete::cancellation(overdue), self.this());
        }
        // Those just handed back are no longer ours to cancel.
        let ours = owned.iter().filter(|task| task.header().state.load().scheduler() == self.id);
        for task in ours {
            cancelled(task.header().function);
            complete::cancel(task, flags);
        }
        unstarted
    }

    /// Called once, by whoever left the pool shut down with no task and no thread.
    pub(super) fn terminate(&self) {
        let scheduler: Arc<dyn Scheduler> = self.this();
        let hook = self.config().given.on_terminated.clone();
        current::inline_for(&scheduler, || hooks::call("an `on_terminated` hook", hook.as_ref()));
        self.environment.runtimes.close();
        let mut state = self.state.lock();
        // What a custom policy still holds is no longer this pool's.
        (0..state.load().lent).for_each(|_| state.counts.end(Status::Lent, Outcome::Rejected));
        state.lifecycle.advance_to(PoolState::Terminated);
        drop(state);
        self.quiet.notify_all();
        scheduler::unregister(self.id);
        self.owned.to_vec().iter().for_each(|lent| self.owned.remove(lent));
    }

    pub(super) fn await_termination(&self, deadline: Deadline) -> bool {
        self.wait_until(deadline, |state| state.lifecycle.phase() == PoolState::Terminated)
    }

    pub(super) fn await_idle(&self, deadline: Deadline) -> bool {
        self.state.lock().lifecycle.add_idle_waiters(1);
        let is_idle = self.wait_until(deadline, |state| state.load().unfinished() == 0);
        self.state.lock().lifecycle.add_idle_waiters(-1);
        is_idle
    }

    fn wait_until(&self, deadline: Deadline, holds: impl Fn(&State) -> bool) -> bool {
        // Neither can come true while one of the pool's own tasks or hooks waits for it.
        if current::tasks_on_stack(self.id) > 0 {
            return holds(&self.state.lock());
        }
        blocking::wait(|| self.quiet.wait_until(self.state.lock(), deadline, &holds).1)
    }

    /// Shuts down for the drain. Gives the functions of what is unfinished, if that is `overdue`.
    pub(super) fn close(&self, overdue: bool) -> Vec<&'static Function> {
        self.begin_drain();
        self.state.lock().workers.exits().iter().for_each(|exit| exit.expect_wait());
        if !overdue {
            self.shutdown();
            return Vec::new();
        }
        let own = worker::own_slot();
        let is_other =
            |slot: &&Arc<WorkerSlot>| own.as_ref().is_none_or(|own| !Arc::ptr_eq(own, slot));
        let mut functions: Vec<_> = self
            .state
            .lock()
            .workers
            .iter()
            .filter(is_other)
            .filter_map(|slot| slot.function.load())
            .collect();
        self.stop(true, |function| functions.push(function));
        functions
    }

    pub(super) fn await_threads(&self, deadline: Deadline) {
        if self.await_termination(deadline) {
            let (exits, grace) =
                (self.state.lock().workers.exits(), Deadline::after(Duration::from_millis(500)));
            exits.iter().for_each(|exit| exit.wait(grace, deadline));
        }
    }

    pub(super) fn progress(&self) -> Progress {
        let state = self.state.lock();
        let (load, on_this_thread) = (state.load(), current::tasks_on_stack(self.id));
        Progress {
            submitted: state.stats().submitted,
            unfinished: load.unfinished(),
            on_this_thread,
        }
    }
}

impl Unfinished for Shared {
    fn unfinished(&self) -> Option<usize> {
        let state = self.state.try_lock()?;
        if state.config.given.warn_at_exit == Some(false) {
            return Some(0);
        }
        // A drain has reported what it left running.
        let (is_reported, load) =
            (state.lifecycle.is_draining() && state.lifecycle.is_stopping(), state.load());
        let count = if is_reported { 0 } else { load.unfinished() - load.completing };
        Some(count.saturating_sub(current::tasks_on_stack(self.id)))
    }
}

impl State {
    pub(super) fn resume(&mut self, effects: &mut Effects) {
        if let Some(joiners) = self.lifecycle.resume() {
            effects.rare().wakers.extend(joiners);
            effects.notify_sleepers(self);
        }
    }

    fn close(&mut self, effects: &mut Effects) {
        self.queue.revoke_credit();
        self.lifecycle.advance_to(PoolState::ShuttingDown);
        self.resume(effects);
        let blocked = self.waiters.iter().filter_map(|(_, waiter)| waiter.caller.clone());
        effects.rare().wakers.extend(blocked.map(Waker::from));
        effects.rare().user_wakers.extend(self.waiters.take_reservers_wakers());
    }

    /// Takes back every task that waits for a thread or for room, but for blocked callers' own.
    pub(super) fn empty_queue(&mut self, effects: &mut Effects) -> Vec<Job> {
        self.queue.revoke_credit();
        self.queue.set_halted(true);
        let entries: Vec<_> = std::iter::from_fn(|| self.queue.pop()).collect();
        let mut jobs: Vec<_> =
            entries.into_iter().filter_map(|entry| self.take_back(entry, effects)).collect();
        self.queue.trim();
        let alone = self.waiters.iter().filter(|(_, waiter)| waiter.caller.is_none());
        let alone: Vec<_> = alone.map(|(_, waiter)| Arc::clone(waiter.token.task())).collect();
        jobs.extend(alone.iter().filter_map(|task| self.claim_if_unstarted(task, effects)));
        effects.rare().to_drop.push(Box::new(alone));
        jobs
    }

    fn claim_if_unstarted(&mut self, task: &TaskRef, effects: &mut Effects) -> Option<Job> {
        let state = task.header().state.load();
        (!state.has(STARTED) && state.status() != Status::Lent).then_some(())?;
        let claim = Claim::take(Arc::clone(task), Claimant::Canceller)?;
        self.make_inline(&claim, effects);
        Some(Job::Cell(claim))
    }
}
