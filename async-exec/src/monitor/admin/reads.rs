//! The routes that change nothing.

use async_exec_runtime::integration::{self, Reconfiguration, latest_failure};
use async_exec_runtime::monitor::{self, FunctionReport};
use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};

use super::reply;
use crate::monitor::Metrics;
use crate::monitor::{alarms, json};

pub(super) async fn executors() -> Response {
    let reports = monitor::executors();
    reply::json(&reports.iter().map(|report| json::executor(report, usize::MAX)).collect())
}

pub(super) async fn functions() -> Response {
    reply::json(&monitor::functions().iter().map(function).collect())
}

fn function(function: &FunctionReport) -> Value {
    json!({
        "name": function.name,
        "location": function.location.map(|at| format!("{}:{}", at.file(), at.line())),
        "executor": function.executor,
        "calls": function.calls,
        "completed": function.completed,
        "failed": function.failed,
        "cancelled": function.cancelled,
        "rejected": function.rejected,
        "retries": function.retries,
        "run_timeouts": function.run_timeouts,
        "queue_timeouts": function.queue_timeouts,
        "wait": json::timings(&function.wait),
        "run": json::timings(&function.run),
        "recent_error": latest_failure(&function.name, function.location),
    })
}

pub(super) async fn events() -> Response {
    let change = |change: &Reconfiguration| {
        let (at, changes) = (json::time(change.at), json::changes(&change.changes));
        json!({ "at": at, "pool": change.pool, "changes": changes })
    };
    reply::json(&json!({
        "alarms": alarms::recent().iter().map(|alarm| alarm.to_json()).collect::<Value>(),
        "changes": integration::reconfigurations().iter().map(change).collect::<Value>(),
    }))
}

pub(super) async fn metrics(State(metrics): State<Metrics>) -> Response {
    ([(CONTENT_TYPE, Metrics::CONTENT_TYPE)], metrics.render()).into_response()
}
