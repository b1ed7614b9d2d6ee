//! Retries, timeouts and dead calls.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};

use async_exec::durable::{delivery, resend};
use async_exec::{ErrorKind, async_exec};

use super::await_calls;
use crate::process::{await_dead, start, work_on};
use crate::store::{broker, on_store};
use crate::support::{Gate, Log, assert_says, eventually, value};

static RUNS: LazyLock<Log<(String, u32)>> = LazyLock::new(Log::default);
static GATE: LazyLock<Gate> = LazyLock::new(Gate::default);
static IS_FIXED: AtomicBool = AtomicBool::new(false);

fn note_run() -> u32 {
    let call = delivery().unwrap();
    RUNS.push((call.id().into(), call.attempt()));
    call.attempt()
}

fn attempts() -> Vec<u32> {
    RUNS.entries().into_iter().map(|(_, attempt)| attempt).collect()
}

#[async_exec(durable = "fail-charge", args(order), retry(attempts = 3, delay = "50ms"))]
fn charge(order: u64, _card: &str) -> std::io::Result<()> {
    note_run();
    if IS_FIXED.load(SeqCst) { Ok(()) } else { Err(std::io::Error::other(format!("no {order}"))) }
}

#[test]
fn a_call_that_fails_for_good_is_reported_listed_and_sent_again() {
    on_store(|| {
        let (guard, reports) = start(broker());
        let (called, sources) = (Instant::now(), Log::default());
        let (keep, record) = (sources.clone(), reports.handler());
        async_exec::set_error_handler(move |error| {
            keep.push(error.source().is_some_and(|source| source.is::<std::io::Error>()));
            record(error);
        });
        work_on("fail-charge");
        value(charge(7, "4111"));
        let (kind, text) = reports.await_len(1).remove(0);
        assert!(called.elapsed() >= Duration::from_millis(100));
        assert_eq!((kind, sources.entries()), (ErrorKind::Failed, vec![true]));
        assert_says(&text, &["charge(order = 7)", "executor `pair`", "no 7"]);

        let dead = await_dead("fail-charge", 1);
        assert_eq!((dead[0].reason(), dead[0].attempts()), ("failed: no 7", 3));
        assert_says(String::from_utf8_lossy(dead[0].message()), &[r#"{"order":7,"card":"4111"}"#]);
        assert!(!format!("{text} {dead:?}").contains("card"));

        IS_FIXED.store(true, SeqCst);
        assert_eq!(resend(&dead).unwrap(), 1);
        assert_eq!(RUNS.await_len(4), [1, 2, 3, 1].map(|n| (dead[0].id().to_owned(), n)));
        assert_eq!(resend(&dead).unwrap(), 0);
        assert_eq!(async_exec::lookup("pair").unwrap().stats().failed, 3);
        drop(guard);
        assert_eq!(reports.entries().len(), 1);
        await_calls("fail-charge", 0, 0);
        assert_eq!(super::dead("fail-charge"), 0);
    });
}

fn is_transient(error: &str) -> bool {
    error == "busy"
}

#[async_exec(durable = "fail-kinds", retry(attempts = 5, when = is_transient))]
async fn misbehave(how: &str) -> Result<(), String> {
    match (how, note_run()) {
        ("busy", 1) => Err("busy".into()),
        ("busy", _) => Ok(()),
        ("panic", _) => panic!("out of stock"),
        _ => Err(how.repeat(100_000)),
    }
}

#[test]
fn only_an_error_that_when_accepts_is_retried() {
    on_store(|| {
        let (_guard, reports) = start(broker());
        work_on("fail-kinds");
        value(misbehave("busy"));
        RUNS.await_len(2);
        value(misbehave("panic"));
        reports.await_len(1);
        value(misbehave("é"));
        reports.await_len(2);
        assert_eq!(attempts(), [1, 2, 1, 1]);
        assert_eq!(reports.kinds(), [ErrorKind::Panicked, ErrorKind::Failed]);
        let dead = await_dead("fail-kinds", 2);
        let mut reasons: Vec<_> = dead.iter().map(|call| call.reason()).collect();
        reasons.sort_unstable();
        assert_eq!(reasons, [&format!("failed: {}", "é".repeat(996)), "panicked: out of stock"]);
    });
}

#[async_exec(durable = "fail-slow", timeout = "200ms", retry(attempts = 9, delay = "1h"))]
async fn slow(how: &str) -> Result<(), &'static str> {
    note_run();
    match how {
        "suspends" => std::future::pending().await,
        "blocks" => GATE.pass(),
        _ => {}
    }
    Err("late")
}

#[test]
fn the_timeout_ends_a_call_that_is_suspended_blocked_or_waiting_to_retry() {
    on_store(|| {
        let (guard, reports) = start(broker());
        work_on("fail-slow");
        ["suspends", "blocks", "fails"].map(slow).into_iter().for_each(value);
        for call in await_dead("fail-slow", 3) {
            let has_failed = String::from_utf8_lossy(call.message()).contains("fails");
            let last = if has_failed { "; before that, attempt 1 failed: late" } else { "" };
            assert_eq!(call.reason(), format!("timed out: its `timeout` of 200ms passed{last}"));
        }
        GATE.open();
        drop(guard);
        assert_eq!((reports.kinds(), attempts()), (vec![ErrorKind::TimedOut; 3], vec![1; 3]));
    });
}

#[async_exec(durable = "fail-queued", timeout = "1s")]
fn queued() {
    note_run();
}

#[test]
fn the_timeout_does_not_count_the_wait_for_a_thread() {
    on_store(|| {
        let (guard, reports) = start(broker());
        let pool = async_exec::lookup("pair").unwrap().as_pool().unwrap().clone();
        let gate = crate::support::occupy(&pool, 2);
        work_on("fail-queued");
        value(queued());
        eventually("the call is queued", || pool.stats().queued == 1);
        std::thread::sleep(Duration::from_millis(1200));
        gate.open();
        RUNS.await_len(1);
        drop(guard);
        assert_eq!(reports.kinds(), []);
    });
}

#[async_exec(durable = "fail-stuck", timeout = "1s", retry(attempts = 2))]
async fn stuck() -> Result<(), &'static str> {
    if note_run() > 1 {
        std::future::pending::<()>().await;
    }
    Err("busy")
}

