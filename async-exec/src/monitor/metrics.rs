//! The metrics' names, and how each is read.

use async_exec_runtime::PoolStats;
use async_exec_runtime::monitor::{ExecutorReport, FunctionReport, Timings};

/// A metric's name, its help, and how to read it from a `T`.
pub(super) type Metric<T, V> = (&'static str, &'static str, fn(&T) -> V);
pub(super) type Timer<T> = (&'static str, &'static str, fn(&T) -> &Timings);

#[rustfmt::skip]
pub(super) const TASK_GAUGES: [Metric<PoolStats, f64>; 4] = [
    ("executor_active_threads", "Tasks that are running.", |s| s.active as f64),
    ("executor_queued_tasks", "Tasks that wait for a thread.", |s| s.queued as f64),
    ("executor_suspended_tasks", "Async bodies that wait to be woken.", |s| s.suspended as f64),
    ("executor_waiting_tasks", "Tasks that an option or a policy holds.", |s| s.waiting as f64),
];

#[rustfmt::skip]
pub(super) const POOL_GAUGES: [Metric<PoolStats, f64>; 6] = [
    ("executor_pool_size_threads", "Workers, busy or idle.", |s| s.threads as f64),
    ("executor_pool_core_threads", "The setting core_threads.", |s| s.core_threads as f64),
    ("executor_pool_max_threads", "The setting max_threads.", max_threads),
    ("executor_pool_target_threads", "The size that auto_size has chosen, or max_threads.", target),
    ("executor_reserved_tasks", "Places that permits hold.", |s| s.reserved as f64),
    ("executor_queue_remaining_tasks", "Room left in the queue.", room),
];

#[rustfmt::skip]
pub(super) const COUNTERS: [Metric<ExecutorReport, u64>; 9] = [
    ("executor_submitted_tasks", "Tasks offered, accepted or not.", |r| r.stats.submitted),
    ("executor_completed_tasks", "Tasks that succeeded.", |r| r.stats.completed),
    ("executor_failed_tasks", "Tasks that panicked or returned an error.", |r| r.stats.failed),
    ("executor_cancelled_tasks", "Tasks that were cancelled or timed out.", |r| r.stats.cancelled),
    ("executor_rejected_tasks", "Tasks that were refused or discarded.", |r| r.stats.rejected),
    ("executor_expired_tasks", "Tasks rejected at the max_queue_wait.", |r| r.stats.expired),
    ("executor_overflowed_tasks", "Uses of the rejection policy.", |r| r.stats.overflowed),
    ("executor_run_timeouts", "Tasks that passed the run_timeout.", |r| r.run_timeouts),
    ("executor_queue_timeouts", "Tasks that passed the queue_timeout.", |r| r.queue_timeouts),
];

pub(super) const TIMERS: [Timer<ExecutorReport>; 2] = [
    ("executor_seconds", "Time on a thread.", |r| &r.run),
    ("executor_idle_seconds", "Time in the queue.", |r| &r.wait),
];

#[rustfmt::skip]
pub(super) const FUNCTION_COUNTERS: [Metric<FunctionReport, u64>; 8] = [
    ("executor_function_calls", "Calls, however they ended.", |f| f.calls),
    ("executor_function_completed_calls", "Calls that succeeded.", |f| f.completed),
    ("executor_function_failed_calls", "Calls that panicked or returned an error.", |f| f.failed),
    ("executor_function_cancelled_calls", "Calls cancelled or timed out.", |f| f.cancelled),
    ("executor_function_rejected_calls", "Calls that were refused or discarded.", |f| f.rejected),
    ("executor_function_retries", "Attempts that failed and were repeated.", |f| f.retries),
    ("executor_function_run_timeouts", "Calls past the run_timeout.", |f| f.run_timeouts),
    ("executor_function_queue_timeouts", "Calls past the queue_timeout.", |f| f.queue_timeouts),
];

pub(super) const FUNCTION_TIMERS: [Timer<FunctionReport>; 2] = [
    ("executor_function_seconds", "Time on a thread.", |f| &f.run),
    ("executor_function_idle_seconds", "Time in the queue.", |f| &f.wait),
];

pub(super) fn max_threads(stats: &PoolStats) -> f64 {
    if stats.max_threads == usize::MAX { f64::INFINITY } else { stats.max_threads as f64 }
}

fn target(stats: &PoolStats) -> f64 {
    stats.target_threads.map_or_else(|| max_threads(stats), |target| target as f64)
}

pub(super) fn capacity(stats: &PoolStats) -> f64 {
    stats.queue_capacity.map_or(f64::INFINITY, |capacity| capacity as f64)
}

pub(super) fn room(stats: &PoolStats) -> f64 {
    (capacity(stats) - stats.queued as f64).max(0.0)
}

pub(super) fn is_pool(stats: &PoolStats) -> bool {
    stats.max_threads > 0
}

/// One figure of the durable functions: its name, its help, and its value for each that has one.
pub(super) type DurableGauge = (&'static str, &'static str, Vec<(&'static str, f64)>);

#[cfg(not(any(feature = "postgres", feature = "rabbitmq", feature = "sqlite")))]
pub(super) fn durable_gauges() -> Vec<DurableGauge> {
    Vec::new()
}

/// This may wait a moment for the store.
#[cfg(any(feature = "postgres", feature = "rabbitmq", feature = "sqlite"))]
pub(super) fn durable_gauges() -> Vec<DurableGauge> {
    use crate::durable::backlog::{Backlog, read};

    #[rustfmt::skip]
    const GAUGES: [Metric<Backlog, Option<f64>>; 6] = [
        ("executor_durable_waiting_calls", "Stored calls that are due.", |b| Some(b.waiting? as f64)),
        ("executor_durable_delayed_calls", "Stored calls that are not due yet.", |b| Some(b.delayed? as f64)),
        ("executor_durable_running_calls", "Calls that workers hold.", |b| Some(b.running? as f64)),
        ("executor_durable_dead_calls", "Calls that have failed for good.", |b| Some(b.dead? as f64)),
        ("executor_durable_oldest_seconds", "How long the oldest waiting call has been due.",
            |b| Some(b.oldest_ms? as f64 / 1e3)),
        ("executor_durable_up", "Whether the store has answered.", |b| Some(b.waiting.is_some().into())),
    ];
    let functions = read().functions;
    let gauges = GAUGES.into_iter().map(|(name, help, read)| -> DurableGauge {
        (name, help, functions.iter().filter_map(|it| Some((it.name, read(it)?))).collect())
    });
    gauges.filter(|(.., values)| !values.is_empty()).collect()
}
