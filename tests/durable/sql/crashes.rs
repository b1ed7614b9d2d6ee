//! Workers that are killed by SIGKILL.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use async_exec::durable::Broker;
use async_exec::{PoolBuilder, prelude::*};

use crate::postgres::control;
use crate::process::{at_last, role, start, work_on};
use crate::store::{SHORT_LEASE, Sql, append, broker, on_store, read, spawn, stay};
use crate::support::{PATIENCE, value};

#[executor]
fn recorder() -> PoolBuilder {
    ThreadPool::fixed(4)
}

#[async_exec("recorder", durable = "record")]
fn record(number: u32) {
    std::thread::sleep(Duration::from_millis(1));
    append("done", number);
    append(&std::process::id().to_string(), "");
}

#[async_exec(durable = "stall")]
fn stall() {
    append("stalled", async_exec::durable::delivery().unwrap().attempt());
    std::thread::sleep(PATIENCE);
}

fn work(broker: Broker, name: &str) {
    let _started = start(broker);
    work_on(name);
    stay();
    // A body may still be asleep.
    std::process::exit(0);
}

/// Sends 10,000 calls in four rounds. In each, three workers are killed while they work, and
/// `upset` runs while calls await their confirm.
fn survive(upset: impl Fn(u32)) {
    if role().as_deref() == Some("worker") {
        return work(broker().lease(SHORT_LEASE), "record");
    }
    let log = on_store(|| {
        let _started = start(broker().confirm_timeout(PATIENCE));
        let mut calls = Vec::new();
        for round in 0..4 {
            let first = round * 2500;
            calls.extend((first..first + 2000).map(record));
            assert!(calls[first as usize].wait_timeout(PATIENCE));
            let mut workers = Vec::from([(); 3].map(|()| spawn("worker")));
            let before = read("done").len();
            at_last("they work", || read("done").len() > before);
            calls.extend((first + 2000..first + 2500).map(record));
            upset(round);
            at_last("each is killed at its work", || {
                workers.retain(|worker| read(&worker.0.id().to_string()).len() < 50);
                // A quick one may have left nothing for the others.
                workers.is_empty() || read("done").len() >= first as usize + 2500
            });
        }
        calls.into_iter().for_each(value);
        let (_workers, sql) = ([spawn("worker"), spawn("worker")], Sql::new());
        at_last("every call has succeeded", || sql.count("state = 'succeeded'") == 10_000);
        let done: BTreeSet<u32> = read("done").iter().map(|line| line.parse().unwrap()).collect();
        assert_eq!(done, (0..10_000).collect());
        let taken_back = sql.count("attempts > 1");
        assert!(taken_back > 0, "no kill has hit a call");
        println!("runs: {}, taken back: {taken_back}", read("done").len());
    });
    log.inspect(|log| println!("{}", log.lines().find(|line| line.contains("runs: ")).unwrap()));
}

#[test]
fn no_confirmed_call_is_lost_when_workers_are_killed() {
    survive(|_| ());
}

#[test]
#[ignore = "needs PostgreSQL to itself"]
fn no_confirmed_call_is_lost_when_the_server_restarts_too() {
    survive(|round| match round {
        1 => control("restart"),
        2 => control("crash"),
        _ => {}
    });
}

#[test]
#[ignore = "takes the whole default lease"]
fn by_default_a_killed_workers_call_runs_elsewhere_within_30_seconds() {
    if role().as_deref() == Some("worker") {
        return work(broker(), "stall");
    }
    let log = on_store(|| {
        let (_started, first) = (start(broker()), spawn("worker"));
        value(stall());
        at_last("it starts", || read("stalled") == ["1"]);
        let (_second, killed) = (spawn("worker"), Instant::now());
        drop(first);
        at_last("it runs elsewhere", || read("stalled") == ["1", "2"]);
        println!("recovered in {:.1?}", killed.elapsed());
        assert!(killed.elapsed() < Duration::from_secs(30));
    });
    log.inspect(|log| println!("{}", log.lines().find(|line| line.contains("recovered")).unwrap()));
}
