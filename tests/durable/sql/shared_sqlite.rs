//! What the application, or whoever runs it, can do to the file that it shares with the library.

use std::fs;
use std::thread::sleep;
use std::time::{Duration, Instant};

use async_exec::ErrorKind;
use async_exec::durable::{Status, Worker, prepare};

use crate::process::{start, work_on};
use crate::store::{Sql, broker, file, on, url};
use crate::support::{assert_says, failure, value};
use crate::workers::{
    LEASE, await_runs, await_workers, hold, release, runs, serve, spawn_worker, worker_broker,
};
use crate::{SEEN, await_status, note};

/// The one write need not be a renewal.
fn commit_and_let_one_write_in(sql: &Sql) {
    let version = sql.number("PRAGMA data_version");
    sql.run("COMMIT");
    let deadline = Instant::now() + Duration::from_millis(20);
    while sql.number("PRAGMA data_version") == version && Instant::now() < deadline {}
}

fn a_call_is_kept_under_long_transactions(other_workers: usize) {
    if let Some(broker) = worker_broker() {
        return serve(broker.lease(LEASE), Worker::new().function("hold"));
    }
    on(None, || {
        let (_started, sql) = (start(broker().lease(LEASE)), Sql::new());
        sql.run("CREATE TABLE orders (number integer)");
        let call = sql.add(|| hold("kept"));
        work_on("hold");
        await_runs("kept", 1);
        let _others: Vec<_> = (0..other_workers).map(|_| spawn_worker(&url())).collect();
        await_workers(other_workers);

        for _ in 0..4 {
            sql.run("BEGIN IMMEDIATE; INSERT INTO orders VALUES (1)");
            // After each, the call looks overdue, so its renewal races with every worker's sweep.
            sleep(LEASE * 3 / 4);
            commit_and_let_one_write_in(&sql);
        }
        release();
        await_status(call.id(), Some(Status::Succeeded));
        assert_eq!(runs("kept"), [1]);
    });
}

#[test]
fn the_only_worker_keeps_its_call_under_back_to_back_transactions() {
    a_call_is_kept_under_long_transactions(0);
}

#[test]
fn a_worker_keeps_its_call_from_others_under_back_to_back_transactions() {
    a_call_is_kept_under_long_transactions(3);
}

const HALF_A_PAIR: &str = r#"{"version":1,"id":"a\ud83e","call":"note","args":{"text":"half"}}"#;

#[test]
fn an_id_with_half_a_surrogate_pair_is_refused() {
    on(None, || {
        let (_started, sql) = (start(broker()), Sql::new());
        let statement = prepare(|| note("")).unwrap().sql();
        for half in [r"\ud83e", r"\udd80", r"\uD83Ez"] {
            let error = sql.enqueue(statement, &HALF_A_PAIR.replace(r"\ud83e", half));
            assert_says(error.expect_err(half), &["async_exec: the envelope", r#""id""#]);
        }
        sql.enqueue(statement, &HALF_A_PAIR.replace(r"\ud83e", r"\ud83e\udd80")).unwrap();
        work_on("note");
        await_status("a🦀", Some(Status::Succeeded));
    });
}

#[test]
fn a_stored_id_with_half_a_surrogate_pair_ends_dead_and_holds_up_no_other_call() {
    on(None, || {
        let (_started, sql) = (start(broker()), Sql::new());
        sql.run(&format!(
            "INSERT INTO async_exec.calls (id, name, state, priority, due, envelope)
             VALUES (json_extract('{HALF_A_PAIR}', '$.id'), 'note', 'waiting', 0, 0, '{HALF_A_PAIR}')"
        ));
        value(note("later"));
        work_on("note");
        sql.await_count("state = 'succeeded'", 1);
        sql.await_count("state = 'dead'", 1);
        assert_eq!(SEEN.entries(), ["later"]);
    });
}

#[cfg(unix)]
#[test]
fn calls_are_rejected_once_the_file_is_deleted() {
    on(None, || {
        let _started = start(broker());
        value(note("before"));
        for name in ["shop.db", "shop.db-wal", "shop.db-shm"] {
            fs::remove_file(file(name)).unwrap();
        }
        for _ in 0..3 {
            let error = failure(note("after"));
            assert_eq!(error.kind(), ErrorKind::Rejected);
            assert_says(error, &["shop.db", "deleted"]);
        }
    });
}

#[cfg(unix)]
#[test]
fn the_arguments_of_a_succeeded_call_are_gone_from_the_files_after_the_drain() {
    const SECRET: &str = "card-4242-4242";
    let is_readable_in = |name: &str| {
        // Closing a file drops all the locks that its process has on it, so another process reads.
        let mut grep = std::process::Command::new("grep");
        grep.args(["-qs", SECRET]).arg(file(name)).status().unwrap().success()
    };
    on(None, || {
        // While the application has the file open, the library's last connection leaves the log.
        let ((guard, _), sql) = (start(broker()), Sql::new());
        // The long ones spill into pages of their own.
        for copies in [1, 1, 100, 5000] {
            value(note(&SECRET.repeat(copies)));
            sql.add(|| note(&SECRET.repeat(copies)));
        }
        sql.run("PRAGMA wal_checkpoint(PASSIVE)");
        assert_eq!(["shop.db", "shop.db-wal"].map(is_readable_in), [true; 2]);

        work_on("note");
        sql.await_count("state = 'succeeded'", 8);
        drop(guard);
        assert_eq!(["shop.db", "shop.db-wal"].map(is_readable_in), [false; 2]);
    });
}
