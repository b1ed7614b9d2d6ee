//! Processes that are killed, and calls that kill.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use async_exec::async_exec;
use async_exec::durable::{Worker, dead_calls, delivery};

use crate::server::{self, again_as, alone, await_dead, broker, control, queue, role, start};
use crate::support::{PATIENCE, assert_says, eventually, value};

/// Killed by SIGKILL when dropped.
struct Process(Child);

impl Drop for Process {
    fn drop(&mut self) {
        self.0.kill().unwrap();
        self.0.wait().unwrap();
    }
}

fn example() -> Command {
    let path = std::env::current_exe().unwrap().parent().unwrap().join("../examples/durable");
    assert!(path.exists(), "build the example `durable` first");
    Command::new(path)
}

fn lines(path: &Path) -> Vec<String> {
    fs::read_to_string(path).unwrap_or_default().lines().map(String::from).collect()
}

/// `eventually`, for a condition that is costly to check.
#[track_caller]
fn at_last(what: &str, mut holds: impl FnMut() -> bool) {
    eventually(what, || {
        std::thread::sleep(Duration::from_millis(20));
        holds()
    });
}

/// The example's function, which its workers run.
#[async_exec(durable = "record-number")]
fn record(_number: u64) {}

#[test]
#[ignore = "needs RabbitMQ"]
fn no_confirmed_call_is_lost_when_workers_and_the_broker_are_killed() {
    let log = alone(|| {
        let files = ["first", "second", "third"].map(server::file);
        let work = |file: &PathBuf| Process(example().arg("work").arg(file).spawn().unwrap());
        let done = || files.iter().flat_map(|file| lines(file)).map(|n| n.parse::<u64>().unwrap());
        let mut workers = files.each_ref().map(work);
        let mut kill_each = || {
            for (worker, file) in workers.iter_mut().zip(&files) {
                let before = lines(file).len();
                at_last("a worker works", || lines(file).len() >= before + 50);
                *worker = work(file);
            }
        };

        let mut sender = Process(example().args(["send", "5000"]).spawn().unwrap());
        kill_each();
        assert!(sender.0.wait().unwrap().success());

        let _started = start(broker().confirm_timeout(PATIENCE));
        let mut calls = Vec::new();
        // The clean stop comes first, because RabbitMQ 3.10 has not yet saved the name of a queue
        // that it made a moment ago, and cannot recover that queue from SIGKILL.
        for (first, end) in [(5001, "stop"), (7501, "kill")] {
            let oldest = calls.len();
            calls.extend((first..first + 2000).map(record));
            assert!(calls[oldest].wait_timeout(PATIENCE));
            control(&[end]);
            calls.extend((first + 2000..first + 2500).map(record));
            control(&["start"]);
            kill_each();
        }
        calls.into_iter().for_each(value);

        let all: BTreeSet<_> = (1..=10_000).collect();
        at_last("every call has run", || done().collect::<BTreeSet<_>>() == all);
        assert!(dead_calls("record-number", 1).unwrap().is_empty());
        println!("runs: {}", done().count());
    });
    if let Some(log) = log {
        assert_says(&log, &["no connection for sending calls", "connected again for taking calls"]);
        println!("{}", log.lines().find(|line| line.contains("runs: ")).unwrap());
    }
}

fn append(name: &str, line: &str) {
    let mut file = File::options().create(true).append(true).open(server::file(name)).unwrap();
    file.write_all(format!("{line}\n").as_bytes()).unwrap();
}

/// It is slower than the poison, so its neighbours die with it every time.
fn innocent(number: u32) {
    std::thread::sleep(Duration::from_millis(200));
    append("survivors", &number.to_string());
}

#[async_exec(durable = "crash-poison")]
fn maybe_poison(number: u32) {
    if number != 1 {
        return innocent(number);
    }
    append("poison", &delivery().unwrap().attempt().to_string());
    std::thread::sleep(Duration::from_millis(50));
    std::process::exit(70);
}

#[async_exec(durable = "crash-bystander")]
fn bystander(number: u32) {
    innocent(number);
}

#[test]
#[ignore = "needs RabbitMQ"]
fn a_call_that_kills_its_process_ends_up_dead_and_alone() {
    if role().as_deref() == Some("worker") {
        let _started = start(broker());
        async_exec::set_error_handler(|error| append("reports", &error.to_string()));
        async_exec::register("wide", async_exec::ThreadPool::fixed(8)).unwrap();
        async_exec::set_default("wide").unwrap();
        Worker::new().function("crash-poison").function("crash-bystander").start().unwrap();
        return std::thread::sleep(PATIENCE);
    }
    alone(|| {
        // The limit that RabbitMQ's release notes suggest. Workers set a call aside before it.
        server::limit_deliveries("crash-.*", 5);
        let _started = start(broker());
        (0..20).for_each(|number| value(maybe_poison(number)));
        (20..24).for_each(|number| value(bystander(number)));
        let work = || Process(again_as("worker").stdout(Stdio::null()).spawn().unwrap());
        let read = |name| lines(&server::file(name));
        let mut worker = work();
        at_last("all but the poison have run, and it is reported", || {
            if worker.0.try_wait().unwrap().is_some() {
                worker = work();
            }
            read("survivors").iter().collect::<BTreeSet<_>>().len() == 23
                && !read("reports").is_empty()
        });
        let dead = await_dead("crash-poison", 1);
        assert_says(String::from_utf8_lossy(dead[0].message()), &[r#""number":1}"#]);
        assert_eq!(queue("dead", "crash-bystander"), Some((0, 0)));
        assert_eq!(read("poison"), ["1", "2", "3", "4", "5"]);
        assert_eq!(read("reports").len(), 1);
        assert_says(&read("reports")[0], &["maybe_poison", "worker died", "5 attempts"]);
    });
}
