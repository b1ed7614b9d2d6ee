//! Policies that take confirmed calls out of their queue.

use std::fs::File;
use std::process::Stdio;

use async_exec::async_exec;
use async_exec::durable::resend;

use crate::process::{Process, at_last};
use crate::server::{self, again_as, alone, await_calls, await_dead, broker, role, start, work_on};
use crate::support::{assert_says, value};

fn set_policy(name: &str, queues: &str, policy: &str) {
    server::control(&["set_policy", name, &format!(r"{queues}\.{name}$"), policy]);
}

/// Runs the test in a process of its own, which stays until it has logged all of these.
fn logs(parts: &[&str], test: impl FnOnce()) {
    if role().is_some() {
        let _started = start(broker());
        test();
        return drop(std::io::stdin().read_line(&mut String::new()));
    }
    let log = tempfile::NamedTempFile::new().unwrap();
    let mut test = again_as("test");
    test.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(File::create(log.path()).unwrap());
    let mut process = Process(test.spawn().unwrap());
    at_last(&format!("{parts:?} are logged"), || {
        let text = std::fs::read_to_string(log.path()).unwrap();
        assert!(process.0.try_wait().unwrap().is_none(), "{text}");
        parts.iter().all(|part| text.contains(part))
    });
}

#[async_exec(durable = "removal-dropped")]
fn dropped() {}

#[test]
#[ignore = "needs RabbitMQ"]
fn calls_that_drop_head_removes_are_dead_and_listing_them_names_the_policy() {
    let log = alone(|| {
        set_policy("removal-dropped", "calls", r#"{"max-length":3,"overflow":"drop-head"}"#);
        let _started = start(broker());
        (0..10).for_each(|_| value(dropped()));
        await_calls("removal-dropped", 3, 0);
        for call in await_dead("removal-dropped", 7) {
            assert_says(call.reason(), &["`maxlen`"]);
        }
    });
    log.inspect(|log| assert_says(log, &["`removal-dropped` are dead because", "`drop-head`"]));
}

#[async_exec(durable = "removal-aged")]
fn aged() {}

#[test]
#[ignore = "needs RabbitMQ"]
fn calls_that_pass_a_message_ttl_are_dead_and_can_be_sent_again() {
    let log = alone(|| {
        set_policy("removal-aged", "calls", r#"{"message-ttl":100}"#);
        let _started = start(broker());
        (0..5).for_each(|_| value(aged()));
        let dead = await_dead("removal-aged", 5);
        assert_says(dead[0].reason(), &["`expired`"]);
        server::control(&["clear_policy", "removal-aged"]);
        assert_eq!(resend(&dead).unwrap(), 5);
        await_calls("removal-aged", 5, 0);
    });
    log.inspect(|log| assert_says(log, &["`removal-aged` are dead because", "`message-ttl`"]));
}

#[async_exec(durable = "removal-capped")]
fn capped() {}

#[async_exec(durable = "removal-timed")]
fn timed() {}

#[test]
#[ignore = "needs RabbitMQ"]
fn a_caller_warns_of_calls_that_vanish_from_all_queues() {
    let parts = [
        "confirmed calls have left `async-exec.calls.removal-capped`",
        "confirmed calls have left `async-exec.calls.removal-timed`",
    ];
    logs(&parts, || {
        set_policy("removal-capped", "", r#"{"max-length":3,"overflow":"drop-head"}"#);
        set_policy("removal-timed", "", r#"{"message-ttl":100}"#);
        for _ in 0..10 {
            value(capped());
            value(timed());
        }
    });
}

#[async_exec(durable = "removal-expired")]
fn expired() {}

#[test]
#[ignore = "needs RabbitMQ"]
fn a_caller_warns_of_queues_that_have_expired() {
    let parts = [
        "`async-exec.calls.removal-expired` is gone",
        "`async-exec.dead.removal-expired` is gone",
        "`expires`",
    ];
    logs(&parts, || {
        value(expired());
        set_policy("removal-expired", "", r#"{"expires":100}"#);
    });
}

#[async_exec(durable = "removal-worked")]
fn worked() {}

#[test]
#[ignore = "needs RabbitMQ"]
fn a_worker_warns_of_a_queue_that_expires_beside_the_one_it_subscribes_to() {
    logs(&["`async-exec.suspects.removal-worked` is gone"], || {
        work_on("removal-worked");
        await_calls("removal-worked", 0, 1);
        set_policy("removal-worked", "", r#"{"expires":100}"#);
        value(worked());
    });
}
