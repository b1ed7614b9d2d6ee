//! Per-call options, schedules, context and other executors.

#[path = "../support/mod.rs"]
mod support;

mod context;
mod executors;
mod options;
mod throttle;

use async_exec::{PoolBuilder, ThreadPool};

/// Registers the pool as the only executor, in a process of its own, and gives it to `test`.
fn on_pool(pool: PoolBuilder, test: impl FnOnce(&ThreadPool)) {
    support::in_own_process(|| {
        async_exec::register("pool", pool).unwrap();
        let executor = async_exec::lookup("pool").unwrap();
        test(executor.as_pool().unwrap());
    });
}
