//! A body on its caller's thread does not depend on what tokio is doing there.

use std::time::Duration;

use async_exec::prelude::*;
use async_exec::{Inline, RejectionPolicy};
use tokio::runtime::Handle;
use tokio::sync::mpsc::unbounded_channel;
use tokio::time::timeout;

use crate::support::*;
use crate::{current_thread, in_time, multi_thread};

/// A pool that has no room until the gate is opened.
fn full() -> (ThreadPool, Gate) {
    let pool = ThreadPool::single().queue_capacity(0).rejection_policy(RejectionPolicy::CallerRuns);
    let pool = pool.build().unwrap();
    let gate = occupy(&pool, 1);
    (pool, gate)
}

/// More receives than a tokio task's budget allows.
async fn receive_many() {
    let (sender, mut receiver) = unbounded_channel();
    (0..200).for_each(|n| sender.send(n).unwrap());
    for n in 0..200 {
        assert_eq!(receiver.recv().await, Some(n));
    }
}

/// Each starts a body on this thread. tokio puts its wake off until the thread's own task yields.
const YIELDING: [fn() -> JoinHandle<()>; 4] = [
    || Inline.submit_async(tokio::task::yield_now()),
    || Inline.submit_async(receive_many()),
    || overflow(tokio::task::yield_now()),
    || overflow(receive_many()),
];

fn overflow(body: impl Future<Output = ()> + Send + 'static) -> JoinHandle<()> {
    let (pool, gate) = full();
    let handle = pool.submit_async(body);
    gate.open();
    handle
}

#[test]
fn a_tokio_task_can_join_a_body_that_has_yielded_on_its_thread() {
    for call in YIELDING {
        for runtime in [current_thread(), multi_thread(1)] {
            let joins = runtime.spawn(async move { call().join() });
            in_time(move || runtime.block_on(joins)).unwrap().unwrap();
        }
    }
}

#[test]
fn a_body_that_has_yielded_goes_on_after_its_caller_has_left_the_runtime() {
    for call in YIELDING {
        let [body] = current_thread().block_on(async { [call()] });
        value(body);
    }
}

#[test]
fn a_worker_inside_tokios_block_on_can_run_a_body_that_blocks() {
    let (runtime, outer) = (multi_thread(1), ThreadPool::single().build().unwrap());
    let (inner, gate) = full();
    let blocks = || Handle::current().block_on(async { thread_name() });
    let calls = move || {
        let ran_on = Handle::current().block_on(async { inner.submit(blocks).await });
        (ran_on.map_err(|error| error.to_string()), thread_name())
    };
    let [outer] = runtime.block_on(async { [outer.submit(calls)] });
    let (ran_on, worker) = value(outer);
    assert_eq!(ran_on, Ok(worker));
    gate.open();
}

#[test]
fn a_worker_inside_tokios_block_on_can_join_a_body_that_outlasts_its_budget() {
    let pool = ThreadPool::single().build().unwrap();
    let own = pool.clone();
    value(pool.submit(move || {
        multi_thread(1).block_on(async {
            own.submit_async(receive_many()).join().unwrap();
            own.submit(|| futures::executor::block_on(receive_many())).join().unwrap();
        });
    }));
}

#[test]
fn a_body_on_a_current_thread_runtime_can_wait_inside_a_given_runtime_with_no_panic() {
    let stderr = in_own_process(|| {
        let (given, (pool, gate)) = (multi_thread(1), full());
        pool.reconfigure(|pool| pool.runtime(given.handle().clone())).unwrap();
        let waits = || async_exec::block_on(async { tokio::spawn(async { 7 }).await.unwrap() });
        assert_eq!(current_thread().block_on(async { value(pool.submit(waits)) }), 7);
        gate.open();
        finish(&pool);
    });
    stderr.inspect(|text| assert_eq!(text, ""));
}

#[test]
fn a_worker_can_give_up_on_a_task_in_block_on_if_another_thread_can_take_it() {
    let pool = ThreadPool::fixed(2).prestart(true).build().unwrap();
    // The joiner and the idle worker race for the task.
    for _ in 0..100 {
        let (own, gate) = (pool.clone(), Gate::default());
        let slow = gate.task();
        let limited = async move { timeout(Duration::from_millis(1), own.submit(slow)).await };
        assert!(value(pool.submit(|| async_exec::block_on(limited).is_err())));
        gate.open();
        assert!(pool.await_idle(PATIENCE));
    }
}
