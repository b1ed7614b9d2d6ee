//! The error handler runs inside the call's span and carried values, whatever went wrong.

use std::cell::Cell;

use async_exec::prelude::*;
use async_exec::{ErrorKind, SpanMode, carry, register, set_error_handler, set_span_mode};
use tracing::info_span;

use crate::capture::{Output, current_span};
use crate::support::{Gate, Log, in_own_process, occupy};

thread_local!(static REQUEST: Cell<u32> = const { Cell::new(0) });

#[async_exec("work", detach)]
fn fails() -> Result<(), String> {
    Err("no".into())
}

#[async_exec("work")]
fn panics() {
    panic!("no");
}

#[async_exec("work", timeout = "1ms")]
fn is_late() {}

/// The timeout passes while the body has the carried values, because the caller runs it at once.
#[async_exec("inline", timeout = "200ms")]
fn overruns(gate: Gate) {
    gate.pass();
}

#[async_exec("work", timeout = "20ms", detach)]
async fn hangs() {
    std::future::pending::<()>().await;
}

#[async_exec("closed")]
fn is_refused() -> JoinHandle<()> {}

#[async_exec("closed")]
fn is_refused_as_a_unit() {}

#[async_exec("nowhere")]
fn is_lost() -> JoinHandle<()> {}

fn in_request<R>(call: impl FnOnce() -> R) -> R {
    REQUEST.set(7);
    let result = info_span!("request").in_scope(call);
    REQUEST.set(0);
    result
}

fn every_failure_is_handled_in(span: Option<&'static str>) {
    let (pool, closed) =
        (ThreadPool::single().build().unwrap(), ThreadPool::single().build().unwrap());
    register("work", pool.clone()).unwrap();
    register("closed", closed.clone()).unwrap();
    register("inline", async_exec::Inline).unwrap();
    closed.shutdown();
    carry(&REQUEST);
    let (seen, running) = (Log::default(), Gate::default());
    let (log, gate) = (seen.clone(), running.clone());
    set_error_handler(move |error| {
        log.push((error.kind(), current_span(), REQUEST.get()));
        if error.function().ends_with("overruns") {
            gate.open();
        }
    });
    let mut count = 0;
    let mut expect = |kind| {
        count += 1;
        assert_eq!(seen.await_len(count)[count - 1..], [(kind, span, 7)], "failure {count}");
    };

    in_request(fails);
    expect(ErrorKind::Failed);
    in_request(panics);
    expect(ErrorKind::Panicked);
    drop(in_request(is_refused));
    expect(ErrorKind::Rejected);
    in_request(is_refused_as_a_unit);
    expect(ErrorKind::Rejected);
    drop(in_request(is_lost));
    expect(ErrorKind::NoExecutor);
    in_request(hangs);
    expect(ErrorKind::TimedOut);
    in_request(|| overruns(running));
    expect(ErrorKind::TimedOut);
    let busy = occupy(&pool, 1);
    in_request(is_late);
    expect(ErrorKind::TimedOut);
    busy.open();
}

#[test]
fn a_handler_is_in_the_callers_span_and_values() {
    in_own_process(|| {
        Output::global("info");
        every_failure_is_handled_in(Some("request"));
    });
}

#[test]
fn a_handler_is_in_the_calls_own_span() {
    in_own_process(|| {
        Output::global("info");
        set_span_mode(SpanMode::Child);
        every_failure_is_handled_in(Some("call"));
    });
}

#[test]
fn a_handler_uses_the_subscriber_of_the_callers_thread() {
    in_own_process(|| {
        let _default = tracing::subscriber::set_default(Output::default().subscriber("info"));
        every_failure_is_handled_in(Some("request"));
    });
}
