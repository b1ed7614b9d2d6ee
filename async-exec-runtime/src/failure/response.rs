//! A task's failure as an HTTP response.

use axum_core::response::{IntoResponse, Response};
use http::StatusCode;
use http::header::RETRY_AFTER;

use super::{ErrorKind, JoinError};
use crate::base::log;

/// `Rejected` is 503 with `Retry-After: 1`, `TimedOut` is 504, and anything else is 500. The body
/// is only the name of the status, and the cause is logged. Needs the feature `axum`.
///
/// ```
/// use async_exec::{JoinError, prelude::*};
/// use axum::response::IntoResponse;
///
/// async fn invoice(pool: ThreadPool) -> Result<String, JoinError> {
///     pool.submit(|| "invoice 7".to_owned()).await
/// }
///
/// let pool = ThreadPool::single().build()?;
/// pool.shutdown();
/// let response = futures::executor::block_on(invoice(pool)).into_response();
/// assert_eq!(response.status(), 503);
/// # Ok::<(), async_exec::Error>(())
/// ```
impl IntoResponse for JoinError {
    fn into_response(self) -> Response {
        let (status, log): (_, fn(&str)) = match self.kind() {
            ErrorKind::Rejected => (StatusCode::SERVICE_UNAVAILABLE, log::warn),
            ErrorKind::TimedOut => (StatusCode::GATEWAY_TIMEOUT, log::warn),
            _ => (StatusCode::INTERNAL_SERVER_ERROR, log::error),
        };
        log(&format!("the response is {} because {self:#}", status.as_u16()));
        let retry = (self.kind() == ErrorKind::Rejected).then_some([(RETRY_AFTER, "1")]);
        (status, retry, status.canonical_reason().unwrap_or_default()).into_response()
    }
}
