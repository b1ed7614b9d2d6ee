//! A worker's peak memory, when large calls follow many tiny ones. It needs Linux.

use std::process::Command;
use std::time::Duration;

use async_exec::async_exec;
use async_exec::durable::{Broker, Worker};

use crate::application::Application;
use crate::ours::Ours;
use crate::{await_started, body};

/// The first argument of the process that is measured. The second is the broker's URL.
pub const WORKER: &str = "large-worker";

const TINY_CALLS: usize = 6000;
const LARGE_CALLS: usize = 600;
const LARGE_BYTES: usize = 900_000;

#[async_exec(durable = "upload")]
fn upload(content: &str) {
    body();
    if !content.is_empty() {
        std::thread::sleep(Duration::from_millis(10));
    }
}

pub fn measure(application: &Application) {
    let sender = Ours::new(application);
    let tiny: Vec<_> = (0..TINY_CALLS).map(|_| upload("")).collect();
    tiny.into_iter().for_each(|confirm| confirm.join().unwrap());
    let content = "x".repeat(LARGE_BYTES);
    (0..LARGE_CALLS).for_each(|_| upload(&content).join().unwrap());
    drop(sender);

    // The worker has a process of its own, so that the sender's memory does not count.
    let mut worker = Command::new(std::env::current_exe().unwrap());
    assert!(worker.args([WORKER, &application.url()]).status().unwrap().success());
}

pub fn work(url: &str) {
    Broker::new(url).install().unwrap();
    let guard = async_exec::start().unwrap();
    Worker::new().function("upload").start().unwrap();
    await_started(TINY_CALLS + LARGE_CALLS);
    drop(guard);

    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    let kibibytes: u64 = peak.trim_end_matches("kB").trim().parse().unwrap();
    println!("the worker's peak resident memory: {} MiB", kibibytes / 1024);
}
