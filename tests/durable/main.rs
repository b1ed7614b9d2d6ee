//! Durable calls. The ignored tests need the broker that `.ci/services.d/rabbitmq` starts.

mod calls;
mod crashes;
mod drain;
mod failures;
mod offline;
mod prefetch;
mod server;
mod shapes;
#[path = "../support/mod.rs"]
mod support;
mod transport;

use async_exec::{PoolBuilder, prelude::*};

#[executor(default)]
fn pair() -> PoolBuilder {
    ThreadPool::fixed(2)
}
