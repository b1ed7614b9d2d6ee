//! How tables of an earlier revision are brought up to date. `previous_release` has the tests that
//! need processes of that revision.

use std::time::Duration;

use async_exec::ErrorKind;
use async_exec::durable::{Broker, Status};

use crate::process::{role, start, work_on};
use crate::revision::{CURRENT, create_version_1, enqueue_note, is_migrated, objects};
use crate::store::{self, Sql, broker, file, is_sqlite, on_store, spawn, stay, url};
use crate::support::{PATIENCE, assert_says, eventually, failure, value};
use crate::{SEEN, await_status, note};

const EMPTY_ALL_TABLES: &str = "
    DELETE FROM async_exec.calls; DELETE FROM async_exec.schedules; DELETE FROM async_exec.version";

/// A plain call and a prepared one both succeed, on a worker that already runs.
#[track_caller]
fn assert_calls_run(sql: &Sql) {
    let succeeded = || sql.count("name = 'note' AND state = 'succeeded'");
    let before = succeeded();
    value(note("plain"));
    await_status(sql.add(|| note("prepared")).id(), Some(Status::Succeeded));
    eventually("both calls succeed", || succeeded() == before + 2);
}

/// Another database of the same kind as the test's.
fn another_database(name: &str) -> Sql {
    std::fs::create_dir(file(name)).unwrap();
    Sql::open(&store::create(std::env::var("DURABLE_TEST_URL").ok(), &file(name)))
}

#[test]
fn many_processes_can_migrate_at_once() {
    if role().as_deref() == Some("sender") {
        stay();
        let _started = start(broker());
        return value(note("hello"));
    }
    on_store(|| {
        let sql = Sql::new();
        create_version_1(&sql);
        assert!(!is_migrated(&sql));
        let mut senders = [(); 8].map(|()| spawn("sender"));
        for sender in &mut senders {
            drop(sender.0.stdin.take());
        }
        assert!(senders.iter_mut().all(|sender| sender.0.wait().unwrap().success()));
        assert!(is_migrated(&sql));
        assert_eq!((sql.count("name = 'note'"), sql.count("name = 'send-receipt'")), (8, 7));
        assert_eq!(sql.number("SELECT count(*) FROM async_exec.version WHERE version = 1"), 1);
    });
}

#[test]
fn a_migration_beside_an_open_transaction_does_not_stall_the_application() {
    on_store(|| {
        let (open, other) = (Sql::new(), Sql::new());
        create_version_1(&open);
        if is_sqlite() {
            open.run("PRAGMA journal_mode = WAL");
        }
        open.run("BEGIN");
        enqueue_note(&open, "first");
        let _started = start(broker().confirm_timeout(PATIENCE));
        let plain = note("plain");

        // The transaction outlasts all these, so a request that queued behind a waiting migration
        // would never end. SQLite has one writer, so there the others can only read.
        let rounds = 20;
        for round in 0..rounds {
            std::thread::sleep(Duration::from_millis(50));
            assert_eq!(other.count("id = 'first'"), 0);
            let text = format!("round-{round}");
            if is_sqlite() {
                enqueue_note(&open, &text);
            } else {
                other.run(&format!("BEGIN; SET LOCAL lock_timeout = {}", PATIENCE.as_millis()));
                enqueue_note(&other, &text);
                other.run("COMMIT");
            }
        }
        enqueue_note(&open, "last");
        open.run("COMMIT");

        value(plain);
        work_on("note");
        SEEN.await_len(rounds + 3);
        assert!(is_migrated(&other));
    });
}

#[test]
fn the_schema_run_by_hand_brings_any_tables_to_where_the_library_does() {
    on_store(|| {
        let schema = broker().schema().unwrap();
        create_version_1(&Sql::new());
        let _started = start(broker());
        value(note(""));
        let migrated = objects(&Sql::new());

        let scripts = [("bare", schema.into()), ("wrapped", format!("BEGIN; {schema}\n; COMMIT"))];
        for (how, script) in &scripts {
            for (tables, calls) in [("none", 0), ("version-1", 7)] {
                let case = format!("{how}-{tables}");
                let sql = another_database(&case);
                if tables == "version-1" {
                    create_version_1(&sql);
                }
                // The later runs find the current revision.
                for _ in 0..3 {
                    sql.run(script);
                    assert!(is_migrated(&sql), "{case}");
                    assert_eq!(
                        without_comments(&objects(&sql)),
                        without_comments(&migrated),
                        "{case}"
                    );
                    assert_eq!(sql.count("true"), calls, "{case}");
                    assert_eq!(sql.number("SELECT count(*) FROM async_exec.version"), 1, "{case}");
                }
            }
        }
    });
}

/// The fixtures are version 1's scripts without their comments.
fn without_comments(code: &str) -> Vec<&str> {
    code.lines().filter(|line| !line.trim_start().starts_with("--")).collect()
}

