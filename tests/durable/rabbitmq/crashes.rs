//! The example, while its workers and RabbitMQ are killed.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::process::Command;

use async_exec::async_exec;
use async_exec::durable::dead_calls;

use crate::process::{Process, at_last, lines};
use crate::server::{self, alone, broker, control, start};
use crate::support::{PATIENCE, assert_says, value};

fn example() -> Command {
    let path = std::env::current_exe().unwrap().parent().unwrap().join("../examples/durable");
    assert!(path.exists(), "build the example `durable` first");
    Command::new(path)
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
