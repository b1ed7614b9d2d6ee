//! The span modes, and whose subscriber a body uses.

use std::time::SystemTime;

use async_exec::prelude::*;
use async_exec::{SpanMode, register, set_span_mode};
use opentelemetry::trace::SpanId;
use opentelemetry_sdk::trace::SpanData;
use tracing::instrument::WithSubscriber;
use tracing::{Instrument, info, info_span};

use crate::capture::{Output, Traces, current_span};
use crate::support::{assert_says, finish, in_own_process, occupy, value, yield_now};

#[async_exec("mail", delay = "20ms")]
fn send() -> JoinHandle<()> {
    info_span!("smtp").in_scope(|| ());
}

/// The request's span, and a time after the request and before the body.
fn trace_request(mode: SpanMode) -> (Traces, SpanData, SystemTime) {
    let traces = Traces::global();
    let pool = ThreadPool::single().build().unwrap();
    register("mail", pool.clone()).unwrap();
    let busy = occupy(&pool, 1);
    set_span_mode(mode);
    let sent = info_span!("request").in_scope(send);
    let answered = SystemTime::now();
    busy.open();
    value(sent);
    let request = traces.named("request");
    (traces, request, answered)
}

fn attribute(span: &SpanData, key: &str) -> String {
    span.attributes.iter().find(|each| each.key.as_str() == key).expect(key).value.to_string()
}

#[test]
fn in_caller_mode_the_request_lasts_until_the_body_has_run() {
    in_own_process(|| {
        let (traces, request, answered) = trace_request(SpanMode::Caller);
        assert!(request.end_time > answered);
        assert_eq!(traces.named("smtp").parent_span_id, request.span_context.span_id());
    });
}

#[test]
fn a_child_span_is_below_the_request_and_does_not_prolong_it() {
    in_own_process(|| {
        let (traces, request, answered) = trace_request(SpanMode::Child);
        let call = traces.named("::send");
        assert!(request.end_time <= answered && call.end_time > answered);
        assert_eq!(call.parent_span_id, request.span_context.span_id());
        assert_eq!(traces.named("smtp").parent_span_id, call.span_context.span_id());
        assert_eq!(attribute(&call, "function"), "reports::spans::send");
        assert_eq!(attribute(&call, "executor"), "mail");
        // The delay is no part of the wait.
        let lasted = call.end_time.duration_since(call.start_time).unwrap().as_secs_f64() * 1e3;
        assert!(attribute(&call, "queue_wait_ms").parse::<f64>().unwrap() <= lasted - 19.0);
    });
}

#[test]
fn a_linked_span_is_a_root_that_follows_from_the_request() {
    in_own_process(|| {
        let (traces, request, answered) = trace_request(SpanMode::Linked);
        let call = traces.named("::send");
        assert!(request.end_time <= answered);
        assert_eq!(call.parent_span_id, SpanId::INVALID);
        let links: Vec<_> = call.links.iter().map(|link| link.span_context.span_id()).collect();
        assert_eq!(links, [request.span_context.span_id()]);
    });
}

#[test]
fn with_no_span_the_body_is_unrelated_to_the_request() {
    in_own_process(|| {
        let (traces, request, answered) = trace_request(SpanMode::None);
        assert!(request.end_time <= answered);
        assert_eq!(traces.named("smtp").parent_span_id, SpanId::INVALID);
    });
}

#[test]
fn the_option_overrides_the_mode() {
    macro_rules! functions {
        ($($mode:ident),*) => {[$({
            #[async_exec(span = $mode)]
            fn report() -> JoinHandle<()> {
                info!("{}", stringify!($mode));
            }
            report as fn() -> JoinHandle<()>
        }),*]};
    }
    in_own_process(|| {
        register("only", ThreadPool::single()).unwrap();
        for mode in [SpanMode::Caller, SpanMode::Child, SpanMode::Linked, SpanMode::None] {
            set_span_mode(mode);
            let output = Output::default();
            let _default = tracing::subscriber::set_default(output.subscriber("info"));
            for call in functions!(caller, child, linked, none) {
                value(info_span!("request").in_scope(call));
            }
            let text = output.text();
            let starts = ["request: ", "request:call{", "call{", "reports::spans: none"];
            assert_eq!(text.lines().count(), 4, "{text}");
            for (line, start) in text.lines().zip(starts) {
                assert_says(line, &[&format!("INFO {start}")]);
            }
        }
    });
}

#[test]
fn a_filter_does_not_cut_a_child_off_from_its_request() {
    in_own_process(|| {
        let output = Output::global("reports=debug");
        set_span_mode(SpanMode::Child);
        let pool = ThreadPool::single().build().unwrap();
        info_span!("request", id = 7).in_scope(|| pool.spawn(|| info!("sent")).unwrap());
        assert_eq!(value(pool.submit(current_span)), None);
        assert_says(output.text(), &["request{id=7}:call{", "executor=\"pool\"", "sent"]);
    });
}

fn bodies_use_the_callers_subscriber() {
    let (own, pool) = (Output::default(), ThreadPool::single().build().unwrap());
    let busy = occupy(&pool, 1);
    tracing::subscriber::with_default(own.subscriber("info"), || {
        pool.spawn(|| info!("bare")).unwrap();
        let _entered = info_span!("outer").entered();
        info_span!("inner").in_scope(|| pool.spawn(|| info!("blocking")).unwrap());
    });
    let polled = async {
        let body = async {
            yield_now().await;
            info!("polled");
        };
        let call = async { Some(pool.submit_async(body)) };
        call.instrument(info_span!("task")).await
    };
    let handle = futures::executor::block_on(polled.with_subscriber(own.subscriber("info")));
    busy.open();
    value(handle.unwrap());
    value(pool.submit(|| info!("elsewhere")));
    assert_eq!(finish(&pool).failed, 0);
    let lines = [": bare", "outer:inner: reports::spans: blocking", "task: reports::spans: polled"];
    assert_says(own.text(), &lines);
    assert_eq!(own.text().lines().count(), 3);
}

#[test]
fn a_body_uses_the_subscriber_of_its_callers_thread() {
    in_own_process(bodies_use_the_callers_subscriber).inspect(|stderr| assert_eq!(stderr, ""));
}

#[test]
fn a_body_prefers_that_subscriber_to_the_global_one() {
    let stderr = in_own_process(|| {
        let global = Output::global("info");
        bodies_use_the_callers_subscriber();
        assert_says(global.text(), &["elsewhere"]);
        assert_eq!(global.text().lines().count(), 1);
    });
    stderr.inspect(|stderr| assert_eq!(stderr, ""));
}
