//! Workers in other processes, and a call that runs until the test lets it end.

use std::time::Duration;

use async_exec::durable::{Broker, Worker, delivery};
use async_exec::{PoolBuilder, prelude::*};

use crate::process::{Process, at_last, role, start};
use crate::store::{Sql, append, file, read, spawn, stay};

/// Long enough for a loaded machine to renew it.
pub const LEASE: Duration = Duration::from_secs(3);

#[executor]
fn four() -> PoolBuilder {
    ThreadPool::fixed(4)
}

/// Runs until `release`, in whichever process takes it.
#[async_exec("four", durable = "hold")]
pub fn hold(name: &str) {
    run_until_released(name);
}

pub fn run_until_released(name: &str) {
    let attempt = delivery().map_or(0, |call| call.attempt());
    append(&format!("runs-of-{name}"), attempt);
    at_last("the body is released", || file("released").exists());
}

pub fn release() {
    append("released", "");
}

/// The attempt number of each run that has started.
pub fn runs(name: &str) -> Vec<u32> {
    read(&format!("runs-of-{name}")).iter().map(|line| line.parse().unwrap()).collect()
}

#[track_caller]
pub fn await_runs(name: &str, count: usize) {
    at_last(&format!("{name:?} starts {count} times"), || runs(name).len() >= count);
}

/// The calling test again, in a process where `worker_broker` gives a broker for this URL.
pub fn spawn_worker(url: &str) -> Process {
    spawn(&format!("worker of {url}"))
}

pub fn worker_broker() -> Option<Broker> {
    Some(Broker::new(role()?.strip_prefix("worker of ")?))
}

/// Works for as long as the test lives.
pub fn serve(broker: Broker, worker: Worker) {
    let _started = start(broker);
    worker.start().unwrap();
    append("workers", std::process::id());
    stay();
    // A body may still wait for its release.
    std::process::exit(0);
}

#[track_caller]
pub fn await_workers(count: usize) {
    at_last("the workers start", || read("workers").len() >= count);
}

impl Sql {
    #[track_caller]
    pub fn await_count(&self, condition: &str, count: i64) {
        at_last(&format!("{count} calls have {condition}"), || self.count(condition) == count);
    }
}
