//! Everything under a pool's lock, and the arithmetic of admission.
//!
//! A task holds a *place* from when it is accepted or woken until it ends or parks. *Occupancy* is
//! the number of places held, whether by queued or by running tasks. Both ways in are counted, and
//! both ways out, by counters that only grow. So a stale reading errs on the full side, and a
//! reading with the fifo's credit revoked cannot be overtaken by a caller.

use std::sync::Arc;
use std::task::Waker;
use std::time::Instant;

use super::config::Config;
use super::config::Growth;
use super::parked::ParkedTasks;
use super::queue::Queue;
use super::queue::fifo::SLOTS;
use super::workers::Workers;
use crate::executor::{OutcomeCounts, PoolState, PoolStats};
use crate::failure::Outcome;
use crate::task::state::GATED;

pub(super) struct State {
    pub(super) settings: Arc<Config>,
    pub(super) state: PoolState,
    pub(super) is_paused: bool,
    /// The guard's drain is what shut it down.
    pub(super) closed_by_guard: bool,
    pub(super) is_terminating: bool,
    pub(super) queue: Queue,
    pub(super) workers: Workers,
    pub(super) parked: ParkedTasks,
    /// Claimed tasks that hold no place: see `Scheduler`.
    pub(super) inline_tasks: usize,
    /// Guests that are counted, and whose result is on its way.
    pub(super) ending_guests: usize,
    /// Workers that would run the task they join, but for the pause.
    pub(super) paused_joiners: Vec<Waker>,
    pub(super) thread_refused_at: Option<Instant>,
    #[cfg(feature = "monitor")]
    pub(super) watch: super::watchdog::Watchdog,

    /// Places taken and freed under the lock. The fifo and the workers count the rest.
    pub(super) placed: u64,
    pub(super) freed: u64,
    freed_by_crew: u64,
    /// Offers made under the lock, and outcomes counted there.
    pub(super) offered: u64,
    pub(super) ended: OutcomeCounts,
    pub(super) overflowed: u64,
}

/// What a running pool can do for one more task.
pub(super) enum Vacancy {
    Queue,
    NewThread,
    None,
}

impl State {
    pub(super) fn new(settings: Arc<Config>, queue: Queue) -> Self {
        Self {
            settings,
            state: PoolState::Running,
            is_paused: false,
            closed_by_guard: false,
            is_terminating: false,
            queue,
            workers: Workers::default(),
            parked: ParkedTasks::default(),
            inline_tasks: 0,
            ending_guests: 0,
            paused_joiners: Vec::new(),
            thread_refused_at: None,
            #[cfg(feature = "monitor")]
            watch: Default::default(),
            placed: 0,
            freed: 0,
            freed_by_crew: 0,
            offered: 0,
            ended: OutcomeCounts::default(),
            overflowed: 0,
        }
    }

    pub(super) fn is_running(&self) -> bool {
        self.state == PoolState::Running
    }

    /// Never less than the truth, and cheap.
    pub(super) fn occupancy_at_most(&self) -> usize {
        (self.queue.fifo.reserved() + self.placed - self.freed - self.freed_by_crew) as usize
    }

    /// Reads every worker's counter. Until credit is next granted, it can only fall.
    pub(super) fn occupancy(&mut self) -> usize {
        self.queue.fifo.revoke();
        self.freed_by_crew = self.workers.left();
        self.occupancy_at_most()
    }

    pub(super) fn unfinished(&mut self) -> usize {
        self.occupancy() + self.parked.parked() + self.parked.waiters() + self.inline_tasks
    }

    pub(super) fn flight_room(&self, occupancy: usize) -> usize {
        self.settings.max_in_flight.saturating_sub(occupancy + self.parked.parked())
    }

    /// Whether one more task fits, with as many threads as are allowed.
    pub(super) fn has_place(&self, occupancy: usize) -> bool {
        let Config { max_threads, queue_capacity, .. } = *self.settings;
        occupancy < max_threads.saturating_add(queue_capacity) && self.flight_room(occupancy) > 0
    }

    /// The number of the waiter to admit now, if any.
    pub(super) fn next_visitor(&self) -> Option<u64> {
        let occupancy = self.occupancy_at_most();
        // After a shutdown, a blocked caller is on its way here to be rejected.
        let mut waiters =
            self.parked.wait_list().filter(|(_, v)| self.is_running() || v.caller.is_none());
        let next = if self.has_place(occupancy) {
            waiters.next()
        } else if occupancy == 0 && self.parked.held > 0 {
            // The calls that fill the pool may all be waiting for a key or a permit that a waiter
            // holds. Only by going one past `max_in_flight` can any of them end.
            waiters.find(|(_, v)| v.task.token().is_some_and(|token| token.state().has(GATED)))
        } else {
            None
        };
        next.map(|(number, _)| number)
    }

