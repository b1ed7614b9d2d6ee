//! The routes of durable functions.

use async_exec_runtime::Error;
use async_exec_runtime::integration::log;
use axum::extract::Path;
use axum::http::StatusCode;
use axum::response::Response;
use serde_json::{Value, json};

use super::edit::Parameters;
use super::reply;
use crate::durable::backlog::{self, Backlog};
use crate::durable::{self, DeadCall, dead_calls};

/// The most dead calls that one request lists, and that one sends again.
const LISTED: usize = 20;
const RESENT: usize = 1000;

pub(super) async fn backlog() -> Response {
    let function = |it: &Backlog| {
        json!({
            "name": it.name,
            "waiting": it.waiting,
            "delayed": it.delayed,
            "running": it.running,
            "dead": it.dead,
            "oldest_ms": it.oldest_ms,
        })
    };
    reply::blocking(move || {
        let backlog::Reading { functions, error } = backlog::read();
        reply::json(&json!({ "functions": Value::from_iter(functions.iter().map(function)), "error": error }))
    })
    .await
}

/// The arguments are left out, because they may be secrets.
pub(super) async fn dead(Path(path): Path<Parameters>) -> Response {
    let call =
        |it: &DeadCall| json!({ "id": it.id(), "attempts": it.attempts(), "reason": it.reason() });
    answer(path, move |name| Ok(dead_calls(name, LISTED)?.iter().map(call).collect())).await
}

pub(super) async fn resend(Path(path): Path<Parameters>) -> Response {
    answer(path, |name| {
        let count = durable::resend(&dead_calls(name, RESENT)?)?;
        log::info(&format!("admin request: {count} dead calls of `{name}` were sent again"));
        Ok(json!({ "resent": count }))
    })
    .await
}

async fn answer(
    mut path: Parameters,
    ask: impl FnOnce(&str) -> Result<Value, Error> + Send + 'static,
) -> Response {
    let name = path.remove("name").unwrap_or_default();
    if !backlog::is_known(&name) {
        let cause = "this program has no durable function of that name; `GET /durable` lists them";
        return reply::error(StatusCode::NOT_FOUND, cause);
    }
    reply::blocking(move || match ask(&name) {
        Ok(value) => reply::json(&value),
        Err(error) => reply::error(StatusCode::SERVICE_UNAVAILABLE, &error.to_string()),
    })
    .await
}
