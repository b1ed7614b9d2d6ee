//! A broker that is short of memory, and so blocks those who publish.

use std::sync::LazyLock;
use std::time::Duration;

use async_exec::durable::{dead_calls, delivery, resend};
use async_exec::{ErrorKind, async_exec};

use crate::server::{Override, alone, await_calls, await_dead, broker, queue, start, work_on};
use crate::support::{Gate, Log, assert_says, failure, value};

static SEEN: LazyLock<Log<(u32, u32)>> = LazyLock::new(Log::default);

fn memory_alarm() -> Override {
    let command = "set_vm_memory_high_watermark";
    Override::new(&[command, "0"], &[command, "0.4"])
}

fn run(number: u32, fails: bool) -> Result<(), String> {
    SEEN.push((number, delivery().unwrap().attempt()));
    if fails { Err(format!("no {number}")) } else { Ok(()) }
}

#[async_exec(durable = "alarm-mixed")]
fn mixed(number: u32) -> Result<(), String> {
    run(number, number.is_multiple_of(7))
}

#[async_exec(durable = "alarm-late")]
fn late() {}

#[test]
#[ignore = "needs RabbitMQ"]
fn work_goes_on_and_each_dead_call_is_reported_at_once_and_kept_once() {
    let log = alone(|| {
        let started = start(broker());
        (0..200).map(mixed).collect::<Vec<_>>().into_iter().for_each(value);
        drop(started);
        let alarm = memory_alarm();
        let (guard, reports) = start(broker().confirm_timeout(Duration::from_secs(2)));
        work_on("alarm-mixed");
        let mut seen = SEEN.await_len(200);
        seen.sort_unstable();
        assert_eq!(seen, (0..200).map(|number| (number, 1)).collect::<Vec<_>>());
        reports.await_len(29);

        // By the time that this has timed out, every dead call has waited as long.
        let error = failure(late());
        assert_eq!(error.kind(), ErrorKind::TimedOut);
        assert_says(error, &["blocked", "low on memory", "never sent"]);
        assert_says(dead_calls("alarm-mixed", 1).unwrap_err(), &["blocked", "low on memory"]);

        drop(alarm);
        // The drain waits until the broker has them all.
        drop(guard);
        await_calls("alarm-mixed", 0, 0);
        assert_eq!((SEEN.entries().len(), reports.entries().len()), (200, 29));
        let _started = start(broker());
        for call in await_dead("alarm-mixed", 29) {
            assert_says(call.reason(), &["failed: no "]);
        }
    });
    if let Some(log) = log {
        assert_says(log, &["blocked", "low on memory"]);
    }
}

static GATE: LazyLock<Gate> = LazyLock::new(Gate::default);

#[async_exec(durable = "alarm-midway")]
fn midway(number: u32) -> Result<(), String> {
    if number > 0 {
        GATE.pass();
    }
    run(number, true)
}

#[test]
#[ignore = "needs RabbitMQ"]
fn an_alarm_that_begins_midway_duplicates_no_dead_call() {
    alone(|| {
        let (guard, reports) = start(broker());
        work_on("alarm-midway");
        value(midway(0));
        reports.await_len(1);
        (1..300).map(midway).collect::<Vec<_>>().into_iter().for_each(value);
        let alarm = memory_alarm();
        GATE.open();
        reports.await_len(300);
        // The acknowledgements all come at once, just before their channel closes.
        let drain = guard.shutdown_async();
        drop(alarm);
        futures::executor::block_on(drain);
        let _started = start(broker());
        await_dead("alarm-midway", 300);
        await_calls("alarm-midway", 0, 0);
        assert_eq!((SEEN.entries().len(), reports.entries().len()), (300, 300));
    });
}

#[async_exec(durable = "alarm-bounded")]
fn bounded(number: u32, _padding: &str) -> Result<(), String> {
    run(number, true)
}

#[test]
#[ignore = "needs RabbitMQ"]
fn dead_calls_that_wait_for_the_broker_have_bounded_memory() {
    alone(|| {
        let (started, padding) = (start(broker()), "x".repeat(800));
        (0..40).for_each(|number| value(bounded(number, &padding)));
        drop(started);
        let alarm = memory_alarm();
        let room_for_five = broker().max_message_bytes(1024).max_pending_bytes(7000);
        let (_guard, reports) = start(room_for_five.confirm_timeout(Duration::from_secs(2)));
        work_on("alarm-bounded");
        reports.await_len(5);
        assert_eq!(failure(late()).kind(), ErrorKind::TimedOut);
        // With four waiting and four running, it still subscribes for four more.
        assert!(SEEN.entries().len() <= 12, "{:?}", SEEN.entries());
        drop(alarm);
        reports.await_len(40);
        let dead = await_dead("alarm-bounded", 40);
        assert_eq!(SEEN.entries().len(), 40);

        let _alarm = memory_alarm();
        assert_says(resend(&dead).unwrap_err(), &["blocked"]);
        assert_eq!(queue("dead", "alarm-bounded").unwrap().0, 40);
    });
}
