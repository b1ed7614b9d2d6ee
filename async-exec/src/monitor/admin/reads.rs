//! The routes that change nothing.

use std::sync::Arc;

use async_exec_runtime::integration::{self, Reconfiguration, latest_failure};
use async_exec_runtime::monitor::{self, FunctionReport};
use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::http::{StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};

use super::history::Recorder;
use super::reply;
use crate::monitor::{Alarm, Metrics, alarms, json};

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
    let firing = |alarm: &Arc<Alarm>| {
        json!({
            "at": json::time(alarm.at),
            "executor": alarm.report.stats.name,
            "kind": alarm.kind.to_string(),
            "summary": alarm.summary(),
        })
    };
    reply::json(&json!({
        "firing": alarms::firing().iter().map(firing).collect::<Value>(),
        "alarms": alarms::recent().iter().map(|alarm| alarm.to_json()).collect::<Value>(),
        "changes": integration::reconfigurations().iter().map(change).collect::<Value>(),
    }))
}

pub(super) async fn history(State(recorder): State<Arc<Recorder>>, uri: Uri) -> Response {
    let mut pairs = uri.query().unwrap_or_default().split('&');
    let Ok(since) = pairs.find_map(|pair| pair.strip_prefix("since=")).map_or(Ok(0), str::parse)
    else {
        let cause =
            "`since` is not a whole number; give the `next` of an earlier answer, or omit it";
        return reply::error(StatusCode::BAD_REQUEST, cause);
    };
    // A whole history takes milliseconds to write.
    let answer =
        move || ([(CONTENT_TYPE, "application/json")], recorder.to_json(since)).into_response();
    reply::blocking(answer).await
}

pub(super) async fn metrics(State(metrics): State<Metrics>) -> Response {
    reply::blocking(move || {
        ([(CONTENT_TYPE, Metrics::CONTENT_TYPE)], metrics.render()).into_response()
    })
    .await
}
