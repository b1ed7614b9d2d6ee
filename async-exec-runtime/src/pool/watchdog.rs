//! `run_timeout` and `queue_timeout`: a check of the pool now and then, for as long as it has work.
//!
//! No task carries a time. Each check notes how far arrivals have got, and whatever came before an
//! old enough note and is still queued has waited too long.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use super::activity::describe_longest;
use super::config::{Config, PoolBuilder};
use super::queue::Arrival;
use super::shared::Shared;
use super::state::State;
use crate::base::spare::Group;
use crate::base::{log, timer};
use crate::meter::Meter;
use crate::meter::functions::FunctionMeter;

const LOG_AT_MOST_EVERY: Duration = Duration::from_secs(10);

impl PoolBuilder {
    /// Counts and logs each task that holds a worker for longer than `d`, while it still does. It
    /// only reports; the option `timeout` cancels. Off by default, and when `d` is zero.
    ///
    /// Needs the feature `monitor`.
    pub fn run_timeout(mut self, d: Duration) -> Self {
        self.settings.run_timeout = Some(d);
        self
    }

    /// Counts and logs each task that is queued for longer than `d`, while it still is. It only
    /// reports. Off by default, and when `d` is zero.
    ///
    /// Needs the feature `monitor`.
    pub fn queue_timeout(mut self, d: Duration) -> Self {
        self.settings.queue_timeout = Some(d);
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

/// Returns when to check, if a check must now be arranged.
pub(super) fn arm(state: &mut State) -> Option<Duration> {
    let Config { run_timeout, queue_timeout, .. } = *state.config;
    let shortest = run_timeout.into_iter().chain(queue_timeout).min()?;
    if state.watchdog.is_armed {
        return None;
    }
    if state.load().scheduled == 0 {
        // This sends the next caller to the lock, and so here again.
        state.queue.revoke_credit();
        (state.load().scheduled > 0).then_some(())?;
    }
    let (watchdog, arrival) = (&mut state.watchdog, state.queue.last_arrival());
    watchdog.is_armed = true;
    if queue_timeout.is_some() && watchdog.notes.back().is_none_or(|note| note.1 != arrival) {
        watchdog.notes.push_back((Instant::now(), arrival));
    }
    Some((shortest / 16).clamp(Duration::from_millis(1), Duration::from_millis(250)))
}

fn take_overdue_in_queue(state: &mut State) -> Vec<&'static FunctionMeter> {
    let (watchdog, limit) = (&mut state.watchdog, state.config.queue_timeout.unwrap_or_default());
    let old = watchdog.notes.partition_point(|(noted, _)| noted.elapsed() >= limit);
    let last = watchdog.notes.drain(..old).next_back().filter(|_| !limit.is_zero());
    let Some((_, up_to)) = last else { return Vec::new() };
    let after = std::mem::replace(&mut watchdog.counted_up_to, up_to);
    state.queue.unstarted_between(after, up_to).into_iter().map(FunctionMeter::of).collect()
}

impl Shared {
    pub(super) fn check_after(&self, wait: Duration) {
        let (pool, group) = (Arc::downgrade(&self.this()), Group::of("watchdog", self));
        let check = move || drop(pool.upgrade().inspect(|pool| pool.check()));
        timer::run_after(wait, move || timer::hand_off(group, check));
    }

    fn check(&self) {
        let warning = self.update(|state, _| {
            state.watchdog.is_armed = false;
            let overran = state.config.run_timeout.into_iter().flat_map(|limit| {
                state.workers.iter().filter_map(move |slot| slot.activity.check(limit))
            });
            let (running, queued): (Vec<_>, _) = (overran.collect(), take_overdue_in_queue(state));
            running.iter().for_each(|function| self.count_run_timeout(function));
            queued
                .iter()
                .for_each(|function| self.count_timeout(function, |meter| &meter.queue_timeouts));

            let first = running.first().map(|function| (function, "runs", "run_timeout"));
            let (function, does, setting) =
                first.or(queued.first().map(|f| (f, "is queued", "queue_timeout")))?;
            state
                .watchdog
                .logged_at
                .is_none_or(|at| at.elapsed() > LOG_AT_MOST_EVERY)
                .then_some(())?;
            state.watchdog.logged_at = Some(Instant::now());
            let (pool, function) = (state.config.name(), function.function.name());
            let longest = describe_longest(state.running());
            Some(format!("pool `{pool}`: `{function}` {does} past the `{setting}`{longest}"))
        });
        warning.inspect(|warning| log::warn(warning));
    }

    pub(super) fn count_run_timeout(&self, function: &FunctionMeter) {
        self.count_timeout(function, |meter| &meter.run_timeouts);
    }

    fn count_timeout(&self, function: &FunctionMeter, counter: fn(&Meter) -> &AtomicU64) {
        counter(&function.meter).fetch_add(1, Relaxed);
        counter(&self.environment.meter).fetch_add(1, Relaxed);
    }
}
