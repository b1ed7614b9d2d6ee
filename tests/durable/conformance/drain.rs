//! What the guard does with durable calls.

use std::sync::LazyLock;
use std::time::Duration;

use async_exec::durable::delivery;
use async_exec::{ErrorKind, async_exec};
use futures::executor::block_on;

use super::{await_calls, dead, is_rabbitmq, waiting};
use crate::process::{start, work_on};
use crate::store::{broker, on_store};
use crate::support::{Gate, Log, eventually, failure, value};

static GATE: LazyLock<Gate> = LazyLock::new(Gate::default);
static SEEN: LazyLock<Log<(u32, u32)>> = LazyLock::new(Log::default);

fn note(number: u32) {
    SEEN.push((number, delivery().unwrap().attempt()));
}

#[async_exec(durable = "drain-held")]
fn held(number: u32) {
    GATE.pass();
    note(number);
    follow_up();
}

#[async_exec(durable = "drain-follow-up")]
fn follow_up() {}

#[test]
fn the_drain_finishes_running_calls_and_returns_the_rest_uncounted() {
    on_store(|| {
        let (guard, reports) = start(broker());
        (0..10).for_each(|number| value(held(number)));
        work_on("drain-held");
        GATE.await_arrivals(2);
        // From a database, slow calls are taken only as threads come free.
        await_calls("drain-held", if is_rabbitmq() { 6 } else { 8 }, 1);

        let drain = guard.shutdown_async();
        assert_eq!(failure(held(10)).kind(), ErrorKind::Rejected);
        // They go back without waiting for those that run.
        eventually("the rest are back", || waiting("drain-held") == 8);
        GATE.open();
        assert!(block_on(drain).is_clean());
        assert_eq!(SEEN.entries().len(), 2);
        await_calls("drain-held", 8, 0);
        assert_eq!(waiting("drain-follow-up"), 2);

        let guard = async_exec::start().unwrap();
        work_on("drain-held");
        let mut seen = SEEN.await_len(10);
        seen.sort_unstable();
        assert_eq!(seen, (0..10).map(|number| (number, 1)).collect::<Vec<_>>());
        drop(guard);
        assert_eq!(reports.kinds(), []);
    });
}

#[async_exec(durable = "drain-unawaited")]
fn unawaited() {}

#[test]
fn the_drain_waits_for_the_confirms_of_calls_that_no_one_awaits() {
    on_store(|| {
        let (guard, reports) = start(broker());
        (0..3000).for_each(|_| drop(unawaited()));
        drop(guard);
        assert_eq!(waiting("drain-unawaited"), 3000);
        assert_eq!(reports.kinds(), []);
    });
}

#[async_exec(durable = "drain-overdue")]
async fn overdue(number: u32) {
    note(number);
    match number {
        0 => std::future::pending().await,
        1 => eventually("it is asked to stop", async_exec::is_cancelled),
        _ => GATE.pass(),
    }
}

#[test]
fn a_call_that_the_deadline_cuts_short_stays_queued() {
    on_store(|| {
        let (guard, _) = start(broker());
        async_exec::set_shutdown_timeout(Duration::from_millis(50));
        work_on("drain-overdue");
        for number in 0..3 {
            value(overdue(number));
            SEEN.await_len(number as usize + 1);
        }
        assert!(!guard.shutdown().is_clean());
        await_calls("drain-overdue", 3, 0);
        assert_eq!(dead("drain-overdue"), 0);
        GATE.open();
    });
}
