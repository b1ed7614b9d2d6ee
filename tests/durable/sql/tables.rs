//! The library's tables: how they come to be, their version, and how long they keep calls.

use std::time::Duration;

use async_exec::durable::{Status, Worker, dead_calls, prepare, resend, status};
use async_exec::{ErrorKind, async_exec};

use crate::process::{await_dead, role, start, work_on};
use crate::store::{Sql, broker, is_sqlite, on_store, spawn, stay};
use crate::support::{assert_says, eventually, failure, value};
use crate::{SEEN, await_status, note};

#[test]
fn many_processes_can_create_them_at_once() {
    if role().as_deref() == Some("sender") {
        stay();
        let _started = start(broker());
        return value(note("hello"));
    }
    on_store(|| {
        let mut senders = [(); 8].map(|()| spawn("sender"));
        senders.iter_mut().for_each(|sender| drop(sender.0.stdin.take()));
        assert!(senders.iter_mut().all(|sender| sender.0.wait().unwrap().success()));
        let sql = Sql::new();
        assert_eq!(
            (sql.count("true"), sql.number("SELECT count(*) FROM async_exec.version")),
            (8, 1)
        );
    });
}

#[test]
fn their_sql_can_be_run_by_hand_and_touches_nothing_of_the_applications() {
    on_store(|| {
        let (sql, schema) = (Sql::new(), broker().schema().unwrap());
        sql.run(schema);
        sql.run(schema);
        let _started = start(broker());
        work_on("note");
        await_status(sql.add(|| note("")).id(), Some(Status::Succeeded));
        let foreign = match is_sqlite() {
            true => {
                "SELECT count(*) + (SELECT * FROM pragma_user_version) FROM sqlite_master
                WHERE tbl_name NOT LIKE 'async_exec%'"
            }
            false => "SELECT count(*) FROM pg_class WHERE relnamespace = 'public'::regnamespace",
        };
        assert_eq!(sql.number(foreign), 0);
    });
}

#[test]
fn a_newer_version_is_refused_and_left_alone() {
    let said = ["have version 2", "Upgrade `async-exec`"];
    let log = on_store(|| {
        let sql = Sql::new();
        sql.run(broker().schema().unwrap());
        sql.run("UPDATE async_exec.version SET version = 2");
        let _started = start(broker());
        let error = failure(note(""));
        assert_eq!(error.kind(), ErrorKind::Rejected);
        assert_says(error, &said);
        assert_says(prepare(|| note("")).unwrap_err(), &said);
        assert_says(status("a").unwrap_err(), &said);
        assert_eq!(sql.count("true"), 0);
    });
    log.inspect(|log| assert_says(log, &said));
}

#[async_exec(durable = "send-receipt", unique = order)]
fn send_receipt(order: u64, to: &str) {
    let call = async_exec::durable::delivery().unwrap();
    SEEN.push(format!("{order} {to} {}", call.attempt()));
}

/// The fixtures are dumps of version 1, with a call in each state. They never change.
#[test]
fn every_call_that_version_1_has_stored_is_read() {
    on_store(|| {
        let (sqlite, postgres) =
            (include_str!("version-1.sqlite.sql"), include_str!("version-1.postgres.sql"));
        Sql::new().run(&format!("BEGIN; {} COMMIT", if is_sqlite() { sqlite } else { postgres }));
        let _started = start(broker().lease(crate::store::SHORT_LEASE));
        assert_eq!(status("succeeded").unwrap(), Some(Status::Succeeded));
        let dead = await_dead("send-receipt", 1);
        assert_eq!(
            (dead[0].id(), dead[0].reason(), dead[0].attempts()),
            ("dead", "failed: no inbox", 3)
        );
        assert_eq!(resend(&dead).unwrap(), 1);
        // The stored key of the delayed call is what this version makes of the same value.
        value(send_receipt(2, "twin"));
        assert_eq!(Sql::new().count("true"), 7);

        work_on("send-receipt");
        let mut seen = SEEN.await_len(5);
        seen.sort();
        assert_eq!(seen, ["1 waiting 1", "3 retrying 2", "4 running 2", "5 suspect 3", "6 dead 1"]);
        assert_eq!(status("delayed").unwrap(), Some(Status::Waiting));
    });
}

#[async_exec(durable = "kept")]
fn kept(succeeds: bool) -> Result<(), &'static str> {
    succeeds.then_some(()).ok_or("no")
}

#[test]
fn finished_calls_are_deleted_when_their_time_is_over() {
    on_store(|| {
        let ((guard, _), sql) = (start(broker().keep_succeeded(Duration::ZERO)), Sql::new());
        Worker::new().function("kept").start().unwrap();
        (0..2500).map(|number| kept(number > 0)).collect::<Vec<_>>().into_iter().for_each(value);
        eventually("only the dead one is left", || sql.count("true") == 1);
        await_dead("kept", 1);
        drop(guard);

        // Each call is kept for as long as the process that finished it says.
        let _started = start(broker().keep_dead(Duration::ZERO).keep_succeeded(Duration::MAX));
        work_on("kept");
        let [good, bad] = [true, false].map(|succeeds| sql.add(|| kept(succeeds)));
        await_status(bad.id(), None);
        assert_eq!(status(good.id()).unwrap(), Some(Status::Succeeded));
        assert_eq!((sql.count("envelope IS NULL"), dead_calls("kept", 9).unwrap().len()), (1, 1));
    });
}

#[test]
fn a_finished_call_that_a_foreign_key_names_keeps_no_other_from_being_deleted() {
    on_store(|| {
        let (_started, sql) = (start(broker().keep_succeeded(Duration::ZERO)), Sql::new());
        let [named, _, _] = [(); 3].map(|()| sql.add(|| kept(true)));
        sql.run("CREATE TABLE orders (call text REFERENCES async_exec.calls (id))");
        sql.run(&format!("INSERT INTO orders VALUES ('{}')", named.id()));
        work_on("kept");
        await_status(named.id(), Some(Status::Succeeded));
        eventually("only that one is left", || sql.count("true") == 1);
    });
}

#[test]
fn dead_calls_tells_a_mistyped_name_from_another_programs() {
    on_store(|| {
        let _started = start(broker());
        let statement = prepare(|| note("")).unwrap().sql();
        assert_says(dead_calls("theirs", 1).unwrap_err(), &["`theirs`", "Check the name"]);
        let envelope = r#"{"version":1,"id":"a","call":"theirs","args":{}}"#;
        Sql::new().enqueue(statement, envelope).unwrap();
        assert!(dead_calls("theirs", 1).unwrap().is_empty());
    });
}
