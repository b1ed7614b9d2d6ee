//! A test in a process of its own, and the other processes that it starts.
#![allow(dead_code, reason = "each suite uses its own part")]

use std::fs;
use std::path::Path;
use std::process::{Child, Command};
use std::time::Duration;

use async_exec::Guard;
use async_exec::durable::{Broker, DeadCall, Worker, dead_calls};

use crate::support::{Reports, eventually, thread_name};

const ROLE: &str = "ASYNC_EXEC_TEST_ROLE";

pub fn role() -> Option<String> {
    std::env::var(ROLE).ok()
}

/// Runs the calling test again, ignored or not, in a process where `role` gives this.
pub fn again_as(role: &str) -> Command {
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.args([&thread_name(), "--exact", "--include-ignored", "--nocapture"]);
    command.env(ROLE, role).env("RUST_BACKTRACE", "0");
    command
}

/// As `in_own_process`, but the process has a role, and all that it prints is returned.
pub fn alone(test: impl FnOnce()) -> Option<String> {
    if role().is_some() {
        test();
        return None;
    }
    Some(passes(&mut again_as("test")))
}

/// Runs a command from `again_as`, and gives all that it prints.
pub fn passes(test: &mut Command) -> String {
    let output = test.output().unwrap();
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    // The last line is no proof, because another thread may log into the middle of it.
    assert!(output.status.success() && text.contains("running 1 test"), "{text}");
    text
}

/// Installs the broker, and collects what reaches the error handler.
pub fn start(broker: Broker) -> (Guard, Reports) {
    let reports = Reports::default();
    async_exec::set_error_handler(reports.handler());
    broker.install().unwrap();
    (async_exec::start().unwrap(), reports)
}

pub fn work_on(name: &str) {
    Worker::new().function(name).start().unwrap();
}

#[track_caller]
pub fn await_dead(name: &str, count: usize) -> Vec<DeadCall> {
    let mut dead = Vec::new();
    eventually("calls are dead", || {
        dead = dead_calls(name, usize::MAX).unwrap();
        dead.len() >= count
    });
    assert_eq!(dead.len(), count, "{dead:?}");
    dead
}

/// Killed by SIGKILL when dropped.
pub struct Process(pub Child);

impl Drop for Process {
    fn drop(&mut self) {
        self.0.kill().unwrap();
        self.0.wait().unwrap();
    }
}

pub fn lines(path: &Path) -> Vec<String> {
    fs::read_to_string(path).unwrap_or_default().lines().map(String::from).collect()
}

/// `eventually`, for a condition that is costly to check.
#[track_caller]
pub fn at_last(what: &str, mut holds: impl FnMut() -> bool) {
    eventually(what, || {
        std::thread::sleep(Duration::from_millis(20));
        holds()
    });
}
