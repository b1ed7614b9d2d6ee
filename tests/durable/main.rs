//! Durable calls. The ignored tests need the broker that `.ci/services.d/rabbitmq` starts.

mod access;
mod alarm;
mod calls;
mod consumer_timeout;
mod crashes;
mod drain;
mod failures;
mod offline;
mod policy;
mod prefetch;
mod proxy;
mod server;
mod shapes;
#[path = "../support/mod.rs"]
mod support;
mod transport;
mod version_1;

use async_exec::{PoolBuilder, prelude::*};

#[executor(default)]
fn pair() -> PoolBuilder {
    ThreadPool::fixed(2)
}
