//! The runtime of a scheduled run. `start()` runs every `#[scheduled]` in a program, so these have
//! one of their own.

mod support;

use std::sync::{LazyLock, mpsc};
use std::time::Duration;

use async_exec::prelude::*;
use async_exec::{Every, scheduled};
use support::*;
use tokio::runtime::{Builder, Runtime};

static SPAWNED: LazyLock<Log<String>> = LazyLock::new(Log::default);

#[scheduled(fixed_delay = "1ms")]
fn blocking() {
    tokio::spawn(async { SPAWNED.push(thread_name()) });
}

fn service() -> Runtime {
    Builder::new_multi_thread().worker_threads(1).thread_name("service").build().unwrap()
}

#[test]
fn a_blocking_scheduled_function_spawns_on_the_runtime_that_called_start() {
    in_own_process(|| {
        let runtime = service();
        let _guard = runtime.block_on(async { async_exec::start() }).unwrap();
        assert_eq!(SPAWNED.await_len(2)[..2], ["service"; 2]);
    });
}

#[test]
fn a_closure_and_its_future_spawn_on_the_runtime_that_scheduled_them() {
    let (runtime, pool) = (service(), ThreadPool::single().build().unwrap());
    let (tick, ticks) = mpsc::channel();
    let spawn = move || {
        let tick = tick.clone();
        tokio::spawn(async move { tick.send(thread_name()) });
    };
    let (once, _entered) = (Every::fixed_rate(Duration::MAX), runtime.enter());
    pool.schedule(once.clone(), spawn.clone()).unwrap();
    let run = move || {
        spawn();
        let spawn = spawn.clone();
        async move { spawn() }
    };
    pool.schedule_async(once, run).unwrap();
    assert_eq!([(); 3].map(|()| next(&ticks)), ["service"; 3]);
}
