//! Everything under a pool's lock, and the figures that follow from its parts.

use std::sync::Arc;
use std::time::Duration;

use super::admission::Capacity;
use super::config::Config;
use super::counts::{Counts, Load};
use super::lifecycle::Lifecycle;
use super::queue::{Intake, Queue};
use super::queue_wait::QueueWait;
use super::waiters::Waiters;
use super::workers::Workers;
use crate::executor::PoolStats;
use crate::failure::Outcome;

pub(super) struct State {
    pub(super) config: Arc<Config>,
    pub(super) lifecycle: Lifecycle,
    pub(super) queue: Queue,
    pub(super) workers: Workers,
    pub(super) waiters: Waiters,
    pub(super) counts: Counts,
    pub(super) queue_wait: QueueWait,
    #[cfg(feature = "auto-size")]
    pub(super) sizing: super::sizing::Sizing,
    /// It has warned that bodies pile up under `CallerRuns`.
    pub(super) has_piled_up: bool,
    #[cfg(feature = "monitor")]
    pub(super) watchdog: super::watchdog::Watchdog,
}

impl State {
    pub(super) fn new(config: Arc<Config>) -> Self {
        Self {
            config,
            lifecycle: Lifecycle::new(),
            queue: Queue::new(),
            workers: Workers::default(),
            waiters: Waiters::default(),
            counts: Counts::default(),
            queue_wait: QueueWait::default(),
            #[cfg(feature = "auto-size")]
            sizing: Default::default(),
            has_piled_up: false,
            #[cfg(feature = "monitor")]
            watchdog: Default::default(),
        }
    }

    fn read(&self) -> (Intake, Load) {
        let paused_len = || self.lifecycle.is_paused().then(|| self.queue.len());
        let read = || (self.workers.totals(), self.queue.waits(), paused_len());
        let (intake, (mut workers, waits, paused_len)) = self.queue.with_intake(read);
        workers.stale += self.queue.stale();
        let load = self.counts.add_up(intake.calls, intake.pushed, workers, waits);
        (intake, Load { paused_len, ..load })
    }

    /// Reads every worker's counters. While there is no credit, the total can only fall.
    pub(super) fn load(&self) -> Load {
        self.read().1
    }

    pub(super) fn capacity(&self) -> Capacity<'_> {
        self.capacity_under(self.load())
    }

    pub(super) fn capacity_under(&self, load: Load) -> Capacity<'_> {
        let (max_threads, queue_capacity) = (self.max_threads(), self.queue_capacity());
        Capacity {
            config: &self.config,
            max_threads,
            queue_capacity,
            threads: self.workers.len(),
            load,
        }
    }

    /// The size that `auto_size` has chosen, if it is on.
    fn target_threads(&self) -> Option<usize> {
        #[cfg(feature = "auto-size")]
        return self.config.auto_size.then(|| self.sizing.target(&self.config));
        #[cfg(not(feature = "auto-size"))]
        None
    }

    /// How many threads the pool may have just now.
    pub(super) fn max_threads(&self) -> usize {
        self.target_threads().unwrap_or(self.config.max_threads)
    }

    /// How many tasks the queue may hold just now.
    pub(super) fn queue_capacity(&self) -> usize {
        let in_time = match self.config.max_queue_wait {
            Some(Duration::ZERO) => Some(0),
            _ => self.queue_wait.slow_capacity(),
        };
        self.config.queue_capacity.min(in_time.unwrap_or(usize::MAX))
    }

    pub(super) fn set_config(&mut self, config: Arc<Config>) {
        if config.max_queue_wait != self.config.max_queue_wait {
            self.queue_wait.forget_slowness();
        }
        #[cfg(feature = "auto-size")]
        self.sizing.follow(self.target_threads(), self.workers.len(), &config);
        self.config = config;
    }

    /// Lets the next callers in without the lock, as far as there is room.
    pub(super) fn renew_credit(&mut self) {
        self.queue.revoke_credit();
        if self.lifecycle.is_running() && self.waiters.is_empty() {
            let (intake, load) = self.read();
            self.queue.grant_credit(self.capacity_under(load).credit(), intake);
        }
    }

    /// How many entries of the queue will run a task.
    pub(super) fn live_entries(&self, load: Load) -> usize {
        self.queue.len().saturating_sub(load.stale)
    }

    /// How many tasks wait for a thread.
    pub(super) fn queued(&self, load: Load) -> usize {
        match load.paused_len {
            Some(len) => len.saturating_sub(load.stale).min(load.scheduled),
            None => self.capacity_under(load).queued(),
        }
    }

    pub(super) fn stats(&self) -> PoolStats {
        let ((intake, load), (offered, overflowed)) = (self.read(), self.counts.offers());
        let mut outcomes = self.workers.outcomes();
        Outcome::ALL.into_iter().for_each(|each| outcomes[each] += self.counts.outcomes()[each]);
        let (config, queued) = (&self.config, self.queued(load));
        PoolStats {
            paused: self.lifecycle.is_paused(),
            core_threads: config.core_threads,
            max_threads: config.max_threads,
            queue_capacity: Some(config.queue_capacity).filter(|&n| n != usize::MAX),
            low_priority: config.low_priority,
            target_threads: self.target_threads(),
            threads: self.workers.len(),
            largest_threads: self.workers.largest(),
            active: load.scheduled - queued + load.inline,
            queued,
            suspended: load.suspended,
            waiting: load.waiting + load.lent + load.blocked,
            submitted: intake.calls + offered,
            overflowed,
            reserved: load.reserved,
            expired: self.queue_wait.expired(),
            ..PoolStats::new(config.name().into(), self.lifecycle.phase(), &outcomes)
        }
    }

    pub(super) fn why_closed(&self) -> String {
        let why = if self.lifecycle.is_draining() { ", because the guard was dropped" } else { "" };
        format!("pool `{}` is shut down{why}", self.config.name())
    }

    pub(super) fn why_full(&self, load: Load) -> String {
        let is_slow = |_: &Duration| self.queue_capacity() < self.config.queue_capacity;
        let slow =
            |wait| format!(", because a new task would wait past the `max_queue_wait` of {wait:?}");
        let figures = format!(
            "pool `{}` is full{}{}: {}. Raise a limit, or choose another rejection policy",
            self.config.name(),
            if self.lifecycle.is_paused() { " and paused" } else { "" },
            self.config.max_queue_wait.filter(is_slow).map(slow).unwrap_or_default(),
            self.capacity_under(load).describe(),
        );
        #[cfg(feature = "monitor")]
        let figures = figures + &super::activity::describe_longest(self.running());
        figures
    }

    pub(super) fn why_no_thread(&self, error: &std::io::Error) -> String {
        format!("pool `{}` could not start a thread: {error}", self.config.name())
    }

    /// The longest first.
    #[cfg(feature = "monitor")]
    pub(super) fn running(&self) -> Vec<super::activity::RunningTask> {
        let mut running: Vec<_> =
            self.workers.iter().filter_map(|slot| slot.activity.read()).collect();
        running.sort_by_key(|task| std::cmp::Reverse(task.elapsed));
        running
    }
}
