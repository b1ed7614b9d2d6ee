//! What a worker does when it finds no task: search briefly, sleep, retire.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::Worker;
use crate::base::spin::back_off;
use crate::base::sync::Deadline;
use crate::pool::config::Config;
use crate::pool::queue::Entry;
use crate::pool::queue::fifo::{Miss, Reader};
use crate::pool::state::State;

/// How soon a worker that may not retire yet, because a task is on its way, looks again.
const RECHECK: Duration =
    if cfg!(async_exec_loom) { Duration::MAX } else { Duration::from_millis(10) };

/// So many tasks found waiting in a row show a caller that streams, and waits for none of them.
const STREAM: u8 = if cfg!(async_exec_loom) { 1 } else { 8 };

/// What a worker does for want of a task.
pub(super) enum Idle {
    Search,
    Sleep(Deadline),
    Retire,
}

impl Worker<'_> {
    #[inline(never)]
    pub(super) fn look_harder(&mut self, mut miss: Miss) -> Result<Entry, Idle> {
        loop {
            if miss != Miss::NeedsLock {
                match self.search(miss) {
                    Ok(entry) => {
                        self.stop_searching();
                        return Ok(entry);
                    }
                    Err(last) => miss = last,
                }
            }
            match self.pool.update(|state, _| self.decide(state, miss == Miss::NeedsLock)) {
                Err(Idle::Search) => miss = Miss::Empty,
                decided => return decided.inspect_err(|_| self.busy.stop()),
            }
        }
    }

    /// Watches the queue for a moment. Meanwhile callers need not wake anyone.
    fn search(&mut self, mut miss: Miss) -> Result<Entry, Miss> {
        let Some(reader) = &self.reader else { return Err(miss) };
        // Losing a race for a task, or moving on to the next block, is part of being busy.
        let stop_if_empty = |miss: &Miss| {
            if *miss == Miss::Empty {
                self.busy.stop();
            }
        };
        stop_if_empty(&miss);
        // With no one to wake or start, the tail is best left to the callers.
        if !self.is_searching && !self.pool.hints.is_saturated.load(Relaxed) {
            self.is_searching = self.pool.writer.tail.try_search();
            if !self.is_searching {
                return Err(miss);
            }
        }
        // After a run of tasks, more are probably coming, and watching their slots slows the caller.
        let mut is_contended = std::mem::take(&mut self.run_length) > STREAM;
        while miss == Miss::Raced || std::mem::take(&mut is_contended) {
            back_off();
            match reader.take() {
                Ok(entry) => return Ok(entry),
                Err(next) => miss = next,
            }
        }
        stop_if_empty(&miss);
        let found = self.spin.until(|| match reader.take() {
            Err(Miss::Empty | Miss::Raced) => None,
            found => Some(found),
        });
        found.unwrap_or(Err(Miss::Empty))
    }

    /// Callers that counted on this worker are still owed a wake for any further task.
    fn stop_searching(&mut self) {
        if std::mem::take(&mut self.is_searching) {
            let head = self.reader.as_ref().map_or(0, Reader::position);
            let tail = self.pool.writer.tail.stop_searching();
            if tail.needs_worker() && tail.shows_work(head) {
                self.pool.notify();
            }
        }
    }

    /// Decides under the lock. `reconcile` follows, and wakes this very worker if a task slipped in.
    fn decide(&mut self, state: &mut State, may_search: bool) -> Result<Entry, Idle> {
        let slot = &self.local.slot;
        let was_sleeper = std::mem::take(&mut self.is_sleeper);
        let was_woken = was_sleeper && !state.workers.remove_sleeper(slot);
        self.is_searching |= was_woken;
        let next = self.choose(state, may_search && (was_woken || !was_sleeper));
        if !matches!(next, Err(Idle::Search)) && std::mem::take(&mut self.is_searching) {
            self.pool.writer.tail.stop_searching();
        }
        self.reader = matches!(next, Ok(_) | Err(Idle::Search)).then(|| state.queue.reader());
        if let Err(Idle::Sleep(_)) = next {
            self.is_sleeper = true;
            state.workers.add_sleeper(slot);
            state.queue.trim();
        }
        next
    }

    fn choose(&mut self, state: &mut State, may_search: bool) -> Result<Entry, Idle> {
        let Config { core_threads, allow_core_timeout, keep_alive, .. } = *state.config;
        let (threads, is_paused) = (state.workers.len(), state.lifecycle.is_paused());
        if threads > state.max_threads() || self.is_too_low(&state.config) {
            return Err(self.retire(state));
        }
        if !is_paused && let Some(entry) = state.queue.pop() {
            return Ok(entry);
        }
        if !state.lifecycle.is_running() && state.load().unfinished() == 0 {
            return Err(self.retire(state));
        }
        if may_search && !state.queue.is_halted() {
            return Err(Idle::Search);
        }
        let deadline =
            Deadline::since(*self.idle_since.get_or_insert_with(Instant::now), keep_alive);
        if threads <= core_threads && !allow_core_timeout {
            return Err(Idle::Sleep(Deadline::NEVER));
        }
        if !deadline.has_passed() {
            return Err(Idle::Sleep(deadline));
        }
        state.queue.revoke_credit();
        if state.load().scheduled < threads {
            return Err(self.retire(state));
        }
        Err(Idle::Sleep(if is_paused { Deadline::NEVER } else { Deadline::after(RECHECK) }))
    }

    pub(super) fn retire(&self, state: &mut State) -> Idle {
        // The credit that is out was given with this thread counted in.
        state.queue.revoke_credit();
        state.workers.retire(&self.local.slot);
        Idle::Retire
    }
}
