//! Retries, timeouts and dead calls.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};

use async_exec::durable::{dead_calls, delivery, resend};
use async_exec::{ErrorKind, async_exec};

use crate::server::{self, alone, await_calls, await_dead, broker, queue, start, work_on};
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
#[ignore = "needs RabbitMQ"]
fn a_call_that_fails_for_good_is_reported_listed_and_sent_again() {
    alone(|| {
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
        assert_eq!(queue("dead", "fail-charge").unwrap().0, 0);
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
#[ignore = "needs RabbitMQ"]
fn only_an_error_that_when_accepts_is_retried() {
    alone(|| {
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
#[ignore = "needs RabbitMQ"]
fn the_timeout_ends_a_call_that_is_suspended_blocked_or_waiting_to_retry() {
    alone(|| {
        let (guard, reports) = start(broker());
        work_on("fail-slow");
        ["suspends", "blocks", "fails"].map(slow).into_iter().for_each(value);
        for call in await_dead("fail-slow", 3) {
            assert_eq!(call.reason(), "timed out: its `timeout` of 200ms passed");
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
#[ignore = "needs RabbitMQ"]
fn the_timeout_does_not_count_the_wait_for_a_thread() {
    alone(|| {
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

#[async_exec(durable = "fail-decode")]
fn decode(_number: u8) {
    note_run();
}

#[test]
#[ignore = "needs RabbitMQ"]
fn a_message_that_cannot_be_read_is_kept_whole_and_blocks_nothing() {
    alone(|| {
        let (guard, reports) = start(broker());
        work_on("fail-decode");
        await_calls("fail-decode", 0, 1);
        let cases: [(&[u8], _); 5] = [
            (b"", "not a call's envelope"),
            (b"\xff\x00", "not a call's envelope"),
            (br#"{"version":2}"#, "has version 2"),
            (br#"{"version":1,"id":"a","call":"fail-decode","args":{}}"#, "no argument `number`"),
            (br#"{"version":1,"id":"b","call":"fail-decode","args":{"number":256}}"#, "as `u8`"),
        ];
        for (count, (body, _)) in cases.iter().enumerate() {
            server::publish("fail-decode", body);
            reports.await_len(count + 1);
        }
        value(decode(1));
        RUNS.await_len(1);

        // Listing loses none, however often.
        for _ in 0..25 {
            assert_eq!(dead_calls("fail-decode", 2).unwrap().len(), 2);
            assert_eq!(dead_calls("fail-decode", 9).unwrap().len(), 5);
        }
        let dead = await_dead("fail-decode", 5);
        let find = |body| dead.iter().find(|call| call.message() == body).unwrap();
        for (report, (body, part)) in reports.entries().into_iter().zip(cases) {
            assert_says(find(body).reason(), &[part]);
            assert_says(report.1, &["failures::decode", part]);
        }
        assert_eq!(resend([find(cases[2].0)]).unwrap(), 1);
        assert_says(&reports.await_len(6)[5].1, &[cases[2].1]);
        await_dead("fail-decode", 5);
        assert_says(dead_calls("fail-decod", 1).unwrap_err(), &["fail-decod`", "NOT_FOUND"]);
        assert_says(dead_calls(&"x".repeat(300), 1).unwrap_err(), &["no function can have"]);
        drop(guard);
    });
}

#[async_exec(durable = "fail-unseen")]
fn unseen() {}

#[test]
#[ignore = "needs RabbitMQ"]
fn the_broker_buries_a_call_that_no_worker_lives_to_see() {
    alone(|| {
        let _started = start(broker());
        value(unseen());
        let mut losses = 0;
        eventually("the broker gives up", || {
            losses += u32::from(server::lose_a_delivery("calls", "fail-unseen"));
            losses == 21
        });
        assert_says(await_dead("fail-unseen", 1)[0].reason(), &["delivery_limit"]);
    });
}
