//! `run_timeout` and `queue_timeout`: a check of the pool now and then, for as long as it has work.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use super::activity::describe_longest;
use super::checks::Ticker;
use super::config::{Config, PoolBuilder};
use super::queue::ArrivalLog;
use super::shared::{Effects, Shared};
use super::state::State;
use crate::base::log;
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
    ticker: Ticker,
    arrivals: ArrivalLog,
    logged_at: Option<Instant>,
}

pub(super) fn arm(state: &mut State, effects: &mut Effects) {
    let Config { run_timeout, queue_timeout, .. } = *state.config;
    let Some(shortest) = run_timeout.into_iter().chain(queue_timeout).min() else { return };
    let interval = (shortest / 16).clamp(Duration::from_millis(1), Duration::from_millis(250));
    if state.watchdog.ticker.arm(interval, Shared::check_timeouts, effects)
        && queue_timeout.is_some()
    {
        state.watchdog.arrivals.note(state.queue.last_arrival(), ());
    }
}

fn take_overdue_in_queue(state: &mut State) -> Vec<&'static FunctionMeter> {
    let limit = state.config.queue_timeout.unwrap_or_default();
    let old = state.watchdog.arrivals.take_older_than(limit).filter(|_| !limit.is_zero());
    let Some((old, ..)) = old else { return Vec::new() };
    state.queue.unstarted_functions(old).into_iter().map(FunctionMeter::of).collect()
}

impl Shared {
    fn check_timeouts(&self, generation: u64) {
        let warning = self.update(|state, _| {
            state.watchdog.ticker.fire(generation).then_some(())?;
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
