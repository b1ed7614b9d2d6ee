//! A failure can be traced: its causes, its call's id and its span go wherever it is told.

use std::sync::LazyLock;

use async_exec::durable::{Worker, delivery};
use async_exec::{ErrorKind, async_exec};

use crate::process::{await_dead, start};
use crate::store::{broker, file, on_store, read};
use crate::support::{Gate, Log, assert_says, value};

fn no_inbox() -> anyhow::Error {
    anyhow::anyhow!("connection refused").context("no inbox")
}

fn work_in_spans(name: &str) {
    let log = std::fs::File::create(file("log")).unwrap();
    tracing_subscriber::fmt().with_writer(log).init();
    let worker = Worker::new().function(name);
    worker.span(|call| tracing::info_span!("job", attempt = call.attempt())).start().unwrap();
}

#[async_exec(durable = "reports-mail", retry(attempts = 2, delay = "1ms"))]
fn mail() -> anyhow::Result<()> {
    Err(no_inbox())
}

#[test]
fn the_reason_has_the_causes_and_each_line_has_the_id_and_the_span() {
    on_store(|| {
        broker().install().unwrap();
        let guard = async_exec::start().unwrap();
        work_in_spans("reports-mail");
        value(mail());
        let dead = await_dead("reports-mail", 1).remove(0);
        assert_eq!(dead.reason(), "failed: no inbox: connection refused");
        drop(guard);

        let id = format!("call {:?}", dead.id());
        let lines = Vec::from_iter(read("log").into_iter().filter(|line| line.contains(&id)));
        assert_eq!(lines.len(), 3, "{:?}", read("log"));
        let with = |text: &str| lines.iter().find(|line| line.contains(text)).unwrap();
        assert_says(with("retries in"), &["job{attempt=1}", dead.reason()]);
        assert_says(with("is kept"), &["job{attempt=2}"]);
        assert_says(with("ERROR"), &["job{attempt=2}", dead.reason()]);
    });
}

static GATE: LazyLock<Gate> = LazyLock::new(Gate::default);

#[async_exec(durable = "reports-end", timeout = "1s", retry(attempts = 2, delay = "1h"))]
async fn end(how: &str) -> anyhow::Result<()> {
    match how {
        "panics" => panic!("out of stock"),
        "suspends" => std::future::pending().await,
        "panics late" => {
            GATE.pass();
            panic!("too late")
        }
        _ => Err(no_inbox()),
    }
}

#[test]
fn the_handler_has_the_delivery_and_the_span_however_the_call_ended() {
    on_store(|| {
        let (_guard, _) = start(broker());
        let heard = Log::default();
        let log = heard.clone();
        async_exec::set_error_handler(move |error| {
            let call = delivery().map(|call| (call.id().to_owned(), call.attempt()));
            let span = tracing::Span::current().metadata().map(|span| span.name());
            log.push((error.kind(), call, span));
        });
        work_in_spans("reports-end");
        ["panics", "suspends", "waits to retry", "panics late"]
            .map(end)
            .into_iter()
            .for_each(value);
        heard.await_len(4);
        GATE.open();
        let heard = heard.await_len(5);

        for call in await_dead("reports-end", 4) {
            let message = String::from_utf8_lossy(call.message());
            let kinds: &[_] = if message.contains("late") {
                &[ErrorKind::TimedOut, ErrorKind::Panicked]
            } else if message.contains("panics") {
                &[ErrorKind::Panicked]
            } else {
                &[ErrorKind::TimedOut]
            };
            for &kind in kinds {
                let expected = (kind, Some((call.id().to_owned(), 1)), Some("job"));
                assert!(heard.contains(&expected), "{message}: {heard:?}");
            }
            if message.contains("retry") {
                assert_says(call.reason(), &["attempt 1 failed: no inbox: connection refused"]);
            }
        }
    });
}
