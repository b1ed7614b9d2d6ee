//! Starting workers, and putting things right when the system refuses one.

use std::io;
use std::sync::Arc;

use super::config::{Config, factory};
use super::shared::Shared;
use super::state::State;
use super::worker;
use super::workers::WorkerSlot;
use crate::base::log;
use crate::failure::Cause;

/// A worker on its way to a thread.
struct UnstartedWorker(Option<(Arc<Shared>, Arc<WorkerSlot>)>);

impl UnstartedWorker {
    fn run(mut self) {
        if let Some((pool, slot)) = self.0.take() {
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
    pub(super) fn refuse_worker(&mut self, slot: &Arc<WorkerSlot>, error: &io::Error) -> String {
        // The credit that is out was given with this thread counted in.
        self.queue.revoke_credit();
        self.workers.refuse(slot);
        self.why_no_thread(error)
    }
}

impl Shared {
    /// `factory::start`, with this pool's factory, stack size and next name.
    pub(super) fn start_thread<W: Send + 'static>(
        &self,
        work: W,
        body: fn(W),
    ) -> Result<(), (W, io::Error)> {
        let mut state = self.state.lock();
        let (number, config) = (state.workers.take_number(), Arc::clone(&state.config));
        drop(state);
        let (name, given) = (format!("{}{number}", config.thread_name_prefix), &config.given);
        factory::start(given.thread_factory.as_ref(), name, given.settings.stack_size, work, body)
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
            let reason = state.refuse_worker(slot, error);
            let is_hopeless = state.workers.len() == 0 && !state.lifecycle.is_paused();
            (reason, is_hopeless.then(|| state.empty_queue(effects)))
        });
        let Some(stranded) = stranded else { return log::warn(&reason) };
        for job in stranded {
            job.into_claim().abort_inline(Cause::rejected(reason.clone()), self.this());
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
            self.start_worker(&slot)
                .map_err(|error| self.update(|state, _| state.refuse_worker(&slot, &error)))?;
        }
        Ok(())
    }
}
