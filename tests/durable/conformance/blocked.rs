//! User code that blocks holds up neither the store nor anyone who waits for a handle.

use std::sync::{LazyLock, mpsc};

use async_exec::async_exec;
use async_exec::durable::{Worker, method};

use crate::process::{await_dead, start, work_on};
use crate::store::{broker, on_store};
use crate::support::{Gate, Log, OnDrop, next, thread_name, value};

/// More than the threads that one kind of job may take.
const FLOOD: usize = 150;

static GATE: LazyLock<Gate> = LazyLock::new(Gate::default);

#[async_exec(durable = "blocked-fail")]
fn fail() -> Result<(), &'static str> {
    Err("busy")
}

#[test]
fn handles_resolve_while_handlers_block_and_no_report_is_lost() {
    on_store(|| {
        let (guard, reports) = start(broker());
        let record = reports.handler();
        async_exec::set_error_handler(move |error| {
            GATE.pass();
            record(error);
        });
        work_on("blocked-fail");
        (0..FLOOD).for_each(|_| value(fail()));
        await_dead("blocked-fail", FLOOD);
        GATE.await_arrivals(64);

        value(fail());
        let (done, is_done) = mpsc::channel();
        fail().on_complete(move |result| done.send(result.is_ok()).unwrap());
        assert!(next(&is_done));
        await_dead("blocked-fail", FLOOD + 2);
        GATE.open();
        drop(guard);
        assert_eq!(reports.entries().len(), FLOOD + 2);
    });
}

#[test]
#[cfg(feature = "sqlite")]
fn a_failed_call_reaches_its_handle_while_the_handler_of_the_one_before_it_blocks() {
    use std::time::Duration;

    #[async_exec(durable = "blocked-unconfirmed")]
    fn unconfirmed() {}

    crate::store::on(None, || {
        let (guard, reports) = start(broker().confirm_timeout(Duration::from_millis(200)));
        let (record, own_thread) = (reports.handler(), thread_name());
        async_exec::set_error_handler(move |error| {
            // A handle that has already failed is reported by the thread that drops it.
            if thread_name() != own_thread {
                GATE.pass();
            }
            record(error);
        });
        let sql = crate::store::Sql::new();
        sql.run("BEGIN IMMEDIATE");
        let pair = |_| {
            drop(unconfirmed());
            unconfirmed()
        };
        for handle in Vec::from_iter((0..FLOOD).map(pair)) {
            assert_eq!(crate::support::failure(handle).kind(), async_exec::ErrorKind::TimedOut);
        }
        GATE.open();
        reports.await_len(FLOOD);
        sql.run("COMMIT");
        drop(guard);
        assert_eq!(reports.entries().len(), FLOOD);
    });
}

#[test]
fn calls_are_retried_buried_and_confirmed_while_the_subscriber_blocks() {
    use tracing_subscriber::fmt::format::FmtSpan;

    static WRITERS: LazyLock<Log<String>> = LazyLock::new(Log::default);

    #[async_exec(durable = "blocked-log", retry(attempts = 3, delay = "1ms"))]
    fn retried() -> Result<(), &'static str> {
        Err("busy")
    }

    on_store(|| {
        let (guard, reports) = start(broker());
        let writer = || {
            WRITERS.push(thread_name());
            GATE.pass();
            std::io::sink()
        };
        let filter = tracing_subscriber::EnvFilter::new("async_exec=info,durable_conformance=info");
        let subscriber = tracing_subscriber::fmt().with_env_filter(filter).with_writer(writer);
        subscriber.with_span_events(FmtSpan::CLOSE).init();
        let worker = Worker::new().function("blocked-log");
        worker.span(|_| tracing::info_span!("attempt")).start().unwrap();
        (0..FLOOD).for_each(|_| value(retried()));
        await_dead("blocked-log", FLOOD);
        GATE.await_arrivals(1);
        value(retried());
        await_dead("blocked-log", FLOOD + 1);
        GATE.open();
        drop(guard);
        assert_eq!(reports.entries().len(), FLOOD + 1);
        assert!(!WRITERS.entries().contains(&"async-exec-durable".into()));
    });
}

struct Till {
    _closing: OnDrop,
}

impl Till {
    #[async_exec(durable = "blocked-ring")]
    fn ring(&self) {
        GATE.pass();
    }
}

#[test]
fn a_workers_instance_is_not_dropped_on_the_stores_thread() {
    on_store(|| {
        let (guard, _) = start(broker());
        let threads = Log::default();
        let log = threads.clone();
        let till = Till { _closing: OnDrop::new(move || log.push(thread_name())) };
        GATE.open();
        value(till.ring());
        Worker::new().method(method!(Till::ring), till).start().unwrap();
        GATE.await_arrivals(1);
        drop(guard);
        assert_ne!(threads.await_len(1), ["async-exec-durable"]);
    });
}
