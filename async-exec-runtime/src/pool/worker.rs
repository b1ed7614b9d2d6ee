//! A worker's life: take a task, search briefly if there is none, sleep, retire.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::time::{Duration, Instant};

use super::config::Config;
use super::config::hooks;
use super::queue::fifo::{Miss, Reader};
use super::shared::Shared;
use super::state::State;
use super::workers::WorkerSlot;
use crate::base::spin::{Spin, back_off};
use crate::base::sync::Deadline;
use crate::failure::{Cause, ExecutorInfo, Outcome};
use crate::task::scheduler::{Counters, Scheduler};
use crate::task::{Job, Polls, Task, current};

/// How soon a worker that may not retire yet, because a task is on its way, looks again.
const RECHECK: Duration =
    if cfg!(async_exec_loom) { Duration::MAX } else { Duration::from_millis(10) };

/// So many tasks found waiting in a row show a caller that streams, and waits for none of them.
const STREAM: u8 = if cfg!(async_exec_loom) { 1 } else { 8 };

pub(super) struct Worker {
    pool: Arc<Shared>,
    slot: Arc<WorkerSlot>,
    settings: Arc<Config>,
    revision: u64,
    /// `None` while asleep, so that it keeps no block alive.
    reader: Option<Reader<Task>>,
    /// The tail counts it as a searcher.
    is_searching: bool,
    is_sleeper: bool,
    idle_since: Option<Instant>,
    /// How many tasks in a row it has found waiting.
    run_length: u8,
    spin: Spin,
}

enum Next {
    Run(Task),
    Search,
    Sleep(Deadline),
    Retire,
}

impl Worker {
    pub(super) fn serve(pool: Arc<Shared>, slot: Arc<WorkerSlot>) {
        let scheduler: Arc<dyn Scheduler> = pool.clone();
        let (revision, settings) = (pool.revision.load(Acquire), pool.settings());
        let mut worker = Self {
            pool,
            slot,
            settings,
            revision,
            reader: None,
            is_searching: false,
            is_sleeper: false,
            idle_since: None,
            run_length: 0,
            spin: Spin::NEW,
        };
        current::as_worker(&scheduler, || worker.work());
    }

    fn work(&mut self) {
        #[cfg(feature = "monitor")]
        self.slot.activity.claim_thread();
        hooks::call("an `on_thread_start` hook", self.settings.given.on_thread_start.as_ref());
        while let Some(task) = self.next_task() {
            if self.run(task) && self.settings.one_task_per_thread {
                self.pool.update(|state, _| self.retire(state));
                break;
            }
        }
        hooks::call("an `on_thread_stop` hook", self.pool.settings().given.on_thread_stop.as_ref());
        self.pool.update(|state, _| state.workers.leaving -= 1);
    }

    /// Returns false for a dead token.
    #[inline]
    fn run(&mut self, task: Task) -> bool {
        debug_assert!(!self.is_searching, "callers would count on a worker that is busy");
        self.idle_since = None;
        let revision = self.pool.revision.load(Acquire);
        if revision != self.revision {
            (self.revision, self.settings) = (revision, self.pool.settings());
        }
        let hooks = &self.settings.task_hooks;
        #[cfg(feature = "monitor")]
        self.slot.activity.begin(task.function());
        match task.0 {
            Job::Unit(mut unit) => {
                let failure = |cause: &Option<Cause>| cause.as_ref().map(Cause::kind);
                let cause = hooks.around(unit.function, || unit.run(), failure);
                unit.end(cause, self);
            }
            Job::Cell(token) => {
                let Some(claim) = token.claim() else {
                    self.pool.dead.fetch_sub(1, Relaxed);
                    self.end_activity();
                    return false;
                };
                self.pool.give_turn(claim, hooks, Polls::Slice, self, |state| state.freed += 1);
                // If the task ended, `count` has done this before its handle resolved.
                self.end_activity();
            }
        }
        true
    }

    #[inline]
    fn end_activity(&self) {
        #[cfg(feature = "monitor")]
        if let Some(function) = self.slot.activity.end(self.settings.run_timeout) {
            self.pool.count_run_timeout(function);
        }
    }

    #[inline]
    fn next_task(&mut self) -> Option<Task> {
        match self.reader.as_ref().map_or(Err(Miss::Ask), Reader::take) {
            Ok(task) => {
                self.run_length = self.run_length.saturating_add(1);
                Some(task)
            }
            Err(miss) => self.look_harder(miss),
        }
    }

