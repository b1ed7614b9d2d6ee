//! Starting workers, and putting things right when the system refuses one.

use std::io;
use std::sync::Arc;
use std::time::Instant;

use super::config::Config;
use super::config::factory;
use super::shared::Shared;
use super::state::State;
use super::worker::Worker;
use super::workers::WorkerSlot;
use crate::base::log;
use crate::failure::Cause;

/// A slot on its way to a thread.
struct UnstartedWorker(Option<(Arc<Shared>, Arc<WorkerSlot>)>);

impl UnstartedWorker {
    fn serve(mut self) {
        if let Some((pool, slot)) = self.0.take() {
            Worker::serve(pool, slot);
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
    pub(super) fn unseat_refused(&mut self, slot: &Arc<WorkerSlot>) {
        self.queue.fifo.revoke();
        self.workers.remove(slot);
        self.thread_refused_at = Some(Instant::now());
    }

    pub(super) fn no_thread(&self, error: &io::Error) -> String {
        format!("pool `{}` could not start a thread: {error}", self.settings.name())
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
        let (number, settings) = (state.workers.next_number(), Arc::clone(&state.settings));
        drop(state);
        let (name, given) = (format!("{}{number}", settings.thread_name_prefix), &settings.given);
        factory::start(given.thread_factory.as_ref(), name, given.plain.stack_size, work, body)
    }

    /// On a refusal, the caller must take the slot off the state.
    pub(super) fn start_worker(
        &self,
        slot: Arc<WorkerSlot>,
    ) -> Result<(), (Arc<WorkerSlot>, io::Error)> {
        let worker = UnstartedWorker(Some((self.this(), Arc::clone(&slot))));
        self.start_thread(worker, UnstartedWorker::serve).map_err(|(mut unused, error)| {
            unused.0 = None;
            (slot, error)
        })
    }

    /// For a thread that no caller waits for, and so no caller can be told about.
    pub(super) fn start_worker_for_backlog(&self, slot: Arc<WorkerSlot>) {
        if let Err((slot, error)) = self.start_worker(slot) {
            self.do_without(&slot, &error);
        }
    }

    /// With no thread left, queued tasks would wait for ever, so they are rejected.
    pub(super) fn do_without(&self, slot: &Arc<WorkerSlot>, error: &io::Error) {
        let (reason, stranded) = self.update(|state, effects| {
            state.unseat_refused(slot);
            let is_hopeless = state.workers.len() == 0 && !state.is_paused;
            (state.no_thread(error), is_hopeless.then(|| self.empty_queue(state, effects)))
        });
        match stranded {
            Some(tasks) => self.abort_all(tasks, || Cause::rejected(reason.clone())),
            None => log::warn(&reason),
        }
    }

    /// Starts the core threads that are missing, if the settings ask for that.
    pub(super) fn prestart(&self) -> Result<(), String> {
        let start_workers = |state: &mut State, _: &mut _| {
            let Config { prestart, core_threads, .. } = *state.settings;
            let is_wanted = prestart && state.is_running() && state.workers.len() < core_threads;
            is_wanted.then(|| state.workers.add())
        };
        // Counted beforehand, because threads may time out as fast as they start.
        for _ in 0..self.settings().core_threads {
            let Some(slot) = self.update(start_workers) else { break };
            self.start_worker(slot).map_err(|(slot, error)| {
                self.update(|state, _| {
                    state.unseat_refused(&slot);
                    state.no_thread(&error)
                })
            })?;
        }
        Ok(())
    }
}
