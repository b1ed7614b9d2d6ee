//! A call that kills its process.

use std::collections::BTreeSet;
use std::time::Duration;

use async_exec::async_exec;
use async_exec::durable::{Worker, delivery};

use super::{dead, is_rabbitmq};
use crate::process::{at_last, await_dead, role, start};
use crate::server;
use crate::store::{SHORT_LEASE, append, broker, on_store, read, spawn, stay};
use crate::support::{assert_says, value};

/// It is slower than the poison, so its neighbours die with it every time.
fn innocent(number: u32) {
    std::thread::sleep(Duration::from_millis(200));
    append("survivors", number);
}

#[async_exec(durable = "crash-poison")]
fn maybe_poison(number: u32) {
    if number != 1 {
        return innocent(number);
    }
    append("poison", delivery().unwrap().attempt());
    std::thread::sleep(Duration::from_millis(50));
    std::process::exit(70);
}

#[async_exec(durable = "crash-bystander")]
fn bystander(number: u32) {
    innocent(number);
}

#[test]
fn a_call_that_kills_its_process_ends_up_dead_and_alone() {
    if role().as_deref() == Some("worker") {
        let _started = start(broker().lease(SHORT_LEASE));
        async_exec::set_error_handler(|error| append("reports", error));
        async_exec::register("wide", async_exec::ThreadPool::fixed(8)).unwrap();
        async_exec::set_default("wide").unwrap();
        Worker::new().function("crash-poison").function("crash-bystander").start().unwrap();
        return stay();
    }
    on_store(|| {
        if is_rabbitmq() {
            // The limit that RabbitMQ's release notes suggest. Workers set a call aside before it.
            server::limit_deliveries("crash-.*", 5);
        }
        let _started = start(broker());
        (0..20).for_each(|number| value(maybe_poison(number)));
        (20..24).for_each(|number| value(bystander(number)));
        let mut worker = spawn("worker");
        at_last("all but the poison have run, and it is reported", || {
            if worker.0.try_wait().unwrap().is_some() {
                worker = spawn("worker");
            }
            read("survivors").iter().collect::<BTreeSet<_>>().len() == 23
                && !read("reports").is_empty()
        });
        let poison = await_dead("crash-poison", 1);
        assert_says(String::from_utf8_lossy(poison[0].message()), &[r#""number":1}"#]);
        assert_eq!(dead("crash-bystander"), 0);
        assert_eq!(read("poison"), ["1", "2", "3", "4", "5"]);
        assert_eq!(read("reports").len(), 1);
        assert_says(&read("reports")[0], &["maybe_poison", "worker died", "5 attempts"]);
    });
}
