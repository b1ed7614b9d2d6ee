//! The arithmetic of admission: what a pool with this configuration and this load can take.

use super::config::{Config, Growth};
use super::counts::Load;

#[derive(Clone, Copy)]
pub(super) struct Capacity<'a> {
    pub(super) config: &'a Config,
    pub(super) threads: usize,
    pub(super) load: Load,
}

impl Capacity<'_> {
    /// How many more tasks `max_in_flight` allows.
    pub(super) fn flight_room(&self) -> usize {
        self.config.max_in_flight.saturating_sub(self.load.in_flight())
    }

    /// Whether one more task fits, with as many threads as are allowed.
    pub(super) fn can_schedule(&self) -> bool {
        self.has_thread_or_slot() && self.flight_room() > 0
    }

    pub(super) fn has_thread_or_slot(&self) -> bool {
        self.load.scheduled < self.config.max_threads.saturating_add(self.config.queue_capacity)
    }

    /// Whether another thread comes before any use of the queue.
    fn prefers_thread(&self) -> bool {
        self.config.growth == Growth::ThreadsFirst && self.threads < self.config.max_threads
    }

    fn is_below_core(&self) -> bool {
        self.threads < self.config.core_threads.max(1)
    }

    /// How many more tasks need nothing but to be queued.
    pub(super) fn room(&self) -> usize {
        if self.is_below_core() {
            return 0;
        }
        let queue = if self.prefers_thread() { 0 } else { self.config.queue_capacity };
        let bound = self.threads.min(self.config.max_threads).saturating_add(queue);
        bound.saturating_sub(self.load.scheduled).min(self.flight_room())
    }

    /// The room that is certain. A stale entry may be a ticket, whose slot can fill again unseen.
    pub(super) fn credit(&self) -> usize {
        self.room().saturating_sub(self.load.stale.min(self.threads))
    }

    /// Whether the tasks already accepted call for one more thread.
    pub(super) fn lacks_thread(&self) -> bool {
        let is_due = self.is_below_core() || self.prefers_thread();
        self.threads < self.config.max_threads
            && self.queued() > if is_due { 0 } else { self.config.queue_capacity }
    }

    /// How many scheduled tasks are not on a thread or promised to one.
    pub(super) fn queued(&self) -> usize {
        self.load.scheduled.saturating_sub(self.threads)
    }

    /// The figures that explain a rejection.
    pub(super) fn describe(&self) -> String {
        let Config { max_threads, queue_capacity, max_in_flight, .. } = *self.config;
        let limit = |n| if n == usize::MAX { "unbounded".into() } else { format!("{n}") };
        format!(
            "{} active on {} threads (max_threads {}), {} queued (queue_capacity {}), {} suspended \
             and {} waiting (max_in_flight {})",
            self.load.scheduled - self.queued(),
            self.threads,
            limit(max_threads),
            self.queued(),
            limit(queue_capacity),
            self.load.suspended,
            self.load.waiting + self.load.blocked,
            limit(max_in_flight),
        )
    }
}
