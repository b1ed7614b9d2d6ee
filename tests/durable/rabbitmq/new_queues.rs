//! Queues that the broker has recorded but not yet started, as in a deploy that adds a function.

use std::sync::LazyLock;
use std::time::Duration;

use async_exec::async_exec;
use async_exec::durable::{Broker, Worker, dead_calls, delivery};

use crate::server::{self, alone, broker, control, queue, start, variable, work_on};
use crate::support::{Gate, Log, eventually, value};

static GATE: LazyLock<Gate> = LazyLock::new(Gate::default);
static ATTEMPTS: LazyLock<Log<u32>> = LazyLock::new(Log::default);

#[async_exec(durable = "new-healthy")]
fn healthy() {
    GATE.pass();
}

#[async_exec(durable = "new-added")]
fn added() {
    ATTEMPTS.push(delivery().unwrap().attempt());
}

/// A stopped queue is in the state that a new one passes through, for as long as a test needs.
fn switch(action: &str, kind: &str, name: &str) {
    let server = format!("{{'%2F_async-exec.{kind}.{name}', node()}}");
    control(&["eval", &format!("ok = ra:{action}_server(quorum_queues, {server}).")]);
}

fn connections_closed_by_error() -> usize {
    let log = std::fs::read(server::file("server.log")).unwrap();
    String::from_utf8_lossy(&log).matches("Error on AMQP connection").count()
}

/// Runs `disturb` while this process runs a call, which must not be delivered again.
fn beside_a_running_call(disturb: impl FnOnce()) {
    let started = start(broker());
    work_on("new-healthy");
    value(healthy());
    GATE.await_arrivals(1);
    disturb();
    GATE.open();
    drop(started);
    assert_eq!(GATE.arrivals(), 1);
    // A call that is lost again and again waits among the suspects.
    for kind in ["calls", "suspects"] {
        assert_eq!(queue(kind, "new-healthy"), Some((0, 0)), "{kind}");
    }
}

#[test]
#[ignore = "needs RabbitMQ"]
fn a_worker_waits_for_a_queue_to_start_and_keeps_its_other_calls() {
    alone(|| {
        beside_a_running_call(|| {
            value(added());
            switch("stop", "calls", "new-added");
            let before = connections_closed_by_error();
            work_on("new-added");
            eventually("the worker tries", || connections_closed_by_error() > before);
            switch("restart", "calls", "new-added");
            assert_eq!(ATTEMPTS.await_len(1), [1]);
        });
    });
}

#[async_exec(durable = "new-listed")]
fn listed() {}

#[test]
#[ignore = "needs RabbitMQ"]
fn listing_a_queue_that_does_not_start_fails_and_the_worker_keeps_its_calls() {
    alone(|| {
        beside_a_running_call(|| {
            value(listed());
            switch("stop", "dead", "new-listed");
            dead_calls("new-listed", 1).unwrap_err();
            switch("restart", "dead", "new-listed");
            assert!(dead_calls("new-listed", 1).unwrap().is_empty());
        });
    });
}

#[test]
#[ignore = "needs RabbitMQ"]
fn a_process_that_works_and_calls_at_once_starts_and_ends_with_no_error() {
    let log = alone(|| {
        tracing_subscriber::fmt().with_max_level(tracing::Level::WARN).init();
        control(&["add_vhost", "new"]);
        control(&["set_permissions", "-p", "new", "tester", ".*", ".*", ".*"]);
        for round in 1..=10 {
            let _started = start(Broker::new(variable("AMQP_URL") + "/new"));
            Worker::new().function("new-added").function("new-listed").start().unwrap();
            [added(), listed()].into_iter().for_each(value);
            assert_eq!(ATTEMPTS.await_len(round), vec![1; round]);
        }
        // These end at various steps of connecting and subscribing.
        for pause in (0..40).map(Duration::from_millis) {
            let _started = start(Broker::new(variable("AMQP_URL") + "/new"));
            work_on("new-added");
            std::thread::sleep(pause);
        }
        control(&["delete_vhost", "new"]);
    });
    if let Some(log) = log {
        assert!(!log.contains("ERROR"), "{log}");
    }
}
