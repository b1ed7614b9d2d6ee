//! The trace context, from the caller's hook to the body's span.

use std::cell::Cell;
use std::sync::LazyLock;

use async_exec::async_exec;
use async_exec::durable::{TraceContext, Worker, delivery};

use crate::process::start;
use crate::store::{broker, on_store};
use crate::support::{Log, value};

const PARENT: &str = "00-5f0c2a9e81d34b7a9c6e0d1f2a3b4c5d-1a2b3c4d5e6f7081-01";

type Seen = (Option<TraceContext>, Option<&'static str>);

static SEEN: LazyLock<Log<Seen>> = LazyLock::new(Log::default);

thread_local! {
    static STATE: Cell<&'static str> = const { Cell::new("") };
}

#[async_exec(durable = "trace-noted")]
fn noted() {
    let span = tracing::Span::current().metadata().map(|span| span.name());
    SEEN.push((delivery().unwrap().trace_context().cloned(), span));
}

#[test]
fn a_call_carries_what_the_hook_gave_on_the_callers_thread() {
    on_store(|| {
        tracing_subscriber::fmt().init();
        let _started = start(broker().trace_context(|| match STATE.get() {
            "none" => None,
            "panic" => panic!("no tracer"),
            state => TraceContext::new(PARENT, Some(state)),
        }));
        let worker =
            Worker::new().function("trace-noted").span(|call| match call.trace_context() {
                Some(_) => tracing::info_span!("continued"),
                None => tracing::info_span!("fresh"),
            });
        worker.start().unwrap();
        for (count, state) in [r#"shop="7\"#, "none", "panic"].into_iter().enumerate() {
            STATE.set(state);
            value(noted());
            SEEN.await_len(count + 1);
        }
        let (sent, fresh) = (TraceContext::new(PARENT, Some(r#"shop="7\"#)), (None, Some("fresh")));
        assert_eq!(SEEN.entries(), [(sent, Some("continued")), fresh.clone(), fresh]);
    });
}
