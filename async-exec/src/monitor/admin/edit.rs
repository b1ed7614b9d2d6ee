//! `PATCH /executors/{name}`.

use std::net::SocketAddr;
use std::time::Duration;

use async_exec_runtime::integration::{executors, log, registered_name};
use async_exec_runtime::{PoolBuilder, lookup};
use axum::body::to_bytes;
use axum::extract::{ConnectInfo, Path, Request};
use axum::http::StatusCode;
use axum::response::Response;
use serde_json::{Map, Value, json};

use super::reply;
use crate::monitor::json;

const BODY_BYTES: usize = 4096;
const BODY_TIME: Duration = Duration::from_secs(10);
const SETTINGS: &str = "`threads`, `core_threads`, `max_threads`, `queue_capacity`, \
    `max_in_flight`, `keep_alive`, `allow_core_timeout`, `run_timeout`, `queue_timeout`, \
    `max_queue_wait`, `low_priority`, `auto_size`";

type Edit = Box<dyn FnOnce(PoolBuilder) -> PoolBuilder>;

/// By name, because the path that the router is nested under may have parameters of its own.
pub(super) type Parameters = std::collections::HashMap<String, String>;

pub(super) async fn edit(Path(mut path): Path<Parameters>, request: Request) -> Response {
    let name = path.remove("name").unwrap_or_default();
    let peer = request.extensions().get::<ConnectInfo<SocketAddr>>();
    let from = peer.map(|peer| format!(" from {}", peer.0)).unwrap_or_default();
    let body = match tokio::time::timeout(BODY_TIME, to_bytes(request.into_body(), BODY_BYTES))
        .await
    {
        Ok(Ok(body)) => body,
        Ok(Err(_)) => {
            let cause = format!("the body is cut off or over {BODY_BYTES} bytes; send less");
            return reply::error(StatusCode::PAYLOAD_TOO_LARGE, &cause);
        }
        Err(_) => {
            let cause = format!("the body did not arrive within {BODY_TIME:?}; send it at once");
            return reply::error(StatusCode::REQUEST_TIMEOUT, &cause);
        }
    };
    // It may build the executor or start threads, through factories that are user code.
    reply::blocking(move || {
        apply(&name, &body, &from).unwrap_or_else(|(status, cause)| {
            log::warn(&format!("admin edit{from} refused: {cause}"));
            reply::error(status, &cause)
        })
    })
    .await
}

fn apply(name: &str, body: &[u8], from: &str) -> Result<Response, (StatusCode, String)> {
    let bad = |cause: String| (StatusCode::BAD_REQUEST, cause);
    // The fallback executor is listed, but has no name in the registry.
    let listed = executors().into_iter().find(|executor| executor.name() == name);
    let executor = listed.map_or_else(|| registered_name(name).and_then(|name| lookup(&name)), Ok);
    let executor = executor.map_err(|cause| (StatusCode::NOT_FOUND, cause.to_string()))?;
    let name = executor.name();
    let not_a_pool = || bad(format!("executor `{name}` is not a pool, so it has no settings"));
    let pool = executor.as_pool().ok_or_else(not_a_pool)?;

    let fields: Map<_, _> = serde_json::from_slice(body).map_err(|cause| {
        bad(format!("the body must be a JSON object, such as {{\"max_threads\": 12}}: {cause}"))
    })?;
    let edits: Result<Vec<_>, _> = fields.iter().map(|(key, value)| parse(key, value)).collect();
    let edits = edits.map_err(bad)?;
    expect_agreement(&fields).map_err(bad)?;
    let changes = pool.reconfigure(|pool| edits.into_iter().fold(pool, |pool, edit| edit(pool)));
    let changes = changes.map_err(|cause| bad(cause.to_string()))?;
    log::info(&format!("admin edit{from} of pool `{name}`: {changes}"));
    Ok(reply::json(&json!({ "executor": name, "changes": json::changes(&changes) })))
}

fn expect_agreement(fields: &Map<String, Value>) -> Result<(), String> {
    let Some(threads) = fields.get("threads") else { return Ok(()) };
    let differs = |key: &&str| fields.get(*key).is_some_and(|value| value != threads);
    ["core_threads", "max_threads"].into_iter().find(differs).map_or(Ok(()), |key| {
        Err(format!(
            "`{key}` contradicts `threads` ({threads}), which sets both `core_threads` and \
             `max_threads`; remove one of the two"
        ))
    })
}

fn parse(key: &str, value: &Value) -> Result<Edit, String> {
    fn edit<T: 'static>(set: fn(PoolBuilder, T) -> PoolBuilder, value: Option<T>) -> Option<Edit> {
        value.map(|value| Box::new(move |pool| set(pool, value)) as Edit)
    }
    const COUNT: &str = "a whole number, 0 or more";
    const LIMIT: &str = "a whole number, or null for no limit";
    const SWITCH: &str = "true or false";
    const TIME: &str = "a duration such as \"30s\", or null for never";

    let count = value.as_u64().and_then(|count| usize::try_from(count).ok());
    let limit = count.or(value.is_null().then_some(usize::MAX));
    let time = value.as_str().and_then(crate::duration::by_units);
    let time = time.or(value.is_null().then_some(Duration::MAX));
    let (edit, expected) = match key {
        "threads" => {
            let both = |pool: PoolBuilder, n| pool.core_threads(n).max_threads(n);
            (edit(both, count.filter(|&n| n > 0)), "a whole number, 1 or more")
        }
        "core_threads" => (edit(PoolBuilder::core_threads, count), COUNT),
        "max_threads" => (edit(PoolBuilder::max_threads, limit), LIMIT),
        "queue_capacity" => (edit(PoolBuilder::queue_capacity, limit), LIMIT),
        "max_in_flight" => (edit(PoolBuilder::max_in_flight, limit), LIMIT),
        "keep_alive" => (edit(PoolBuilder::keep_alive, time), TIME),
        "run_timeout" => (edit(PoolBuilder::run_timeout, time), TIME),
        "queue_timeout" => (edit(PoolBuilder::queue_timeout, time), TIME),
        "max_queue_wait" => (edit(PoolBuilder::max_queue_wait, time), TIME),
        "allow_core_timeout" => (edit(PoolBuilder::allow_core_timeout, value.as_bool()), SWITCH),
        "low_priority" => (edit(PoolBuilder::low_priority, value.as_bool()), SWITCH),
        #[cfg(feature = "auto-size")]
        "auto_size" => (edit(PoolBuilder::auto_size, value.as_bool()), SWITCH),
        #[cfg(not(feature = "auto-size"))]
        "auto_size" => {
            let off = (value == false).then(|| Box::new(|pool| pool) as Edit);
            (off, "false, or build `async-exec` with the feature `auto-size`")
        }
        _ => return Err(format!("`{key}` is not a setting to edit; use one of {SETTINGS}")),
    };
    edit.ok_or_else(|| format!("`{key}` is {value}; make it {expected}"))
}
