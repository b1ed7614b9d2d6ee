//! The limit of one attempt, and what retries tell. A scope's clock drives them.
#![cfg(feature = "testing")]

use std::time::Duration;

use anyhow::Context;
use async_exec::ErrorKind;
use async_exec::prelude::*;
use async_exec::testing::Scope;

use crate::support::*;

const SECOND: Duration = Duration::from_secs(1);

#[async_exec(retry(attempts = 3, timeout = "1s"))]
async fn hang(times: usize, log: &Log<&'static str>) -> JoinHandle<Result<(), String>> {
    let _dropped = log.on_drop("ended");
    if log.entries().len() < times {
        std::future::pending::<()>().await;
    }
    Ok(())
}

#[test]
fn an_attempt_that_passes_its_timeout_is_dropped_and_the_next_starts() {
    let (scope, log) = (Scope::manual(), Log::default());
    let call = hang(2, &log);
    scope.advance(Duration::ZERO);
    scope.advance(SECOND);
    assert_eq!((log.entries().len(), call.is_finished()), (1, false));
    scope.advance(SECOND);
    assert_eq!((log.entries().len(), value(call)), (3, Ok(())));
}

#[test]
fn the_call_times_out_with_its_last_attempt() {
    let (scope, log) = (Scope::manual(), Log::default());
    let call = hang(3, &log);
    scope.advance(Duration::ZERO);
    (0..3).for_each(|_| scope.advance(SECOND));
    let error = failure(call);
    assert_eq!((error.kind(), log.entries().len()), (ErrorKind::TimedOut, 3));
    assert_says(error, &["last attempt", "1s"]);
    eventually("it is counted", || scope.executor().stats().cancelled == 1);
}

#[test]
fn with_no_handle_that_timeout_is_reported_once() {
    #[async_exec(detach, retry(attempts = 2, timeout = "1ms"))]
    async fn never_answers() -> Result<(), String> {
        std::future::pending().await
    }

    never_answers();
    assert_eq!(crate::report("never_answers").0, ErrorKind::TimedOut);
}

#[test]
fn each_retry_is_counted_and_logged_and_a_timeout_tells_the_last_error() {
    #[async_exec(timeout = "2900ms", retry(attempts = 9, delay = "1s", max_delay = "1s"))]
    fn save() -> JoinHandle<anyhow::Result<()>> {
        Err(std::io::Error::other("disk full")).context("could not save")
    }

    let Some(log) = in_own_process(|| {
        let scope = Scope::manual();
        let call = save();
        scope.advance(Duration::ZERO);
        (0..3).for_each(|_| scope.advance(SECOND));
        assert_says(failure(call), &["2.9s passed", "attempt 3 failed: could not save: disk full"]);
        #[cfg(feature = "monitor")]
        {
            let functions = async_exec::monitor::functions();
            assert_eq!(functions.iter().find(|f| f.name.ends_with("::save")).unwrap().retries, 3);
        }
    }) else {
        return;
    };
    assert_eq!(log.matches("save` retries in 1.0s").count(), 3, "{log}");
    assert_says(log, &["warning", "attempt 2 of 9 failed: could not save: disk full"]);
}
