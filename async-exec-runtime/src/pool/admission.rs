//! The arithmetic of admission: what a pool with this configuration and this load can take.

use super::config::{Config, Growth};
use super::counts::Load;

#[derive(Clone, Copy)]
pub(super) struct Capacity<'a> {
    pub(super) config: &'a Config,
    /// The two settings, or less where `auto_size` or `max_queue_wait` allows less just now.
    pub(super) max_threads: usize,
    pub(super) queue_capacity: usize,
    pub(super) threads: usize,
    pub(super) load: Load,
}

impl Capacity<'_> {
    /// How many more tasks `max_in_flight` allows.
    pub(super) fn flight_room(&self) -> usize {
        self.config.max_in_flight.saturating_sub(self.load.in_flight() + self.load.reserved)
    }

    /// Whether one more task fits, with as many threads as are allowed.
    pub(super) fn can_schedule(&self) -> bool {
        self.has_thread_or_slot() && self.flight_room() > 0
    }

    pub(super) fn has_thread_or_slot(&self) -> bool {
        self.places_taken() < self.max_threads.saturating_add(self.queue_capacity)
    }

    fn places_taken(&self) -> usize {
        self.load.scheduled + self.load.reserved
    }

    /// Whether another thread comes before any use of the queue.
    fn prefers_thread(&self) -> bool {
        (self.config.growth == Growth::ThreadsFirst || self.config.auto_size)
            && self.threads < self.max_threads
    }

    fn is_below_core(&self) -> bool {
        self.threads < self.config.core_threads.max(1)
    }

    /// How many more tasks need nothing but to be queued.
    pub(super) fn room(&self) -> usize {
        if self.is_below_core() {
            return 0;
        }
        let queue = if self.prefers_thread() { 0 } else { self.queue_capacity };
        let bound = self.threads.min(self.max_threads).saturating_add(queue);
        bound.saturating_sub(self.places_taken()).min(self.flight_room())
    }

    /// The room that is certain. A stale entry may be a ticket, whose slot can fill again unseen.
    /// While a permit is out there is none, because its call must come to the lock.
    pub(super) fn credit(&self) -> usize {
        if self.load.reserved > 0 {
            return 0;
        }
        self.room().saturating_sub(self.load.stale.min(self.threads))
    }

    /// Whether the tasks already accepted call for one more thread.
    pub(super) fn lacks_thread(&self) -> bool {
        let is_due = self.is_below_core() || self.prefers_thread();
        self.threads < self.max_threads
            && self.queued() > if is_due { 0 } else { self.queue_capacity }
    }

    /// How many scheduled tasks are not on a thread or promised to one.
    pub(super) fn queued(&self) -> usize {
        self.load.scheduled.saturating_sub(self.threads)
    }

    /// The figures that explain a rejection.
    pub(super) fn describe(&self) -> String {
        let Config { max_threads, queue_capacity, max_in_flight, .. } = *self.config;
        let limit = |n| if n == usize::MAX { "unbounded".into() } else { format!("{n}") };
        let reserved = Some(self.load.reserved).filter(|&n| n > 0);
        let sized = self.config.auto_size.then_some(self.max_threads);
        format!(
            "{} active on {} threads (max_threads {}{}), {} queued (queue_capacity {}), {} suspended \
             and {} waiting (max_in_flight {}){}",
            self.load.scheduled - self.queued(),
            self.threads,
            limit(max_threads),
            sized.map(|n| format!(", auto_size {n}")).unwrap_or_default(),
            self.queued(),
            limit(queue_capacity),
            self.load.suspended,
            self.load.waiting + self.load.blocked,
            limit(max_in_flight),
            reserved.map(|n| format!(", {n} reserved")).unwrap_or_default(),
        )
    }
}
