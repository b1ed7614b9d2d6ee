//! The figures as JSON, alike in the log, the webhook and the routes.

use std::time::{Duration, SystemTime};

use async_exec_runtime::PoolState;
use async_exec_runtime::monitor::{ExecutorReport, RunningTask, Timings};
use serde_json::{Value, json};

pub(super) fn time(at: SystemTime) -> String {
    humantime::format_rfc3339_millis(at.max(SystemTime::UNIX_EPOCH)).to_string()
}

fn millis(d: Duration) -> f64 {
    d.as_nanos() as f64 / 1e6
}

pub(super) fn timings(timings: &Timings) -> Value {
    let at = |percent| millis(timings.percentile(percent));
    json!({
        "count": timings.count(),
        "total_ms": millis(timings.total()),
        "mean_ms": millis(timings.mean()),
        "p50_ms": at(50.0),
        "p95_ms": at(95.0),
        "p99_ms": at(99.0),
        "max_ms": at(100.0),
    })
}

/// With at most `most` of its running tasks, the longest first, and of its latest resizes.
pub(super) fn executor(report: &ExecutorReport, most: usize) -> Value {
    let stats = &report.stats;
    let state = match stats.state {
        PoolState::Running => "running",
        PoolState::ShuttingDown => "shutting_down",
        PoolState::Stopping => "stopping",
        PoolState::Terminated => "terminated",
        _ => "unknown",
    };
    json!({
        "name": stats.name,
        "state": state,
        "paused": stats.paused,
        "core_threads": stats.core_threads,
        "max_threads": (stats.max_threads != usize::MAX).then_some(stats.max_threads),
        "queue_capacity": stats.queue_capacity,
        "max_queue_wait_ms": report.max_queue_wait.map(millis),
        "low_priority": stats.low_priority,
        "auto_size": stats.target_threads.is_some(),
        "target_threads": stats.target_threads,
        "threads": stats.threads,
        "largest_threads": stats.largest_threads,
        "active": stats.active,
        "queued": stats.queued,
        "suspended": stats.suspended,
        "waiting": stats.waiting,
        "reserved": stats.reserved,
        "submitted": stats.submitted,
        "completed": stats.completed,
        "failed": stats.failed,
        "cancelled": stats.cancelled,
        "rejected": stats.rejected,
        "expired": stats.expired,
        "overflowed": stats.overflowed,
        "run_timeouts": report.run_timeouts,
        "queue_timeouts": report.queue_timeouts,
        "wait": timings(&report.wait),
        "run": timings(&report.run),
        "running": report.running.iter().take(most).map(task).collect::<Value>(),
        "resizes": resizes(report, most),
    })
}

#[cfg(feature = "auto-size")]
fn resizes(report: &ExecutorReport, most: usize) -> Value {
    let latest = report.resizes.iter().skip(report.resizes.len().saturating_sub(most));
    latest
        .map(|one| json!({ "at": time(one.at), "from": one.from, "to": one.to, "reason": one.reason }))
        .collect()
}

#[cfg(not(feature = "auto-size"))]
fn resizes(_: &ExecutorReport, _: usize) -> Value {
    json!([])
}

fn task(task: &RunningTask) -> Value {
    json!({ "thread": task.thread, "function": task.function, "elapsed_ms": millis(task.elapsed) })
}

#[cfg(any(feature = "admin", feature = "webhooks"))]
pub(super) fn changes(changes: &async_exec_runtime::Changes) -> Value {
    let each = changes.iter();
    each.map(|one| json!({ "setting": one.setting, "old": one.old, "new": one.new })).collect()
}
