//! Settings in a running program. Each test has its own process. What files mean is tested through
//! `async-exec check`, in that package.

#[path = "../support/mod.rs"]
mod support;

#[cfg(feature = "apollo")]
mod apollo;
#[cfg(feature = "testing")]
mod functions;
mod live;
#[cfg(feature = "nacos")]
mod nacos;
mod observe;
mod overrides;

use async_exec::PoolBuilder;
use async_exec::prelude::*;

#[executor("mail", aliases("smtp"))]
fn mail() -> PoolBuilder {
    ThreadPool::builder().core_threads(3).max_threads(5).queue_capacity(40)
}
