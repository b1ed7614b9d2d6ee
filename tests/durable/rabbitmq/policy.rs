//! Limits that the broker's operator has set.

mod removal;

use std::collections::BTreeSet;
use std::sync::LazyLock;
use std::time::Duration;

use async_exec::durable::{DeadCall, Worker, dead_calls, resend};
use async_exec::{ErrorKind, Guard, async_exec};

use crate::server::{self, Override, alone, await_calls, await_dead, broker, start, work_on};
use crate::support::{Gate, Log, assert_says, eventually, result, value};

static SEEN: LazyLock<Log<u32>> = LazyLock::new(Log::default);

#[async_exec(durable = "policy-listed")]
fn listed(number: u32) -> Result<(), String> {
    Err(format!("no {number}"))
}

fn contents(calls: &[DeadCall]) -> BTreeSet<(&str, &str, u32, &[u8])> {
    calls.iter().map(|call| (call.id(), call.reason(), call.attempts(), call.message())).collect()
}

#[test]
#[ignore = "needs RabbitMQ"]
fn listing_and_resending_lose_no_call_under_a_delivery_limit() {
    alone(|| {
        let started = start(broker());
        work_on("policy-listed");
        (0..100).for_each(|number| value(listed(number)));
        let dead = await_dead("policy-listed", 100);
        drop(started);

        let _started = start(broker());
        let mut left = &dead[..];
        for limit in [5, 0] {
            server::limit_deliveries("policy-listed", limit);
            for _ in 0..7 {
                assert_eq!(dead_calls("policy-listed", 3).unwrap().len(), 3);
                let listed = dead_calls("policy-listed", usize::MAX).unwrap();
                assert_eq!((listed.len(), contents(&listed)), (left.len(), contents(left)));
                let (last, rest) = left.split_last().unwrap();
                assert_eq!((resend([last]).unwrap(), resend([last]).unwrap()), (1, 0));
                left = rest;
            }
        }
        assert_eq!(contents(&await_dead("policy-listed", 86)), contents(left));
        await_calls("policy-listed", 14, 0);
    });
}

#[async_exec(durable = "policy-lost")]
fn lost(number: u32) {
    SEEN.push(number);
}

#[test]
#[ignore = "needs RabbitMQ"]
fn calls_and_suspects_that_pass_a_delivery_limit_are_kept_as_dead() {
    alone(|| {
        server::limit_deliveries("policy-lost", 1);
        let started = start(broker());
        work_on("policy-lost");
        eventually("the queues exist", || server::queue("suspects", "policy-lost").is_some());
        drop(started);

        let _started = start(broker());
        value(lost(1));
        let suspect = br#"{"version":1,"id":"a","call":"policy-lost","args":{"number":2}}"#;
        server::publish_to("suspects", "policy-lost", suspect);
        for kind in ["calls", "calls", "suspects", "suspects"] {
            eventually("it is delivered", || server::lose_a_delivery(kind, "policy-lost"));
        }
        for _ in 0..7 {
            for call in await_dead("policy-lost", 2) {
                assert_says(call.reason(), &["delivery_limit"]);
            }
        }
        assert_eq!(resend(&await_dead("policy-lost", 2)).unwrap(), 2);
        work_on("policy-lost");
        assert_eq!(SEEN.await_len(2).into_iter().collect::<BTreeSet<_>>(), [1, 2].into());
    });
}

#[async_exec(durable = "policy-full")]
fn full() -> Result<(), &'static str> {
    Err("no stock")
}

