//! `delay`, `priority`, `unique`, and the stored wait of a `retry`.

use std::sync::LazyLock;
use std::time::{Duration, Instant};

use async_exec::async_exec;
use async_exec::durable::{Status, cancel, resend, status};
#[cfg(feature = "toml")]
use async_exec::settings::{Format, Settings};

use crate::process::{await_dead, start, work_on};
use crate::store::{Sql, broker, on_store};
use crate::support::{Gate, eventually, value};
use crate::{SEEN, await_status};

static GATE: LazyLock<Gate> = LazyLock::new(Gate::default);

/// Its `timeout` counts from the start of the body, so it may be shorter than the delay.
#[async_exec(durable = "remind", delay = wait, timeout = "1m")]
fn remind(text: &str, wait: Duration) {
    SEEN.push(text.into());
}

#[test]
fn a_delay_is_stored_and_holds_up_no_other_call() {
    on_store(|| {
        let (guard, _) = start(broker());
        let (called, short) = (Instant::now(), Duration::from_millis(300));
        let never = Sql::new().add(|| remind("never", Duration::MAX));
        value(remind("in an hour", Duration::from_secs(3600)));
        value(remind("soon", short));
        Sql::new().add(|| remind("soon", short));
        drop(guard);

        let _guard = async_exec::start().unwrap();
        work_on("remind");
        SEEN.await_len(1);
        assert!(called.elapsed() >= short);
        SEEN.await_len(2);
        value(remind("now", Duration::ZERO));
        assert_eq!(SEEN.await_len(3), ["soon", "soon", "now"]);
        assert_eq!(status(never.id()).unwrap(), Some(Status::Waiting));
        assert!(cancel(never.id()).unwrap());
    });
}

#[async_exec(durable = "ranked", priority = rank)]
fn ranked(text: &str, rank: i32) {
    SEEN.push(text.into());
    GATE.pass();
}

#[test]
fn the_highest_priority_goes_first_and_then_the_oldest() {
    on_store(|| {
        let _started = start(broker());
        work_on("ranked");
        value(ranked("running", 0));
        GATE.await_arrivals(1);
        let calls = [("e", i32::MIN), ("c1", 0), ("b", 5), ("c2", 0), ("d", -1), ("c3", 0)];
        calls.map(|(text, rank)| ranked(text, rank)).into_iter().for_each(value);
        Sql::new().add(|| ranked("a", i32::MAX));
        GATE.open();
        assert_eq!(SEEN.await_len(8), ["running", "a", "b", "c1", "c2", "c3", "d", "e"]);
    });
}

#[cfg(feature = "toml")]
#[test]
fn settings_replace_the_delay_and_the_priority() {
    on_store(|| {
        let toml = "[functions.'options::remind']\ndelay = '2h'\n[functions.ranked]\npriority = 9";
        Settings::parse(Format::Toml, toml).unwrap().apply().unwrap();
        let (_started, sql) = (start(broker()), Sql::new());
        assert!(sql.add(|| remind("", Duration::ZERO)).json().contains(r#""delay_ms":7200000"#));
        value(ranked("", 1));
        assert_eq!((sql.count("state = 'delayed'"), sql.count("priority = 9")), (1, 1));
    });
}

#[async_exec(durable = "sync", unique = (shop, user))]
fn sync(shop: u8, user: String, how: &str) -> Result<(), &'static str> {
    SEEN.push(how.into());
    GATE.pass();
    if how == "fails" { Err("no") } else { Ok(()) }
}

#[async_exec(durable = "other", unique = (shop, user))]
fn other(shop: u8, user: &str) {}

#[test]
fn a_unique_call_is_not_added_while_its_equal_waits_or_runs() {
    on_store(|| {
        let (_started, sql) = (start(broker()), Sql::new());
        let ann = || format!("ann\\u0000\0{}", "é".repeat(9000));
        let first = sql.add(|| sync(1, ann(), "first"));
        let twins: Vec<_> = (0..20).map(|_| sync(1, ann(), "twin")).collect();
        twins.into_iter().for_each(value);
        assert_eq!(status(sql.add(|| sync(1, ann(), "twin")).id()).unwrap(), None);
        [sync(2, ann(), "second"), sync(2, ann(), "twin"), other(1, &ann())]
            .into_iter()
            .for_each(value);
        assert_eq!((sql.count("name = 'sync'"), sql.count("name = 'other'")), (2, 1));

        work_on("sync");
        GATE.await_arrivals(1);
        value(sync(1, ann(), "twin"));
        GATE.open();
        await_status(first.id(), Some(Status::Succeeded));
        value(sync(1, ann(), "again"));
        assert_eq!(SEEN.await_len(3), ["first", "second", "again"]);
    });
}

#[test]
fn of_two_equal_dead_calls_only_one_is_sent_again() {
    on_store(|| {
        let (guard, _) = start(broker());
        GATE.open();
        work_on("sync");
        for count in 1..=2 {
            value(sync(1, "ann".into(), "fails"));
            await_dead("sync", count);
        }
        drop(guard);
        let _guard = async_exec::start().unwrap();
        assert_eq!(resend(&await_dead("sync", 2)).unwrap(), 1);
        assert_eq!(resend(&await_dead("sync", 1)).unwrap(), 0);
    });
}

#[async_exec(durable = "patient", retry(attempts = 2, delay = "1h"))]
fn patient(fails: bool) -> Result<(), &'static str> {
    SEEN.push(async_exec::durable::delivery().unwrap().attempt().to_string());
    if fails { Err("busy") } else { Ok(()) }
}

#[test]
fn the_wait_of_a_retry_is_stored_and_holds_no_worker() {
    on_store(|| {
        let ((guard, _), sql) = (start(broker()), Sql::new());
        async_exec::durable::Worker::new().function("patient").prefetch(1).start().unwrap();
        let failing = sql.add(|| patient(true));
        await_status(sql.add(|| patient(false)).id(), Some(Status::Succeeded));
        assert_eq!(status(failing.id()).unwrap(), Some(Status::Waiting));
        assert!(guard.shutdown().is_clean());

        let _guard = async_exec::start().unwrap();
        work_on("patient");
        await_status(sql.add(|| patient(false)).id(), Some(Status::Succeeded));
        eventually("it still waits", || sql.count("state = 'delayed' AND failures = 1") == 1);
        // The hour passes.
        sql.run("UPDATE async_exec.calls SET due = started WHERE state = 'delayed'");
        assert_eq!(await_dead("patient", 1)[0].attempts(), 2);
        assert_eq!(SEEN.entries(), ["1", "1", "1", "2"]);
    });
}

#[cfg(feature = "prometheus")]
#[test]
fn the_metrics_count_a_delayed_call_as_waiting_once_it_is_due() {
    on_store(|| {
        let _started = start(broker());
        [Duration::MAX, Duration::MAX, Duration::from_millis(1)]
            .into_iter()
            .for_each(|wait| value(remind("", wait)));
        work_on("ranked");
        value(ranked("", 0));
        let lines = [
            r#"executor_durable_waiting_calls{name="remind"} 1"#,
            r#"executor_durable_delayed_calls{name="remind"} 2"#,
            r#"executor_durable_running_calls{name="ranked"} 1"#,
            r#"executor_durable_oldest_seconds{name="ranked"} 0.0"#,
        ];
        crate::process::at_last("the figures come", || {
            let text = async_exec::monitor::Metrics::new().render();
            lines.iter().all(|line| text.contains(line))
        });
        GATE.open();
    });
}
