//! A worker whose standard error is a pipe that no one reads.

use std::io::Write;
use std::process::Stdio;
use std::thread;
use std::time::Duration;

use async_exec::async_exec;
use async_exec::durable::{Worker, delivery};

use super::waiting;
use crate::process::{Process, again_as, at_last, await_dead, role, start, work_on};
use crate::store::{append, broker, file, on_store, read, stay};
use crate::support::value;

/// Long enough for a loaded machine to renew it.
const LEASE: Duration = Duration::from_secs(3);

#[async_exec(durable = "blocked-log-long")]
fn long() {
    append("runs", delivery().unwrap().attempt());
    at_last("the body is released", || file("released").exists());
}

#[async_exec(durable = "blocked-log-failing")]
fn failing() -> Result<(), &'static str> {
    Err("no stock")
}

#[async_exec(durable = "blocked-log-later")]
fn later() {}

fn work_with_a_blocked_log() {
    // It has no error handler of its own, so failures go to the log too.
    broker().lease(LEASE).install().unwrap();
    let _guard = async_exec::start().unwrap();
    // This is more than any pipe takes, so the write never ends.
    thread::spawn(|| std::io::stderr().write_all(&vec![b'.'; 4 << 20]));
    Worker::new().function("blocked-log-long").function("blocked-log-failing").start().unwrap();
    at_last("it is told to make a call", || file("call").exists());
    append("handle", format!("{:?}", later().join()));
    stay();
    std::process::exit(0);
}

#[test]
fn a_worker_whose_log_is_blocked_keeps_its_call_and_confirms_new_ones() {
    if role().as_deref() == Some("worker") {
        return work_with_a_blocked_log();
    }
    on_store(|| {
        let _started = start(broker().lease(LEASE));
        let mut worker = again_as("worker");
        worker.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::piped());
        let _worker = Process(worker.spawn().unwrap());
        value(long());
        at_last("it starts", || !read("runs").is_empty());
        value(failing());
        await_dead("blocked-log-failing", 1);

        work_on("blocked-log-long");
        thread::sleep(LEASE * 3 / 2);
        let runs = read("runs");
        append("released", "");
        assert_eq!(runs, ["1"]);

        append("call", "");
        at_last("the handle resolves", || !read("handle").is_empty());
        assert_eq!((read("handle"), waiting("blocked-log-later")), (vec!["Ok(())".into()], 1));
    });
}