#[test]
fn a_timeout_in_a_later_attempt_tells_the_last_error() {
    on_store(|| {
        let (_guard, reports) = start(broker());
        work_on("fail-stuck");
        value(stuck());
        let said = ["`timeout` of 1s passed; before that, attempt 1 failed: busy"];
        assert_says(&reports.await_len(1)[0].1, &said);
        assert_says(await_dead("fail-stuck", 1)[0].reason(), &said);
    });
}

#[cfg(all(feature = "monitor", feature = "toml"))]
#[test]
fn settings_change_the_retries_which_are_counted_and_logged() {
    use async_exec::settings::{Format, Settings};

    #[async_exec(durable = "fail-tuned", retry(attempts = 2, delay = "1h"))]
    fn tuned() -> Result<(), &'static str> {
        note_run();
        Err("busy")
    }

    on_store(|| {
        let toml = "[functions.tuned]\nretry = { attempts = 4, delay = '1ms' }";
        Settings::parse(Format::Toml, toml).unwrap().apply().unwrap();
        let (_guard, reports) = start(broker());
        let warnings = crate::store::file("warnings");
        let log = std::fs::File::create(&warnings).unwrap();
        tracing_subscriber::fmt().with_writer(log).init();
        work_on("fail-tuned");
        value(tuned());
        reports.await_len(1);
        assert_eq!(attempts(), [1, 2, 3, 4]);
        let functions = async_exec::monitor::functions();
        assert_eq!(functions.iter().find(|it| it.name.ends_with("::tuned")).unwrap().retries, 3);
        let warnings = std::fs::read_to_string(warnings).unwrap();
        assert_says(warnings, &["tuned` retries in", "attempt 3 of 4 failed: busy"]);
    });
}
