//! Long bodies, silent workers, and workers that come back.

use std::process::Command;
use std::sync::LazyLock;
use std::time::Duration;

use async_exec::async_exec;
use async_exec::durable::{Status, Worker, delivery, status};

use crate::await_status;
use crate::process::{Process, at_last, role, start, work_on};
use crate::store::{Sql, append, broker, file, on_store, read, spawn, stay};
use crate::support::{Gate, eventually, value};

/// Long enough for a loaded machine to renew it.
const LEASE: Duration = Duration::from_secs(3);

/// Runs until the test lets its own attempt end.
#[async_exec(durable = "long")]
fn long() {
    let attempt = delivery().unwrap().attempt();
    append("started", attempt);
    at_last("the attempt may end", || file(&format!("end-{attempt}")).exists());
}

fn work_until_told() {
    let (guard, _) = start(broker().lease(LEASE));
    work_on("long");
    stay();
    drop(guard);
}

fn signal(process: &Process, name: &str) {
    let kill = format!("kill -{name} {}", process.0.id());
    assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
}

#[test]
fn a_body_that_outlasts_its_lease_is_not_taken_for_dead() {
    if role().as_deref() == Some("worker") {
        return work_until_told();
    }
    on_store(|| {
        let (_started, _workers) = (start(broker()), [spawn("worker"), spawn("worker")]);
        let call = Sql::new().add(long);
        at_last("it starts", || !read("started").is_empty());
        std::thread::sleep(LEASE * 2);
        append("end-1", "");
        await_status(call.id(), Some(Status::Succeeded));
        assert_eq!(read("started"), ["1"]);
    });
}

#[test]
fn a_stale_worker_cannot_complete_the_call_that_another_has_taken() {
    if role().as_deref() == Some("worker") {
        return work_until_told();
    }
    let log = on_store(|| {
        let ((_guard, _), sql, mut stale) = (start(broker()), Sql::new(), spawn("worker"));
        let call = sql.add(long);
        at_last("it starts", || read("started") == ["1"]);
        // Under the lock, so that it does not stop in the middle of a write to SQLite.
        sql.run("BEGIN; UPDATE async_exec.calls SET priority = 0");
        signal(&stale, "STOP");
        sql.run("COMMIT");
        let other = spawn("worker");
        at_last("another takes it", || read("started") == ["1", "2"]);

        append("end-1", "");
        signal(&stale, "CONT");
        drop(stale.0.stdin.take());
        assert!(stale.0.wait().unwrap().success());
        assert_eq!(status(call.id()).unwrap(), Some(Status::Running));
        append("end-2", "");
        await_status(call.id(), Some(Status::Succeeded));
        drop(other);
    });
    assert!(log.is_none_or(|log| log.contains("their `lease` ended")));
}

static GATE: LazyLock<Gate> = LazyLock::new(Gate::default);

#[async_exec(durable = "mixed")]
fn mixed(blocks: bool) {
    if blocks {
        GATE.pass();
    }
}

#[test]
fn calls_that_were_claimed_ahead_go_back_when_bodies_turn_slow() {
    on_store(|| {
        let (_started, sql) = (start(broker()), Sql::new());
        let calls: Vec<_> = (0..2000).map(|number| mixed(number >= 1000)).collect();
        calls.into_iter().for_each(value);
        Worker::new().function("mixed").start().unwrap();
        GATE.await_arrivals(1);
        eventually("others can have them", || sql.count("state = 'waiting'") >= 998);
        GATE.open();
        eventually("each runs once", || sql.count("state = 'succeeded' AND attempts = 1") == 2000);
    });
}
