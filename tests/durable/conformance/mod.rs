//! What holds on every store. These run on SQLite by default, and the scripts in `.ci/services.d`
//! run them on RabbitMQ and on PostgreSQL.

mod drain;
mod failures;
#[cfg(feature = "admin")]
mod monitor;
mod poison;
mod shapes;
mod trace;

use crate::server::queue;
use crate::store::{Sql, url};
use crate::support::eventually;

fn is_rabbitmq() -> bool {
    url().starts_with("amqp")
}

/// How many of a function's calls no worker holds, as seen without the library.
fn waiting(name: &str) -> i64 {
    match is_rabbitmq() {
        true => queue("calls", name).map_or(0, |(calls, _)| calls.into()),
        false => Sql::new().count(&format!("name = '{name}' AND state IN ('waiting', 'delayed')")),
    }
}

fn dead(name: &str) -> i64 {
    match is_rabbitmq() {
        true => queue("dead", name).unwrap().0.into(),
        false => Sql::new().count(&format!("name = '{name}' AND state = 'dead'")),
    }
}

/// Only RabbitMQ knows its workers.
#[track_caller]
fn await_calls(name: &str, calls: u32, workers: u32) {
    match is_rabbitmq() {
        true => crate::server::await_calls(name, calls, workers),
        false => eventually("calls wait", || waiting(name) == i64::from(calls)),
    }
}
