//! The work that a worker makes for PostgreSQL, counted in requests and in tuples.

use std::thread::sleep;
use std::time::{Duration, Instant};

use async_exec::durable::{Broker, Worker, prepare};
use async_exec::{JoinHandle, async_exec};

use crate::link::Link;
use crate::process::{at_last, start, work_on};
use crate::store::{Sql, broker, on_store, url};
use crate::support::value;
use crate::workers::{LEASE, await_runs, hold, release, runs};
use crate::{SEEN, note};

fn send(calls: i64, call: impl Fn() -> JoinHandle<()>) {
    let handles: Vec<_> = (0..calls).map(|_| call()).collect();
    handles.into_iter().for_each(value);
}

const BURST: i64 = 10_000;

/// Leaves a burst of calls in a table whose statistics say that it has pages and no rows.
fn send_burst_after_vacuum(sql: &Sql, call: impl Fn() -> JoinHandle<()>) {
    let (guard, _) = start(broker());
    send(BURST, &call);
    sql.run("ALTER TABLE async_exec.calls SET (autovacuum_enabled = false)");
    sql.run("DELETE FROM async_exec.calls");
    sql.run("VACUUM ANALYZE async_exec.calls");
    send(BURST, &call);
    drop(guard);
    sql.await_counts();
}

#[test]
#[ignore = "needs PostgreSQL"]
fn renewing_a_lease_reads_none_of_a_burst_that_the_statistics_have_missed() {
    on_store(|| {
        let sql = Sql::new();
        send_burst_after_vacuum(&sql, || hold("first"));
        let before = sql.tuples_read();

        let (guard, _) = start(broker().lease(LEASE));
        work_on("hold");
        await_runs("first", 4);
        sleep(LEASE);
        let drain = guard.shutdown_async();
        release();
        futures::executor::block_on(drain);

        sql.await_counts();
        let read = sql.tuples_read() - before;
        assert!((1..BURST).contains(&read), "{read} tuples were read for four calls");
        assert_eq!(runs("first"), [1; 4]);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_burst_that_the_statistics_have_missed_runs_once_at_a_few_tuples_a_call() {
    on_store(|| {
        let sql = Sql::new();
        send_burst_after_vacuum(&sql, || note(""));
        let before = sql.tuples_read_by_id();

        let (guard, _) = start(broker());
        work_on("note");
        at_last("they all run", || SEEN.entries().len() >= BURST as usize);
        drop(guard);

        sql.await_counts();
        let read = sql.tuples_read_by_id() - before;
        assert!((BURST..20 * BURST).contains(&read), "{read} tuples were read");
        assert_eq!(sql.count("state = 'succeeded' AND attempts = 1"), BURST);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn an_idle_worker_does_not_keep_reading_the_calls_that_an_open_snapshot_preserves() {
    const HISTORY: i64 = 20_000;
    on_store(|| {
        let (_started, open, sql) = (start(broker().lease(LEASE)), Sql::new(), Sql::new());
        value(note("makes the tables"));
        open.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT pg_current_xact_id()");
        send(HISTORY - 1, || note(""));
        work_on("note");
        sql.await_count("state = 'succeeded'", HISTORY);
        sql.run("SELECT pg_stat_force_next_flush()");
        // Every lease of the past has ended by then, and the sessions have published their counts.
        sleep(LEASE + Duration::from_secs(1));

        let (before, began) = (sql.tuples_read(), Instant::now());
        sleep(LEASE * 2);
        let passes = (sql.tuples_read() - before) as f64 / HISTORY as f64;
        let seconds = began.elapsed().as_secs_f64();
        assert!(passes < seconds, "the history was read {passes:.1} times in {seconds:.1} s");

        value(note("new"));
        sql.await_count("state = 'succeeded'", HISTORY + 1);
    });
}

macro_rules! idle_functions {
    ($($name:tt)*) => {
        const IDLE_FUNCTIONS: &[&str] = &[$($name),*];
        $(const _: () = {
            #[allow(dead_code, reason = "its calls are stored with SQL")]
            #[async_exec(durable = $name)]
            fn idle() {}
        };)*
    };
}

idle_functions! {
    "idle-0" "idle-1" "idle-2" "idle-3" "idle-4" "idle-5" "idle-6" "idle-7" "idle-8" "idle-9"
    "idle-10" "idle-11" "idle-12" "idle-13" "idle-14" "idle-15" "idle-16" "idle-17" "idle-18"
    "idle-19" "idle-20" "idle-21" "idle-22" "idle-23" "idle-24" "idle-25" "idle-26" "idle-27"
    "idle-28" "idle-29" "idle-30" "idle-31" "idle-32" "idle-33" "idle-34" "idle-35" "idle-36"
    "idle-37" "idle-38" "idle-39" "idle-40" "idle-41" "idle-42" "idle-43" "idle-44" "idle-45"
    "idle-46" "idle-47" "idle-48" "idle-49" "idle-50" "idle-51" "idle-52" "idle-53" "idle-54"
    "idle-55" "idle-56" "idle-57" "idle-58" "idle-59"
}

fn polling_does_not_grow_with_the_functions(url: &str) {
    let (link, sql) = (Link::to(url), Sql::new());
    let _started = start(Broker::new(link.url()));
    let worker = IDLE_FUNCTIONS.iter().fold(Worker::new(), |worker, name| worker.function(name));
    worker.start().unwrap();
    let statement = prepare(|| note("")).unwrap().sql();
    for name in IDLE_FUNCTIONS {
        let envelope = format!(r#"{{"version":1,"id":"{name}","call":"{name}","args":{{}}}}"#);
        sql.enqueue(statement, &envelope).unwrap();
    }
    sql.await_count("state = 'succeeded'", IDLE_FUNCTIONS.len() as i64);
    // Each function whose claim was full is asked once more.
    let mut requests = 0;
    at_last("those claims end", || {
        sleep(Duration::from_millis(100));
        std::mem::replace(&mut requests, link.traffic().requests) == requests
    });

    let (before, began) = (link.traffic().requests, Instant::now());
    sleep(Duration::from_secs(3));
    let requests = link.traffic().requests - before;
    // Polling for each function would make three times this, and a slow machine only makes fewer.
    let limit = began.elapsed().as_secs() * IDLE_FUNCTIONS.len() as u64 / 3;
    assert!(requests < limit, "{requests} requests in {:?}", began.elapsed());
}

#[test]
#[ignore = "needs PostgreSQL"]
fn an_idle_worker_polls_for_all_its_functions_at_once() {
    on_store(|| polling_does_not_grow_with_the_functions(&url()));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn an_idle_worker_polls_for_all_its_functions_at_once_behind_a_pooler() {
    on_store(|| {
        let pooled = std::env::var("POOLED_URL").expect("run .ci/services.d/postgres");
        let pooler = pooled.rsplit_once('/').unwrap().0;
        polling_does_not_grow_with_the_functions(&format!("{pooler}/{}", Sql::new().database()));
    });
}
