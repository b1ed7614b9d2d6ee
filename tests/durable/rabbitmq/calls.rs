//! From the call to the body.

use std::sync::LazyLock;
use std::time::Duration;

use async_exec::durable::{Worker, delivery};
use async_exec::{ErrorKind, async_exec};

use crate::server::{self, alone, await_calls, broker, control, queue, start, work_on};
use crate::support::{Log, assert_says, failure, thread_name, value};

static SEEN: LazyLock<Log<String>> = LazyLock::new(Log::default);

/// Against the stored call, its arguments are reordered and one is new.
#[async_exec("pair", durable = "send-receipt")]
fn send_receipt(to: &str, copy_to: Option<String>, order: u64) {
    let call = delivery().unwrap();
    SEEN.push(format!("{order} {to} {copy_to:?} {} {}", call.id(), call.attempt()));
    SEEN.push(thread_name());
}

#[test]
#[ignore = "needs RabbitMQ"]
fn a_version_1_message_runs_on_the_named_executor() {
    alone(|| {
        let (guard, _) = start(broker());
        work_on("send-receipt");
        await_calls("send-receipt", 0, 1);
        let stored = include_bytes!("../../../async-exec/src/durable/format/version-1.json");
        server::publish("send-receipt", stored);
        let expected = "7 buyer@example.com None 0b0e6f1c-52f4-4a57-9d3e-7c1a8e55b2d0 1";
        assert_eq!(SEEN.await_len(2), [expected, "pair-1"]);
        drop(guard);
        await_calls("send-receipt", 0, 0);
    });
}

#[async_exec(durable = "calls-taken")]
fn taken() {
    SEEN.push("taken".into());
}

#[async_exec(durable = "calls-left")]
fn left() {
    SEEN.push("left".into());
}

#[test]
#[ignore = "needs RabbitMQ"]
fn a_worker_leaves_the_calls_of_other_functions() {
    alone(|| {
        let _started = start(broker());
        value(left());
        value(taken());
        work_on("calls-taken");
        assert_eq!(SEEN.await_len(1), ["taken"]);
        assert_eq!(queue("calls", "calls-left"), Some((1, 0)));
    });
}

#[async_exec(durable = "calls-large")]
fn large(text: String) {
    SEEN.push(text.len().to_string());
}

#[test]
#[ignore = "needs RabbitMQ"]
fn the_largest_message_gets_through() {
    alone(|| {
        let _started = start(broker().max_message_bytes(16 << 20));
        let size = (16 << 20) - 100;
        value(large("x".repeat(size)));
        work_on("calls-large");
        assert_eq!(SEEN.await_len(1), [size.to_string()]);
    });
}

#[async_exec(durable = "calls-deleted")]
fn deleted(number: u32) {
    SEEN.push(number.to_string());
}

#[test]
#[ignore = "needs RabbitMQ"]
fn a_deleted_queue_is_declared_again_by_sender_and_worker() {
    alone(|| {
        let _started = start(broker());
        value(deleted(0));
        server::delete_calls("calls-deleted");
        (1..=50).map(deleted).collect::<Vec<_>>().into_iter().for_each(value);
        Worker::new().function("calls-deleted").start().unwrap();
        let mut seen: Vec<u32> = SEEN.await_len(50).iter().map(|n| n.parse().unwrap()).collect();
        seen.sort_unstable();
        assert_eq!(seen, (1..=50).collect::<Vec<_>>());

        server::delete_calls("calls-deleted");
        await_calls("calls-deleted", 0, 1);
        value(deleted(51));
        assert_eq!(SEEN.await_len(51)[50], "51");
    });
}

#[async_exec(durable = "calls-misdeclared")]
fn misdeclared() {}

#[async_exec(durable = "calls-bounded")]
fn bounded() {}

#[async_exec(durable = "calls-healthy")]
fn healthy() {}

#[test]
#[ignore = "needs RabbitMQ"]
fn a_queue_that_refuses_calls_fails_them_and_no_others() {
    alone(|| {
        server::declare_wrongly("calls-misdeclared");
        control(&["set_policy", "bound", r"calls\.calls-bounded$", r#"{"max-length":1}"#]);
        let _started = start(broker().confirm_timeout(Duration::from_secs(4)));
        let wrong = misdeclared();
        value(healthy());
        assert!(!wrong.is_finished());

        // A quorum queue lets a few through before its senders hear that it is full.
        let full = (0..100).find_map(|_| crate::support::result(bounded()).err()).unwrap();
        assert_eq!(full.kind(), ErrorKind::TimedOut);
        assert_says(full, &["`async-exec.calls.calls-bounded` full"]);
        assert_says(failure(wrong), &["inequivalent arg", "never sent"]);
        value(healthy());
    });
}
