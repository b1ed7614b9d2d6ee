//! A call that is lost through no fault of its own does not end up dead.

use std::thread::sleep;
use std::time::Duration;

use async_exec::async_exec;
use async_exec::durable::{Status, Worker, delivery, status};

use crate::process::{Process, at_last, start, work_on};
use crate::store::{Sql, append, broker, on_store, read, stay, url};
use crate::support::value;
use crate::workers::{
    await_runs, hold, release, run_until_released, runs, serve, spawn_worker, worker_broker,
};
use crate::{SEEN, note};

/// How often a call that kills its process does so.
const CHANCES: usize = 5;

#[async_exec("four", durable = "kill-once")]
fn kill_once() {
    if delivery().unwrap().attempt() == 1 {
        std::process::exit(70);
    }
}

/// Starts a worker as if a whole lease had passed since the last one died.
fn replace_worker(sql: &Sql) -> Process {
    sql.run("UPDATE async_exec.calls SET expires = due, is_overdue = true WHERE state = 'running'");
    spawn_worker(&url())
}

fn has_died(worker: &mut Process) -> bool {
    worker.0.try_wait().unwrap().is_some()
}

#[test]
fn a_healthy_call_survives_five_calls_that_kill_its_process() {
    if let Some(broker) = worker_broker() {
        return serve(broker, Worker::new().function("hold").function("kill-once"));
    }
    on_store(|| {
        let (_started, sql) = (start(broker()), Sql::new());
        let healthy = sql.add(|| hold("healthy"));
        for run in 1..CHANCES {
            let mut worker = replace_worker(&sql);
            await_runs("healthy", run);
            value(kill_once());
            at_last("the worker dies", || has_died(&mut worker));
        }

        let mut worker = replace_worker(&sql);
        await_runs("healthy", CHANCES);
        value(kill_once());
        // The worker has a free thread, and time to find the call.
        sleep(Duration::from_millis(1500));
        assert!(!has_died(&mut worker), "the last chance did not run alone");
        release();
        at_last("the worker goes on to the other call", || has_died(&mut worker));

        let _worker = replace_worker(&sql);
        sql.await_count("state NOT IN ('succeeded', 'dead')", 0);
        assert_eq!(status(healthy.id()).unwrap(), Some(Status::Succeeded));
        assert_eq!(runs("healthy"), [1, 2, 3, 4, 5]);
    });
}

#[test]
fn a_call_survives_five_drains_that_are_killed() {
    if let Some(broker) = worker_broker() {
        let (guard, _) = start(broker);
        work_on("hold");
        stay();
        let drain = guard.shutdown_async();
        append("drains", "");
        futures::executor::block_on(drain);
        return;
    }
    on_store(|| {
        let (_started, sql) = (start(broker()), Sql::new());
        let call = sql.add(|| hold("slow"));
        for run in 1..=CHANCES {
            let mut worker = replace_worker(&sql);
            await_runs("slow", run);
            drop(worker.0.stdin.take());
            at_last("the drain begins", || read("drains").len() == run);
            // The platform's grace period.
            sleep(Duration::from_millis(300));
        }
        release();
        let _worker = replace_worker(&sql);
        sql.await_count("state NOT IN ('succeeded', 'dead')", 0);
        assert_eq!(status(call.id()).unwrap(), Some(Status::Succeeded));
    });
}

#[async_exec]
fn local_task() {
    run_until_released("local");
}

#[test]
fn a_last_chance_that_waits_for_a_thread_is_not_blamed_and_goes_back() {
    if let Some(broker) = worker_broker() {
        local_task();
        return serve(broker, Worker::new().function("note"));
    }
    on_store(|| {
        let (_started, sql) = (start(broker()), Sql::new());
        sql.add(|| note("healthy"));
        sql.run("UPDATE async_exec.calls SET state = 'suspect', attempts = 4, losses = 4");
        let busy = spawn_worker(&url());
        sql.await_count("state = 'running'", 1);
        sql.await_count("state = 'suspect'", 1);
        sql.await_count("state = 'running'", 1);
        sleep(Duration::from_millis(200));
        drop(busy);

        sql.run(
            "UPDATE async_exec.calls SET expires = due, is_overdue = true WHERE state = 'running'",
        );
        work_on("note");
        assert_eq!(SEEN.await_len(1), ["healthy"]);
    });
}
