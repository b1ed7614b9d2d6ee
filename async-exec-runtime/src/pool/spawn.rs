//! Starting workers, and putting things right when the system refuses one.

use std::io;
use std::sync::Arc;

use super::config::{Config, factory};
use super::shared::{Effects, Shared};
use super::state::State;
use super::worker;
use super::workers::{Retry, WorkerSlot};
use crate::base::spare::Group;
use crate::base::{log, timer};
use crate::failure::Cause;

/// A worker on its way to a thread.
struct UnstartedWorker(Option<(Arc<Shared>, Arc<WorkerSlot>)>);

impl UnstartedWorker {
    fn run(mut self) {
        if let Some((pool, slot)) = self.0.take() {
            pool.state.lock().workers.forget_refusals();
            worker::work(pool, slot);
        }
    }
}

impl Drop for UnstartedWorker {
    fn drop(&mut self) {
        if let Some((pool, slot)) = self.0.take() {
            pool.do_without(&slot, &io::Error::other("the thread factory dropped the thread"));
        }
    }
}

impl State {
    /// Gives the reason. If the pool has another thread, it asks again later, and not before.
    pub(super) fn refuse_worker(
        &mut self,
        slot: &Arc<WorkerSlot>,
        error: &io::Error,
        effects: &mut Effects,
    ) -> String {
        // The credit that is out was given with this thread counted in.
        self.queue.revoke_credit();
        let reason = self.why_no_thread(error);
        effects.rare().retry = self.workers.refuse(slot).map(|retry| (retry, reason.clone()));
        reason
    }
}

impl Shared {
    /// `factory::start`, with this pool's factory, stack size and next name.
    pub(super) fn start_thread<W: Send + 'static>(
        &self,
        work: W,
        body: fn(W),
    ) -> Result<(), (W, io::Error)> {
        let (exit, mut state) = (Arc::default(), self.state.lock());
        let (number, config) = (state.workers.add_thread(&exit), Arc::clone(&state.config));
        drop(state);
        let (name, given) = (format!("{}{number}", config.thread_name_prefix), &config.given);
        factory::start(
            given.thread_factory.as_ref(),
            name,
            given.settings.stack_size,
            exit,
            work,
            body,
        )
    }

    /// On a refusal, the caller must call `refuse_worker`.
    pub(super) fn start_worker(&self, slot: &Arc<WorkerSlot>) -> io::Result<()> {
        let worker = UnstartedWorker(Some((self.this(), Arc::clone(slot))));
        self.start_thread(worker, UnstartedWorker::run).map_err(|(mut unused, error)| {
            unused.0 = None;
            error
        })
    }

    /// For a thread that no caller waits for, and so no caller can be told about.
    pub(super) fn start_worker_for_backlog(&self, slot: Arc<WorkerSlot>) {
        if let Err(error) = self.start_worker(&slot) {
            self.do_without(&slot, &error);
        }
    }

    /// With no thread left, queued tasks would wait for ever, so they are rejected.
    fn do_without(&self, slot: &Arc<WorkerSlot>, error: &io::Error) {
        let (reason, stranded) = self.update(|state, effects| {
            let reason = state.refuse_worker(slot, error, effects);
            let is_hopeless = state.workers.len() == 0 && !state.lifecycle.is_paused();
            (reason, is_hopeless.then(|| state.empty_queue(effects)))
        });
        for job in stranded.into_iter().flatten() {
            job.into_claim().abort_inline(Cause::rejected(reason.clone()), self.this());
        }
    }

    pub(super) fn ask_again_later(&self, Retry { wait, is_first }: Retry, reason: &str) {
        if is_first {
            log::warn(&format!("{reason}. It will ask again"));
        }
        let (pool, group) = (Arc::downgrade(&self.this()), Group::of("pool", self));
        let retry = move || drop(pool.upgrade().inspect(|pool| pool.ask_again()));
        timer::run_after(wait, move || timer::hand_off(group, retry));
    }

    fn ask_again(&self) {
        let owed = self.update(|state, _| {
            state.workers.allow_retry();
            let is_owed =
                state.lifecycle.is_running() && state.workers.len() < state.config.core_threads;
            is_owed.then(|| state.workers.add())
        });
        owed.into_iter().for_each(|slot| self.start_worker_for_backlog(slot));
        if self.state.lock().workers.may_ask_for_thread() {
            // A refusal plans the next try.
            drop(self.prestart());
        }
    }

    /// Starts the core threads that are missing, if the configuration asks for that.
    pub(super) fn prestart(&self) -> Result<(), String> {
        let add = |state: &mut State, _: &mut _| {
            let Config { prestart, core_threads, .. } = *state.config;
            let is_wanted =
                prestart && state.lifecycle.is_running() && state.workers.len() < core_threads;
            is_wanted.then(|| state.workers.add())
        };
        // Counted beforehand, because threads may time out as fast as they start.
        for _ in 0..self.config().core_threads {
            let Some(slot) = self.update(add) else { break };
            self.start_worker(&slot).map_err(|error| {
                self.update(|state, effects| state.refuse_worker(&slot, &error, effects))
            })?;
        }
        Ok(())
    }
}
