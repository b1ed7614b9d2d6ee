//! What holds on every store. These run on SQLite by default, and the scripts in `.ci/services.d`
//! run them on RabbitMQ and on PostgreSQL.

mod arguments;
mod blocked;
mod blocked_log;
#[cfg(feature = "monitor")]
mod counts;
mod drain;
mod failures;
#[cfg(feature = "admin")]
mod monitor;
mod poison;
#[path = "../support/process.rs"]
mod process;
mod reports;
#[cfg(feature = "testing")]
mod scope;
#[path = "../support/server.rs"]
#[allow(dead_code, reason = "the tests of RabbitMQ use the rest")]
mod server;
mod shapes;
#[path = "../support/store.rs"]
#[allow(dead_code, reason = "the tests of databases use the rest")]
mod store;
#[path = "../../support/mod.rs"]
mod support;
mod trace;

use async_exec::{PoolBuilder, prelude::*};

#[cfg(feature = "rabbitmq")]
use crate::server::queue;
use crate::store::{Sql, url};
use crate::support::eventually;

#[executor(default)]
fn pair() -> PoolBuilder {
    ThreadPool::fixed(2)
}

fn is_rabbitmq() -> bool {
    url().starts_with("amqp")
}

/// How many of a function's calls no worker holds, as seen without the library.
fn waiting(name: &str) -> i64 {
    match is_rabbitmq() {
        #[cfg(feature = "rabbitmq")]
        true => queue("calls", name).map_or(0, |(calls, _)| calls.into()),
        _ => Sql::new().count(&format!("name = '{name}' AND state IN ('waiting', 'delayed')")),
    }
}

fn dead(name: &str) -> i64 {
    match is_rabbitmq() {
        #[cfg(feature = "rabbitmq")]
        true => queue("dead", name).unwrap().0.into(),
        _ => Sql::new().count(&format!("name = '{name}' AND state = 'dead'")),
    }
}

/// Stores an envelope as another program would. The function must have been called before.
#[cfg_attr(not(feature = "rabbitmq"), allow(unused_variables))]
fn enqueue(name: &str, envelope: &str) {
    #[cfg(feature = "rabbitmq")]
    if is_rabbitmq() {
        return crate::server::publish(name, envelope.as_bytes());
    }
    Sql::new().run(&match crate::store::is_sqlite() {
        true => format!("INSERT INTO async_exec_enqueue (envelope) VALUES ('{envelope}')"),
        false => format!("SELECT async_exec.enqueue('{envelope}')"),
    });
}

/// Only RabbitMQ knows its workers.
#[track_caller]
#[cfg_attr(not(feature = "rabbitmq"), allow(unused_variables))]
fn await_calls(name: &str, calls: u32, workers: u32) {
    match is_rabbitmq() {
        #[cfg(feature = "rabbitmq")]
        true => crate::server::await_calls(name, calls, workers),
        _ => eventually("calls wait", || waiting(name) == i64::from(calls)),
    }
}