#[test]
#[ignore = "needs RabbitMQ"]
fn a_full_dead_letter_queue_can_be_listed_and_stops_no_work() {
    alone(|| {
        let (_guard, reports) = start(broker().confirm_timeout(Duration::MAX));
        work_on("policy-full");
        (0..20).for_each(|_| value(full()));
        reports.await_len(20);
        server::control(&["set_policy", "full", r"dead\.policy-full$", r#"{"max-length":2}"#]);
        assert_eq!(dead_calls("policy-full", 3).unwrap().len(), 3);
        await_dead("policy-full", 20);

        (0..10).for_each(|_| value(full()));
        reports.await_len(30);
        server::control(&["clear_policy", "full"]);
        await_dead("policy-full", 30);
    });
}

#[async_exec(durable = "policy-sized")]
fn sized(number: u32, _padding: &str) {
    SEEN.push(number);
}

#[async_exec(durable = "policy-stored")]
fn stored(_padding: &str) -> Result<(), &'static str> {
    Err("no stock")
}

#[test]
#[ignore = "needs RabbitMQ"]
fn a_message_over_the_brokers_size_limit_is_rejected_alone() {
    alone(|| {
        let started = start(broker());
        value(stored(&"x".repeat(9000)));
        drop(started);
        let _limit = Override::settings(&[("max_message_size", 4096)]);
        let (guard, reports) = start(broker().confirm_timeout(Duration::MAX));

        let is_large = |number: &u32| number % 100 == 50;
        let size = |number| if is_large(&number) { 5000 + number * 1000 } else { number };
        let call = |number| (number, sized(number, &"x".repeat(size(number) as usize)));
        for (number, call) in (0..500).map(call).collect::<Vec<_>>() {
            let error = result(call).err();
            assert_eq!(error.is_some(), is_large(&number), "{number}: {error:?}");
            if let Some(error) = error {
                assert_eq!(error.kind(), ErrorKind::Rejected);
                assert_says(error, &["`max_message_size`", "4096"]);
            }
        }
        // None was stored twice.
        await_calls("policy-sized", 495, 0);

        // One that was stored under a higher limit cannot be copied, so the broker moves it.
        work_on("policy-stored");
        assert_says(&reports.await_len(1)[0].1, &["no stock"]);
        let dead = await_dead("policy-stored", 1);
        assert_says(resend(&dead).unwrap_err(), &["`max_message_size`"]);
        await_dead("policy-stored", 1);
        drop(guard);
    });
}

static GATE: LazyLock<Gate> = LazyLock::new(Gate::default);

fn limit_length(name: &str) {
    server::control(&["set_policy", name, &format!(r"\.{name}$"), r#"{"max-length":2}"#]);
}

/// With no timeout, a drain that waited for room would never end.
fn drain(guard: Guard, meanwhile: impl FnOnce()) {
    async_exec::set_shutdown_timeout(Duration::MAX);
    let drain = std::thread::spawn(move || guard.shutdown());
    meanwhile();
    eventually("the drain ends", || drain.is_finished());
}

#[async_exec(durable = "policy-returned")]
fn returned() {
    GATE.pass();
}

#[test]
#[ignore = "needs RabbitMQ"]
fn the_drain_hands_calls_back_to_a_full_queue() {
    alone(|| {
        let (guard, _) = start(broker());
        (0..60).for_each(|_| value(returned()));
        Worker::new().function("policy-returned").prefetch(30).start().unwrap();
        await_calls("policy-returned", 30, 1);
        GATE.await_arrivals(2);
        limit_length("policy-returned");
        drain(guard, || {
            let waiting = || server::queue("calls", "policy-returned").unwrap().0;
            eventually("those that have not started are back", || waiting() == 58);
            GATE.open();
        });
        await_calls("policy-returned", 58, 0);
    });
}

#[async_exec(durable = "policy-stalled")]
fn stalled() -> Result<(), &'static str> {
    Err("no stock")
}

#[test]
#[ignore = "needs RabbitMQ"]
fn the_drain_does_not_wait_for_room_among_the_dead() {
    alone(|| {
        limit_length("policy-stalled");
        let (guard, reports) = start(broker());
        work_on("policy-stalled");
        for count in 1..=8 {
            value(stalled());
            reports.await_len(count);
        }
        drain(guard, || ());
        let len = |kind| server::queue(kind, "policy-stalled").unwrap().0;
        eventually("every call is kept", || len("calls") + len("dead") == 8);
        assert!(len("calls") > 0);
    });
}
