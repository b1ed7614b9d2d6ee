//! What can go wrong with a file.

use std::process::Command;
use std::time::Duration;

use async_exec::ErrorKind;
use async_exec::durable::{Broker, Status, prepare, status};

use crate::process::{again_as, passes, role, start, work_on};
use crate::store::{Sql, broker, file, on};
use crate::support::{assert_says, failure, result, value};
use crate::{SEEN, await_status, note};

#[test]
fn a_locked_file_fails_a_call_with_the_cause_and_holds_up_no_read() {
    on(None, || {
        let (guard, _) = start(broker());
        value(note("confirmed"));
        drop(guard);
        let _started = start(broker().confirm_timeout(Duration::from_millis(500)));
        let sql = Sql::new();
        sql.run("BEGIN IMMEDIATE");
        work_on("note");
        let late = note("late");
        let inside = sql.add(|| note("inside"));
        assert_eq!(status(inside.id()).unwrap(), None);
        let error = failure(late);
        assert_eq!(error.kind(), ErrorKind::TimedOut);
        assert_says(error, &["shop.db", "locked", "`prepare`", "never sent"]);
        sql.run("COMMIT");
        await_status(inside.id(), Some(Status::Succeeded));
        assert_eq!(SEEN.entries(), ["confirmed", "inside"]);
    });
}

#[test]
fn installing_inside_the_first_transaction_is_an_error_and_no_deadlock() {
    on(None, || {
        let sql = Sql::new();
        sql.run("BEGIN; CREATE TABLE orders (number integer)");
        let _started = start(broker().confirm_timeout(Duration::from_millis(200)));
        assert_says(
            prepare(|| note("")).unwrap_err(),
            &["locked", "before the transaction begins"],
        );
        sql.run("COMMIT");
        assert_eq!(status(sql.add(|| note("")).id()).unwrap(), Some(Status::Waiting));
    });
}

#[test]
fn a_file_that_cannot_be_used_rejects_calls_and_is_left_alone() {
    on(None, || {
        let text = "This is a letter, and no database. ".repeat(100);
        std::fs::write(file("letter"), &text).unwrap();
        for (name, part) in [("letter", "not a database"), ("absent/shop.db", "folder exists")] {
            let _started =
                start(Broker::new(format!("sqlite://{}?mode=rwc", file(name).display())));
            let error = failure(note(""));
            assert_eq!(error.kind(), ErrorKind::Rejected);
            assert_says(error, &[name, part]);
        }
        assert_eq!(std::fs::read_to_string(file("letter")).unwrap(), text);
    });
}

/// A limit on the size of files stands in for the end of the disk.
#[cfg(unix)]
#[test]
fn a_full_disk_rejects_a_call_and_loses_none_that_was_confirmed() {
    if role().as_deref() == Some("limited") {
        let _started = start(broker());
        let text = "x".repeat(50_000);
        let mut results = (0..1000).map(|count| (count, result(note(&text))));
        let (confirmed, error) = results.find_map(|(count, it)| Some((count, it.err()?))).unwrap();
        assert_eq!(error.kind(), ErrorKind::Rejected);
        assert_says(error, &["shop.db", "disk"]);
        return crate::store::append("confirmed", confirmed);
    }
    on(None, || {
        let test = again_as("limited");
        let mut limited = Command::new("sh");
        limited.args(["-c", r#"trap '' XFSZ; ulimit -f 2000; exec "$@""#, "sh"]);
        limited.arg(test.get_program()).args(test.get_args());
        passes(limited.envs(test.get_envs().map(|(name, value)| (name, value.unwrap()))));

        let confirmed: usize = crate::store::read("confirmed")[0].parse().unwrap();
        assert!(confirmed > 0);
        let _started = start(broker());
        value(note("last"));
        work_on("note");
        assert_eq!(SEEN.await_len(confirmed + 1)[confirmed], "last");
    });
}
