//! A program of its own, because its mistake fails every `start()`.

use async_exec::async_exec;
use async_exec::durable::{Broker, Worker};

#[async_exec(durable = "export")]
fn export_orders() {}

#[async_exec(durable = "export")]
fn export_users() {}

#[test]
fn a_name_used_twice_gives_both_places() {
    Broker::new("amqp://127.0.0.1:0").install().unwrap();
    let errors = [async_exec::start().map(drop), Worker::new().all_functions().start()];
    for error in errors.map(|result| result.unwrap_err().to_string()) {
        for part in ["`export` is used twice", "export_orders", "twice.rs:6", "twice.rs:9"] {
            assert!(error.contains(part), "{error}");
        }
    }
}
