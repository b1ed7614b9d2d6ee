//! `run_timeout` and `queue_timeout`: a look at the pool now and then, for as long as it has work.
//!
//! No task carries a time. Each look notes how far arrivals have got, and whatever came before an
//! old enough note and is still queued has waited too long.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use super::activity::RunningTask;
use super::config::Config;
use super::config::PoolBuilder;
use super::queue::Arrival;
use super::shared::Shared;
use super::state::State;
use crate::base::log;
use crate::base::timer::{Action, Timer};
use crate::meter::Meter;
use crate::meter::functions::FunctionMeter;

const LOG_AT_MOST_EVERY: Duration = Duration::from_secs(10);

impl PoolBuilder {
    /// Counts and logs each task that holds a worker for longer than `d`, while it still does. It
    /// only reports; the option `timeout` cancels. Off by default, and when `d` is zero.
    ///
    /// Needs the feature `monitor`.
    pub fn run_timeout(mut self, d: Duration) -> Self {
        self.plain.run_timeout = Some(d);
        self
    }

    /// Counts and logs each task that is queued for longer than `d`, while it still is. It only
    /// reports. Off by default, and when `d` is zero.
    ///
    /// Needs the feature `monitor`.
    pub fn queue_timeout(mut self, d: Duration) -> Self {
        self.plain.queue_timeout = Some(d);
        self
    }
}

#[derive(Default)]
pub(super) struct Watchdog {
    is_armed: bool,
    notes: VecDeque<(Instant, Arrival)>,
    counted_up_to: Arrival,
    logged_at: Option<Instant>,
}

impl State {
    /// Returns when to look, if a look must now be arranged.
    pub(super) fn arm_watch(&mut self) -> Option<Duration> {
        let Config { run_timeout, queue_timeout, .. } = *self.settings;
        let shortest = run_timeout.into_iter().chain(queue_timeout).min()?;
        if self.watch.is_armed || self.occupancy_at_most() == 0 {
            return None;
        }
        self.watch.is_armed = true;
        let arrival = self.queue.last_arrival();
        if queue_timeout.is_some() && self.watch.notes.back().is_none_or(|note| note.1 != arrival) {
            self.watch.notes.push_back((Instant::now(), arrival));
        }
        Some((shortest / 16).clamp(Duration::from_millis(1), Duration::from_millis(250)))
    }

    /// The longest first.
    pub(super) fn running(&self) -> Vec<RunningTask> {
        let mut running: Vec<_> =
            self.workers.slots().filter_map(|slot| slot.activity.read()).collect();
        running.sort_by_key(|task| std::cmp::Reverse(task.elapsed));
        running
    }

    pub(super) fn longest_runners(&self) -> String {
        let describe = |task: &RunningTask| format!("`{}` for {:?}", task.function, task.elapsed);
        let longest: Vec<_> = self.running().iter().take(3).map(describe).collect();
        if longest.is_empty() {
            String::new()
        } else {
            format!(". Running longest: {}", longest.join(", "))
        }
    }

    fn overdue_in_queue(&mut self) -> Vec<&'static FunctionMeter> {
        let limit = self.settings.queue_timeout.unwrap_or_default();
        let old = self.watch.notes.partition_point(|(noted, _)| noted.elapsed() >= limit);
        let last = self.watch.notes.drain(..old).next_back().filter(|_| !limit.is_zero());
        let Some((_, up_to)) = last else { return Vec::new() };
        let after = std::mem::replace(&mut self.watch.counted_up_to, up_to);
        self.queue.unstarted_between(after, up_to).into_iter().map(FunctionMeter::of).collect()
    }
}

impl Shared {
    pub(super) fn look_after(&self, wait: Duration) {
        let pool = Arc::downgrade(&self.this());
        let look = move || drop(pool.upgrade().inspect(|pool| pool.look()));
        Timer::real().for_good(wait, Action::Run(Box::new(look)));
    }

    fn look(&self) {
        let warning = self.update(|state, _| {
            state.watch.is_armed = false;
            // This also sends the next caller to the lock, where an idle pool's watch is armed again.
            state.occupancy();
            let slots = state.settings.run_timeout.into_iter().flat_map(|limit| {
                state.workers.slots().filter_map(move |slot| slot.activity.check(limit))
            });
            let (running, queued): (Vec<_>, _) = (slots.collect(), state.overdue_in_queue());
            running.iter().for_each(|function| self.count_run_timeout(function));
            queued
                .iter()
                .for_each(|function| self.count_timeout(function, |meter| &meter.queue_timeouts));

            let first = running.first().map(|function| (function, "runs", "run_timeout"));
            let (function, does, setting) =
                first.or(queued.first().map(|f| (f, "is queued", "queue_timeout")))?;
            state.watch.logged_at.is_none_or(|at| at.elapsed() > LOG_AT_MOST_EVERY).then_some(())?;
            state.watch.logged_at = Some(Instant::now());
            let (pool, function) = (state.settings.name(), function.function.name());
            Some(format!(
                "pool `{pool}`: `{function}` {does} past the `{setting}`{}",
                state.longest_runners()
            ))
        });
        warning.inspect(|warning| log::warn(warning));
    }

    pub(super) fn count_run_timeout(&self, function: &FunctionMeter) {
        self.count_timeout(function, |meter| &meter.run_timeouts);
    }

    fn count_timeout(&self, function: &FunctionMeter, counter: fn(&Meter) -> &AtomicU64) {
        counter(&function.meter).fetch_add(1, Relaxed);
        counter(&self.meter).fetch_add(1, Relaxed);
    }
}