#[test]
fn the_schema_run_by_hand_is_undone_with_its_transaction() {
    on_store(|| {
        let sql = Sql::new();
        create_version_1(&sql);
        let before = objects(&sql);
        sql.run("BEGIN");
        sql.run(broker().schema().unwrap());
        assert!(is_migrated(&sql));
        sql.run("ROLLBACK");
        assert_eq!(objects(&sql), before);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_role_that_may_not_migrate_is_told_how_and_then_needs_no_new_grant() {
    on_store(|| {
        let (owner, user) = (Sql::new(), format!("user_{}", fastrand::u32(..)));
        create_version_1(&owner);
        owner.run(&format!(
            "CREATE USER {user} PASSWORD '{user}';
             GRANT USAGE ON SCHEMA async_exec TO {user};
             GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA async_exec TO {user}"
        ));
        let limited = format!("postgres://{user}:{user}@{}", url().split_once('@').unwrap().1);
        let _started = start(Broker::new(&limited));
        work_on("note");
        let error = failure(note("too early"));
        assert_eq!(error.kind(), ErrorKind::Rejected);
        assert_says(error, &["`Broker::schema", "`async-exec schema"]);
        assert!(!is_migrated(&owner));

        // The process goes on with no restart.
        owner.run(broker().schema().unwrap());
        assert_calls_run(&Sql::open(&limited));
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_migration_keeps_who_may_run_the_routines_and_as_whom() {
    on_store(|| {
        let (owner, user) = (Sql::new(), format!("user_{}", fastrand::u32(..)));
        owner.run("ALTER DEFAULT PRIVILEGES REVOKE EXECUTE ON FUNCTIONS FROM PUBLIC");
        create_version_1(&owner);
        owner.run(&format!(
            "CREATE USER {user} PASSWORD '{user}';
             GRANT USAGE ON SCHEMA async_exec TO {user};
             GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA async_exec TO {user};
             GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA async_exec TO {user};
             ALTER FUNCTION async_exec.enqueue SECURITY DEFINER SET search_path = pg_catalog"
        ));
        owner.run(broker().schema().unwrap());
        let limited = format!("postgres://{user}:{user}@{}", url().split_once('@').unwrap().1);
        let _started = start(Broker::new(&limited));
        work_on("note");
        assert_calls_run(&Sql::open(&limited));

        let routines = |condition: &str| {
            owner.number(&format!(
                "SELECT count(*) FROM pg_proc
                 WHERE pronamespace = 'async_exec'::regnamespace AND {condition}"
            ))
        };
        assert_eq!(routines("proname = 'enqueue' AND prosecdef AND proconfig IS NOT NULL"), 1);
        assert_eq!(routines("has_function_privilege('public', oid, 'EXECUTE')"), 0);
    });
}

#[test]
fn the_schema_run_by_hand_waits_for_a_writer_of_the_file() {
    store::on(None, || {
        let writer = Sql::new();
        create_version_1(&writer);
        writer.run("BEGIN IMMEDIATE");
        let migration = std::thread::spawn(|| Sql::new().run(broker().schema().unwrap()));
        // Time for it to meet the lock.
        std::thread::sleep(Duration::from_millis(300));
        writer.run("COMMIT");
        migration.join().unwrap();
        assert!(is_migrated(&writer));
    });
}

#[test]
fn a_copy_of_the_current_schema_with_no_rows_works() {
    on_store(|| {
        let sql = Sql::new();
        sql.run(broker().schema().unwrap());
        sql.run(EMPTY_ALL_TABLES);
        let _started = start(broker());
        work_on("note");
        assert_calls_run(&sql);
    });
}

#[test]
fn a_copy_of_version_1_with_no_rows_is_migrated() {
    on_store(|| {
        let sql = Sql::new();
        create_version_1(&sql);
        sql.run(EMPTY_ALL_TABLES);
        let _started = start(broker());
        work_on("note");
        assert_calls_run(&sql);
        assert!(is_migrated(&sql));
    });
}

#[test]
fn every_table_can_be_emptied_under_running_processes() {
    if role().as_deref() == Some("newcomer") {
        let _started = start(broker());
        return value(note("newcomer"));
    }
    on_store(|| {
        let sql = Sql::new();
        sql.run(broker().schema().unwrap());
        let _started = start(broker());
        work_on("note");
        assert_calls_run(&sql);
        sql.run(EMPTY_ALL_TABLES);
        assert_calls_run(&sql);

        sql.run(EMPTY_ALL_TABLES);
        assert!(spawn("newcomer").0.wait().unwrap().success());
        assert_eq!(SEEN.await_len(5)[4], "newcomer");
    });
}

#[test]
fn tables_of_a_later_revision_are_used_as_they_are() {
    on_store(|| {
        let (sql, later) = (Sql::new(), CURRENT + 1);
        sql.run(broker().schema().unwrap());
        // The later revision has changed the way in, which running this one's script would undo.
        let changes = match &sql {
            Sql::Sqlite(connection) => {
                let query = "SELECT name, sql FROM sqlite_master WHERE tbl_name = 'async_exec_enqueue' AND type = 'trigger'";
                let (name, trigger): (String, String) =
                    connection.query_row(query, [], |row| row.try_into()).unwrap();
                let trigger = trigger.replacen("BEGIN", "BEGIN SELECT 'later';", 1);
                format!(
                    "DROP TRIGGER {name}; {trigger}; CREATE VIEW async_exec_revision_{later} AS SELECT 1"
                )
            }
            Sql::Postgres(..) => format!(
                "ALTER FUNCTION async_exec.enqueue COST 7;
                 CREATE FUNCTION async_exec.revision_{later}() RETURNS void LANGUAGE sql AS ''"
            ),
        };
        sql.run(&changes);
        sql.run("ALTER TABLE async_exec.calls ADD COLUMN tenant text");
        let before = objects(&sql);

        let _started = start(broker());
        work_on("note");
        assert_calls_run(&sql);
        assert_eq!(objects(&sql), before);
    });
}
