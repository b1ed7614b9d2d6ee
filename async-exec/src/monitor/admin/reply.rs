//! Answers in JSON.

use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};

pub(super) fn json(value: &Value) -> Response {
    ([(CONTENT_TYPE, "application/json")], value.to_string()).into_response()
}

pub(super) fn error(status: StatusCode, cause: &str) -> Response {
    (status, json(&json!({ "error": cause }))).into_response()
}

/// For an answer that may block, because the runtime may be the application's.
pub(super) async fn blocking(answer: impl FnOnce() -> Response + Send + 'static) -> Response {
    let answer = tokio::task::spawn_blocking(answer).await;
    answer.unwrap_or_else(|_| error(StatusCode::SERVICE_UNAVAILABLE, "the server is shutting down"))
}
