//! A `JoinError` as an axum response.

use async_exec::prelude::*;
use axum::response::IntoResponse;

use crate::capture::Output;
use crate::support::{assert_says, failure, in_own_process};

#[async_exec("vault", timeout = "1ms")]
async fn hangs() -> JoinHandle<()> {
    std::future::pending::<()>().await;
}

#[test]
fn the_response_shows_only_a_status_and_the_log_has_the_cause() {
    in_own_process(|| {
        let (output, pool) = (Output::global("info"), ThreadPool::single().build().unwrap());
        async_exec::register("vault", pool.clone()).unwrap();
        let (panicked, late) = (failure(pool.submit(|| panic!("row 7"))), failure(hangs()));
        pool.shutdown();
        for (error, status, retry, text) in [
            (panicked, 500, None, "Internal Server Error"),
            (late, 504, None, "Gateway Timeout"),
            (failure(pool.submit(|| ())), 503, Some("1"), "Service Unavailable"),
        ] {
            let cause = error.to_string();
            let (head, body) = error.into_response().into_parts();
            assert_eq!(head.status, status);
            assert_eq!(head.headers.get("retry-after").map(|v| v.to_str().unwrap()), retry);
            let body = futures::executor::block_on(axum::body::to_bytes(body, 100)).unwrap();
            assert_eq!(body, text);
            assert_says(output.text(), &[&format!("the response is {status} because {cause}")]);
        }
    });
}