    /// Whether another thread comes before any use of the queue.
    fn prefers_thread(&self) -> bool {
        self.settings.growth == Growth::ThreadsFirst
            && self.workers.len() < self.settings.max_threads
    }

    fn is_below_core(&self) -> bool {
        self.workers.len() < self.settings.core_threads.max(1)
    }

    /// How many more tasks need nothing but to be queued. This is the fifo's credit.
    pub(super) fn room(&self, occupancy: usize) -> usize {
        if !self.is_running() || self.is_below_core() || self.parked.has_lobby() {
            return 0;
        }
        let queue = if self.prefers_thread() { 0 } else { self.settings.queue_capacity };
        let places = self.workers.len().min(self.settings.max_threads).saturating_add(queue);
        places.saturating_sub(occupancy).min(self.flight_room(occupancy))
    }

    pub(super) fn vacancy(&mut self) -> Vacancy {
        self.queue.fifo.revoke();
        if self.room(self.occupancy_at_most()) > SLOTS {
            return Vacancy::Queue;
        }
        let occupancy = self.occupancy();
        if self.room(occupancy) > 0 {
            Vacancy::Queue
        } else if !self.parked.has_lobby() && self.has_place(occupancy) {
            Vacancy::NewThread
        } else {
            Vacancy::None
        }
    }

    /// Whether the tasks already accepted call for one more thread.
    pub(super) fn lacks_thread(&self, occupancy: usize) -> bool {
        let queued = occupancy.saturating_sub(self.workers.len());
        let is_due = self.is_below_core() || self.prefers_thread();
        self.workers.len() < self.settings.max_threads
            && queued > if is_due { 0 } else { self.settings.queue_capacity }
    }

    /// How many of the places held are not on a thread or promised to one. `live` is the number of
    /// live tasks in the queue.
    pub(super) fn queued(&self, occupancy: usize, live: usize) -> usize {
        if self.is_paused {
            live.min(occupancy)
        } else {
            occupancy.saturating_sub(self.workers.len())
        }
    }

    pub(super) fn submitted(&self) -> u64 {
        self.queue.fifo.reserved() + self.offered
    }

    pub(super) fn stats(&mut self, live: usize) -> PoolStats {
        let occupancy = self.occupancy();
        let mut ended = self.ended.clone();
        self.workers.add_to(&mut ended);
        let queued = self.queued(occupancy, live);
        let settings = &self.settings;
        PoolStats {
            paused: self.is_paused,
            core_threads: settings.core_threads,
            max_threads: settings.max_threads,
            queue_capacity: Some(settings.queue_capacity).filter(|&n| n != usize::MAX),
            threads: self.workers.len(),
            largest_threads: self.workers.largest.max(self.workers.len()),
            active: occupancy - queued + self.inline_tasks - self.ending_guests,
            queued,
            suspended: self.parked.suspended,
            waiting: self.parked.held + self.parked.lent + self.parked.waiters(),
            submitted: self.submitted(),
            overflowed: self.overflowed,
            ..PoolStats::new(settings.name().into(), self.state, &ended)
        }
    }

    /// Counts a rejection, and says that the pool is shut down.
    pub(super) fn refuse_as_closed(&mut self) -> String {
        self.ended[Outcome::Rejected] += 1;
        let why = if self.closed_by_guard { ", because the guard was dropped" } else { "" };
        format!("pool `{}` is shut down{why}", self.settings.name())
    }

    /// Counts a rejection, and gives the figures that explain it.
    pub(super) fn refuse_as_full(&mut self) -> String {
        self.ended[Outcome::Rejected] += 1;
        let occupancy = self.occupancy_at_most();
        let Config { max_threads, queue_capacity, max_in_flight, .. } = *self.settings;
        let limit = |n| if n == usize::MAX { "unbounded".into() } else { format!("{n}") };
        let active = occupancy.min(self.workers.len());
        let figures = format!(
            "pool `{}` is full{}: {active} active on {} threads (max_threads {}), {} queued \
             (queue_capacity {}), {} suspended and {} waiting (max_in_flight {}). Raise a limit, \
             or choose another rejection policy",
            self.settings.name(),
            if self.is_paused { " and paused" } else { "" },
            self.workers.len(),
            limit(max_threads),
            occupancy - active,
            limit(queue_capacity),
            self.parked.suspended,
            self.parked.held + self.parked.waiters(),
            limit(max_in_flight),
        );
        #[cfg(feature = "monitor")]
        let figures = figures + &self.longest_runners();
        figures
    }
}
