//! Durable calls on RabbitMQ, and in `conformance` on every store. The ignored tests need the broker
//! that `.ci/services.d/rabbitmq` starts.

mod access;
mod alarm;
mod calls;
#[cfg(all(feature = "postgres", feature = "sqlite"))]
mod conformance;
mod consumer_timeout;
mod crashes;
mod dead_letters;
mod offline;
mod policy;
mod prefetch;
mod process;
mod proxy;
mod retry_wait;
mod server;
#[cfg(all(feature = "postgres", feature = "sqlite"))]
#[allow(dead_code, reason = "the tests of databases use the rest")]
mod store;
#[path = "../support/mod.rs"]
mod support;
mod transport;
mod version_1;

use async_exec::{PoolBuilder, prelude::*};

#[executor(default)]
fn pair() -> PoolBuilder {
    ThreadPool::fixed(2)
}
