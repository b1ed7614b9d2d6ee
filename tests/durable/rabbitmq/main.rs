//! Durable calls on RabbitMQ. The ignored tests need the broker that `.ci/services.d/rabbitmq`
//! starts.

mod access;
mod alarm;
mod calls;
mod consumer_timeout;
mod crashes;
mod dead_letters;
mod new_queues;
mod offline;
mod policy;
mod prefetch;
#[path = "../support/process.rs"]
mod process;
mod proxy;
mod retry_wait;
#[path = "../support/server.rs"]
mod server;
#[path = "../../support/mod.rs"]
mod support;
mod transport;
mod urls;
mod version_1;

use async_exec::{PoolBuilder, prelude::*};

#[executor(default)]
fn pair() -> PoolBuilder {
    ThreadPool::fixed(2)
}
