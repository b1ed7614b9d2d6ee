//! `loom` models of the real pool. Each names the rule of `PROTOCOL.md` that it guards, and
//! `.ci/models` shows that it fails without that rule. A lost wake shows as a deadlock.

mod fifo;
mod permits;
mod tasks;
mod workers;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::task::{Poll, Waker};
use std::time::Duration;

use loom::thread;

use super::{PoolBuilder, RejectionPolicy, ThreadPool};
use crate::base::signal::Signal;
use crate::base::sync::{Deadline, Mutex};
use crate::call::body::{Blocking, with_handle};
use crate::call::submit::NewTask;
use crate::failure::{Function, Opaque};
use crate::gate::{Key, Limits, OptionGate, Options, Throttle};
use crate::task::complete;
use crate::{ErrorKind, ExecutorExt, JoinHandle, PoolStats};

fn explore(preemptions: usize, model: impl Fn() + Send + Sync + 'static) {
    let mut loom = loom::model::Builder::new();
    loom.preemption_bound.get_or_insert(preemptions);
    loom.max_branches = 20_000;
    let model = Arc::new(model);
    // The first thread of a model has too small a stack.
    loom.check(move || {
        let model = Arc::clone(&model);
        spawn(move || model()).join().unwrap();
    });
}

/// Runs `race` on a pool, and then checks that the pool terminates with its counts in balance.
fn with_pool(pool: PoolBuilder, race: impl FnOnce(&ThreadPool)) -> PoolStats {
    let pool = pool.build().unwrap();
    race(&pool);
    pool.shutdown();
    assert!(pool.await_termination(Duration::MAX));
    let stats = pool.stats();
    assert_eq!(stats.submitted, stats.completed + stats.failed + stats.cancelled + stats.rejected);
    assert_eq!(stats.active + stats.queued + stats.suspended + stats.waiting, 0);
    stats
}

/// Leaves a pool that has its threads with credit.
fn grant_credit(pool: &ThreadPool) {
    pool.shared.state.lock().renew_credit();
}

fn spawn<T: Send + 'static>(f: impl FnOnce() -> T + Send + 'static) -> thread::JoinHandle<T> {
    thread::Builder::new().stack_size(1 << 15).spawn(f).unwrap()
}

fn call<T: Send + 'static>(
    pool: &ThreadPool,
    options: Options,
    f: impl FnOnce() -> T + Send + 'static,
) -> JoinHandle<T> {
    let (handle, claim) =
        with_handle::<_, Opaque>(Blocking(f), Function::of::<()>(), OptionGate::from(options));
    drop(claim.submit(pool, 0));
    handle
}

/// What an async body can wait for.
#[derive(Clone, Default)]
struct Event(Arc<Mutex<(bool, Option<Waker>)>>);

impl Event {
    fn wait(&self) -> impl Future<Output = ()> + use<> {
        let this = self.clone();
        std::future::poll_fn(move |cx| {
            let mut event = this.0.lock();
            event.1 = (!event.0).then(|| cx.waker().clone());
            if event.0 { Poll::Ready(()) } else { Poll::Pending }
        })
    }

    fn set(&self) {
        let (_, waker) = std::mem::replace(&mut *self.0.lock(), (true, None));
        waker.into_iter().for_each(Waker::wake);
    }
}

/// Goes straight to a state from which the race is then explored.
fn set_up<T>(
    pool: &ThreadPool,
    steps: impl FnOnce() -> T,
    is_ready: impl Fn(&PoolStats) -> bool,
) -> T {
    loom::stop_exploring();
    let made = steps();
    while !is_ready(&pool.stats()) {
        thread::yield_now();
    }
    loom::explore();
    made
}

/// Counts without a step that `loom` would explore.
fn counter() -> (Arc<AtomicUsize>, impl Fn() + Clone + Send + Sync) {
    let count = Arc::new(AtomicUsize::new(0));
    (Arc::clone(&count), move || _ = count.fetch_add(1, SeqCst))
}