    #[inline(never)]
    fn look_harder(&mut self, mut miss: Miss) -> Option<Task> {
        loop {
            if miss != Miss::Ask {
                match self.search(miss) {
                    Ok(task) => {
                        self.hand_on_search();
                        return Some(task);
                    }
                    Err(last) => miss = last,
                }
            }
            let pool = Arc::clone(&self.pool);
            match pool.update(|state, _| self.consult(state, miss == Miss::Ask)) {
                Next::Run(task) => return Some(task),
                Next::Retire => return None,
                Next::Search => miss = Miss::Empty,
                Next::Sleep(deadline) => {
                    self.slot.signal.wait(deadline);
                    miss = Miss::Ask;
                }
            }
        }
    }

    /// Watches the fifo for a moment. Meanwhile callers need not wake anyone.
    fn search(&mut self, mut miss: Miss) -> Result<Task, Miss> {
        let (Some(reader), tail) = (&self.reader, &self.pool.fifo.tail) else { return Err(miss) };
        // With no one asleep there is no wake to spare, and the tail is best left to the callers.
        if !self.is_searching && self.pool.has_sleepers.load(Relaxed) {
            self.is_searching = tail.try_search();
            if !self.is_searching {
                return Err(miss);
            }
        }
        // After a run of tasks, more are probably coming, and watching their slots slows the caller.
        let mut is_contended = std::mem::take(&mut self.run_length) >= STREAM;
        while miss == Miss::Raced || std::mem::take(&mut is_contended) {
            back_off();
            match reader.take() {
                Ok(task) => return Ok(task),
                Err(next) => miss = next,
            }
        }
        let found = self.spin.until(|| match reader.take() {
            Err(Miss::Empty | Miss::Raced) => None,
            found => Some(found),
        });
        found.unwrap_or(Err(Miss::Empty))
    }

    /// Callers that counted on this worker are still owed a wake for any further task.
    fn hand_on_search(&mut self) {
        if std::mem::take(&mut self.is_searching) {
            let head = self.reader.as_ref().map_or(0, Reader::position);
            let tail = self.pool.fifo.tail.stop_searching();
            if tail.needs_wake() && tail.shows_work(head) {
                self.pool.just_settle();
            }
        }
    }

    /// Decides under the lock. `settle` follows, and wakes this very worker if a task slipped in.
    fn consult(&mut self, state: &mut State, may_search: bool) -> Next {
        let was_sleeper = std::mem::take(&mut self.is_sleeper);
        let was_woken = was_sleeper && !state.workers.remove_sleeper(&self.slot);
        self.is_searching |= was_woken;
        let next = self.choose(state, may_search && (was_woken || !was_sleeper));
        if !matches!(next, Next::Search) && std::mem::take(&mut self.is_searching) {
            self.pool.fifo.tail.stop_searching();
        }
        self.reader =
            matches!(next, Next::Run(_) | Next::Search).then(|| state.queue.fifo.reader());
        match next {
            Next::Sleep(_) => {
                self.is_sleeper = true;
                state.workers.sleepers.push(Arc::clone(&self.slot));
                state.queue.fifo.trim();
            }
            Next::Retire => self.retire(state),
            Next::Run(_) | Next::Search => {}
        }
        next
    }

    fn choose(&mut self, state: &mut State, may_search: bool) -> Next {
        if state.workers.len() > state.settings.max_threads {
            return Next::Retire;
        }
        if !state.is_paused
            && let Some(task) = state.queue.pop()
        {
            return Next::Run(task);
        }
        if !state.is_running() && state.unfinished() == 0 {
            return Next::Retire;
        }
        if may_search && !state.queue.fifo.is_halted() {
            return Next::Search;
        }
        let Config { core_threads, allow_core_timeout, keep_alive, .. } = *state.settings;
        let idle_since = *self.idle_since.get_or_insert_with(Instant::now);
        let deadline = Deadline::since(idle_since, keep_alive);
        if state.workers.len() <= core_threads && !allow_core_timeout {
            Next::Sleep(Deadline::NEVER)
        } else if !deadline.has_passed() {
            Next::Sleep(deadline)
        } else if state.occupancy() < state.workers.len() {
            Next::Retire
        } else {
            Next::Sleep(if state.is_paused { Deadline::NEVER } else { Deadline::after(RECHECK) })
        }
    }

    fn retire(&self, state: &mut State) {
        // The credit that is out was given with this thread counted in.
        state.queue.fifo.revoke();
        state.workers.largest = state.workers.largest.max(state.workers.len());
        state.workers.remove(&self.slot);
        state.workers.leaving += 1;
    }
}

impl Counters for Worker {
    fn info(&self) -> Option<Arc<ExecutorInfo>> {
        self.pool.info()
    }

    #[inline]
    fn count(&self, outcome: Outcome) {
        self.end_activity();
        self.slot.count(outcome);
    }

    #[inline]
    fn free_place(&self) {
        self.slot.release();
    }
}
