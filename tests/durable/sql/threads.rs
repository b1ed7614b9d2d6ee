//! A worker whose threads are taken leaves calls to others, and holds on to the call that takes one.

use std::thread::sleep;
use std::time::{Duration, Instant};

use async_exec::durable::Worker;
use async_exec::{ErrorKind, async_exec};

use crate::process::{await_dead, start, work_on};
use crate::store::{Sql, broker, on_store, url};
use crate::support::{assert_says, value};
use crate::workers::{
    LEASE, await_runs, await_workers, release, run_until_released, runs, serve, spawn_worker,
    worker_broker,
};
use crate::{SEEN, note};

/// A worker that wants a call has found it by then.
const TIME_TO_CLAIM: Duration = Duration::from_millis(1500);

#[async_exec(durable = "occupy")]
fn occupy() {
    run_until_released("occupy");
}

#[async_exec(durable = "overrun", timeout = "1s")]
fn overrun(hangs: bool) {
    if hangs {
        run_until_released("overrun");
    } else {
        SEEN.push("quick".into());
    }
}

#[async_exec]
fn local_task() {
    run_until_released("local");
}

#[track_caller]
fn assert_stays_waiting(sql: &Sql) {
    let began = Instant::now();
    while began.elapsed() < TIME_TO_CLAIM {
        assert_eq!(sql.count("state = 'waiting'"), 1, "a worker with no free thread claimed it");
        sleep(Duration::from_millis(20));
    }
}

#[test]
fn a_worker_whose_thread_runs_another_function_claims_nothing() {
    if let Some(broker) = worker_broker() {
        return serve(broker, Worker::new().function("occupy").function("note"));
    }
    on_store(|| {
        let (_started, _busy) = (start(broker()), spawn_worker(&url()));
        value(occupy());
        await_runs("occupy", 1);
        value(note("elsewhere"));
        assert_stays_waiting(&Sql::new());
        work_on("note");
        assert_eq!(SEEN.await_len(1), ["elsewhere"]);
    });
}

#[test]
fn a_worker_whose_thread_hangs_past_a_timeout_claims_nothing() {
    if let Some(broker) = worker_broker() {
        return serve(broker, Worker::new().function("overrun"));
    }
    on_store(|| {
        let (_started, _busy) = (start(broker()), spawn_worker(&url()));
        value(overrun(true));
        await_runs("overrun", 1);
        await_dead("overrun", 1);
        value(overrun(false));
        assert_stays_waiting(&Sql::new());
        work_on("overrun");
        assert_eq!(SEEN.await_len(1), ["quick"]);
    });
}

#[test]
fn a_call_that_waits_behind_a_local_task_goes_to_another_worker_uncounted() {
    if let Some(broker) = worker_broker() {
        local_task();
        await_runs("local", 1);
        return serve(broker, Worker::new().function("note"));
    }
    on_store(|| {
        let (_started, _busy) = (start(broker()), spawn_worker(&url()));
        await_workers(1);
        value(note("elsewhere"));
        sleep(TIME_TO_CLAIM);
        work_on("note");
        assert_eq!(SEEN.await_len(1), ["elsewhere"]);
        Sql::new().await_count("state = 'succeeded' AND attempts = 1", 1);
    });
}

#[async_exec("four", durable = "export", unique = shop, timeout = "1s")]
fn export(shop: &str) {
    run_until_released(shop);
}

#[test]
fn a_blocking_body_that_passes_its_timeout_holds_its_unique_value_until_it_returns() {
    on_store(|| {
        let ((_guard, reports), sql) = (start(broker().lease(LEASE)), Sql::new());
        value(export("shop"));
        work_on("export");
        assert_eq!(reports.await_len(1)[0].0, ErrorKind::TimedOut);
        // The value stays held for longer than a lease that is no longer renewed would hold it.
        for _ in 0..4 {
            value(export("shop"));
            assert_eq!((sql.count("true"), sql.count("state = 'running'")), (1, 1));
            sleep(LEASE / 3);
        }
        assert_eq!(runs("shop"), [1]);

        release();
        assert_says(await_dead("export", 1)[0].reason(), &["timed out"]);
        value(export("shop"));
        await_runs("shop", 2);
        assert_eq!(reports.kinds(), [ErrorKind::TimedOut]);
    });
}

/// Keeps the default pool's queue longer than a claimed call ever waits.
#[async_exec]
fn crowd() {
    if SEEN.entries().is_empty() {
        sleep(Duration::from_millis(50));
        crowd();
    }
}

#[test]
fn a_pool_whose_queue_is_always_long_still_runs_a_durable_call() {
    on_store(|| {
        let _started = start(broker());
        (0..200).for_each(|_| crowd());
        work_on("note");
        value(note("at last"));
        assert_eq!(SEEN.await_len(1), ["at last"]);
        Sql::new().await_count("state = 'succeeded' AND attempts = 1", 1);
    });
}
