//! Deploys that roll from the previous release to this one, and back. `.ci/previous` builds that
//! release's processes from `tests/previous`, and runs these tests.

use std::process::{Command, Stdio};

use async_exec::async_exec;
use async_exec::durable::{Status, delivery};

use crate::process::{Process, at_last, start, work_on};
use crate::revision::{enqueue_by_hand, enqueue_note, is_migrated, objects};
use crate::store::{Sql, append, broker, file, on_store, read, url};
use crate::support::value;
use crate::{SEEN, await_status};

/// This release's caller counts from here, and the previous one's from 0.
const NEW_NUMBERS: u32 = 1_000_000;

/// Enough calls that every connection, and every session behind a pooler, has had some.
const ROUND: usize = 25;

/// As in `tests/previous`.
#[async_exec(durable = "rolling", unique = number, retry(attempts = 2, delay = "50ms"))]
fn rolling(number: u32) -> Result<(), &'static str> {
    if number.is_multiple_of(5) && delivery().unwrap().attempt() == 1 {
        return Err("not yet");
    }
    append("run-by-new", number);
    Ok(())
}

fn previous(role: &str) -> Command {
    let program = std::env::var("PREVIOUS_RELEASE").expect("run .ci/previous");
    let mut command = Command::new(program);
    command.arg(role).arg(url()).arg(file(""));
    command
}

fn start_previous(role: &str) -> Process {
    Process(previous(role).stdin(Stdio::piped()).spawn().unwrap())
}

/// A caller ends with an error as soon as one of its calls fails.
#[track_caller]
fn stop(mut process: Process) {
    drop(process.0.stdin.take());
    assert!(process.0.wait().unwrap().success());
}

#[track_caller]
fn await_more(name: &str) {
    let wanted = read(name).len() + ROUND;
    at_last(&format!("`{name}` has more calls"), || read(name).len() >= wanted);
}

/// Makes plain and prepared calls in this release.
fn call_anew(sql: &Sql) {
    for number in (NEW_NUMBERS..).take(ROUND) {
        if number % 2 == 0 {
            value(rolling(number));
        } else {
            sql.add(|| rolling(number));
        }
        append("confirmed", number);
    }
}

#[track_caller]
fn assert_each_call_ran_once(sql: &Sql) {
    at_last("every call succeeds", || sql.count("state <> 'succeeded'") == 0);
    let (mut confirmed, mut ran) =
        (read("confirmed"), [read("run-by-old"), read("run-by-new")].concat());
    confirmed.sort();
    ran.sort();
    assert_eq!(ran, confirmed);
}

#[test]
#[ignore = "needs the previous release"]
fn its_worker_and_caller_go_on_through_the_migration() {
    on_store(|| {
        let (worker, caller) = (start_previous("worker"), start_previous("caller"));
        await_more("run-by-old");
        let sql = Sql::new();
        enqueue_by_hand(&sql, "held", "straddling", "{}");
        at_last("the old worker holds a call", || !read("straddling").is_empty());
        assert!(!is_migrated(&sql));

        let _started = start(broker());
        call_anew(&sql);
        assert!(is_migrated(&sql));
        at_last("the old worker runs this release's calls", || {
            let is_new = |line: &&String| line.parse::<u32>().unwrap() >= NEW_NUMBERS;
            read("run-by-old").iter().filter(is_new).count() == ROUND
        });
        await_more("confirmed");
        await_more("run-by-old");

        // Both releases work side by side, and then only this one.
        work_on("rolling");
        await_more("confirmed");
        append("let-go", "");
        await_status("held", Some(Status::Succeeded));
        assert_eq!(read("straddling"), ["1"]);
        stop(worker);
        await_more("run-by-new");
        stop(caller);
        assert_each_call_ran_once(&sql);
    });
}

#[test]
#[ignore = "needs the previous release"]
fn a_deploy_can_be_rolled_back() {
    on_store(|| {
        let ((guard, _), sql) = (start(broker()), Sql::new());
        call_anew(&sql);
        drop(guard);
        let migrated = objects(&sql);

        let (worker, caller) = (start_previous("worker"), start_previous("caller"));
        await_more("confirmed");
        stop(caller);
        assert_each_call_ran_once(&sql);
        stop(worker);
        assert_eq!(objects(&sql), migrated);
    });
}

#[test]
#[ignore = "needs the previous release"]
fn its_script_can_be_run_again_after_the_migration() {
    on_store(|| {
        let (_started, sql) = (start(broker()), Sql::new());
        work_on("note");
        value(crate::note("before"));
        SEEN.await_len(1);
        let migrated = objects(&sql);

        let script = previous("schema").output().unwrap();
        assert!(script.status.success(), "{script:?}");
        sql.run(&format!("BEGIN; {} COMMIT", String::from_utf8(script.stdout).unwrap()));
        assert!(is_migrated(&sql));
        enqueue_note(&sql, "after");
        assert_eq!(SEEN.await_len(2), ["before", "after"]);
        work_on("rolling");
        call_anew(&sql);
        assert_each_call_ran_once(&sql);

        // Whatever the old script has replaced, the current one puts right.
        sql.run(broker().schema().unwrap());
        assert_eq!(objects(&sql), migrated);
    });
}
