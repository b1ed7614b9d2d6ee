//! No hang and no lost work inside a tokio service. `.ci/frameworks` also runs these on the oldest
//! tokio that the manifest allows.

#[path = "../support/mod.rs"]
mod support;

mod blocking;
mod callers;
mod cleanup;
mod drain;
mod joins;
mod mixed;
mod room;
mod runtimes;

use async_exec::{PoolBuilder, ThreadPool};
use tokio::runtime::{Builder, Runtime};

/// Runs `test` in a process whose only executor is this pool. Gives its standard error.
fn on_pool(pool: PoolBuilder, test: impl FnOnce(&ThreadPool)) -> Option<String> {
    support::in_own_process(|| {
        let pool = pool.build().unwrap();
        async_exec::register("pool", pool.clone()).unwrap();
        test(&pool);
    })
}

fn multi_thread(threads: usize) -> Runtime {
    Builder::new_multi_thread().worker_threads(threads).enable_all().build().unwrap()
}

fn current_thread() -> Runtime {
    Builder::new_current_thread().enable_all().build().unwrap()
}

/// Runs `f` on a thread of its own, so that a hang fails the test.
#[track_caller]
fn in_time<T: Send + 'static>(f: impl FnOnce() -> T + Send + 'static) -> T {
    let (done, result) = std::sync::mpsc::channel();
    std::thread::spawn(move || done.send(f()));
    support::next(&result)
}

/// `start()` checks the executor names of every test in this program.
fn register_the_rest() {
    for name in ["slow", "other"] {
        async_exec::register(name, async_exec::Inline).unwrap();
    }
}
