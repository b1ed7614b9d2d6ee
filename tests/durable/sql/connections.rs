//! A process keeps to its connections, and gets by with fewer.

use std::thread::sleep;
use std::time::{Duration, Instant};

use async_exec::async_exec;
use async_exec::durable::{Broker, Worker, status};

use crate::activity::MAX_CONNECTIONS;
use crate::link::Link;
use crate::note;
use crate::process::{start, work_on};
use crate::store::{Sql, broker, on_store, url};
use crate::support::{PATIENCE, value};
use crate::workers::{
    LEASE, await_runs, await_workers, hold, release, runs, serve, spawn_worker, worker_broker,
};

#[async_exec("four", durable = "restock", unique = item)]
fn restock(item: u32) {}

/// The URL of a new user who may have this many connections.
fn limited_url(sql: &Sql, limit: u32) -> String {
    let user = format!("user_{}", fastrand::u32(..));
    sql.run(&format!(
        "CREATE USER {user} PASSWORD '{user}' CONNECTION LIMIT {limit};
         GRANT CREATE ON DATABASE {} TO {user}",
        sql.database()
    ));
    format!("postgres://{user}:{user}@{}", url().split_once('@').unwrap().1)
}

fn calls_run_once_with_connection_limit(limit: u32) {
    on_store(|| {
        let sql = Sql::new();
        let url = limited_url(&sql, limit);
        let _started = start(Broker::new(url).lease(LEASE));
        // Each kind of request has had its chance to take a connection before the worker starts.
        (0..3).for_each(|_| value(hold("limited")));
        value(restock(1));
        assert_eq!(status("absent").unwrap(), None);

        work_on("hold");
        await_runs("limited", 3);
        sleep(LEASE * 3 / 2);
        value(restock(2));
        assert_eq!(runs("limited"), [1; 3]);
        release();
        sql.await_count("state = 'succeeded'", 3);
        assert_eq!(runs("limited"), [1; 3]);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn calls_run_once_for_a_user_who_may_have_four_connections() {
    calls_run_once_with_connection_limit(4);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn calls_run_once_for_a_user_who_may_have_one_connection() {
    calls_run_once_with_connection_limit(1);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn replicas_under_one_limit_leave_a_connection_for_each_other() {
    if let Some(broker) = worker_broker() {
        return serve(broker, Worker::new().function("hold").prefetch(1));
    }
    on_store(|| {
        let sql = Sql::new();
        let url = limited_url(&sql, 6);
        let _started = start(Broker::new(&url));
        let mut workers = Vec::new();
        for count in 1..=4 {
            value(hold("replicas"));
            workers.push(spawn_worker(&url));
            await_runs("replicas", count);
        }
        assert_eq!(runs("replicas"), [1; 4]);
    });
}

/// The most connections that the library has at once during this time.
fn peak_connections(time: Duration, mut meanwhile: impl FnMut()) -> i64 {
    let (sql, began, mut peak) = (Sql::new(), Instant::now(), 0);
    while began.elapsed() < time {
        meanwhile();
        peak = peak.max(sql.connections());
        sleep(Duration::from_millis(100));
    }
    peak
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_table_that_is_locked_for_longer_than_a_lease_costs_no_connection_and_no_attempt() {
    on_store(|| {
        let _started = start(broker().lease(LEASE * 3).confirm_timeout(PATIENCE));
        value(hold("running"));
        value(restock(1));
        Worker::new().function("hold").function("note").function("restock").start().unwrap();
        await_runs("running", 1);

        let locker = Sql::new();
        locker.run("BEGIN; LOCK TABLE async_exec.calls");
        let calls = [note("during the lock"), restock(2)];
        let peak = peak_connections(LEASE * 4, || ());
        locker.run("COMMIT");
        assert!((1..=MAX_CONNECTIONS).contains(&peak), "{peak} connections");

        calls.into_iter().for_each(value);
        release();
        locker.await_count("state = 'succeeded'", 4);
        assert_eq!((runs("running"), locker.count("attempts = 1")), (vec![1], 4));
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_unique_value_that_a_transaction_holds_costs_no_connection_and_holds_up_no_other_value() {
    on_store(|| {
        let (_started, open) = (start(broker().confirm_timeout(PATIENCE / 2)), Sql::new());
        work_on("restock");
        open.run("BEGIN");
        let first = open.add(|| restock(0));
        let twin = restock(0);

        let mut others = 0;
        let peak = peak_connections(Duration::from_secs(4), || {
            others += 1;
            value(restock(others));
        });
        assert!((1..=MAX_CONNECTIONS).contains(&peak), "{peak} connections");
        assert!(!twin.is_finished());

        open.run("ROLLBACK");
        value(twin);
        assert_eq!(status(first.id()).unwrap(), None);
        open.await_count("state = 'succeeded' AND attempts = 1", i64::from(others) + 1);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_database_whose_default_is_serializable_is_no_outage() {
    const WORKERS: usize = 3;
    if let Some(broker) = worker_broker() {
        return serve(broker, Worker::new().function("restock"));
    }
    let log = on_store(|| {
        let (sql, link) = (Sql::new(), Link::to(&url()));
        sql.run(&format!(
            "ALTER DATABASE {} SET default_transaction_isolation = serializable",
            sql.database()
        ));
        let _started = start(broker());
        let _workers = [(); WORKERS].map(|()| spawn_worker(link.url()));
        await_workers(WORKERS);
        for round in 0..100 {
            let calls: Vec<_> = (0..30).map(|item| restock(round * 30 + item)).collect();
            calls.into_iter().for_each(value);
        }
        sql.await_count("state = 'succeeded' AND attempts = 1", 3000);
        // On a loaded machine, a worker may replace a connection that is slow to answer.
        let made = link.traffic().connections as i64;
        assert!(made <= 2 * MAX_CONNECTIONS * WORKERS as i64, "{made} connections were made");
    });
    if let Some(log) = log {
        assert!(!log.contains("could not serialize"), "{log}");
    }
}
