//! `reserve` and `max_queue_wait`, together with each other and with the pool's other features.

use std::pin::pin;
use std::sync::mpsc;
use std::time::Duration;

use async_exec::prelude::*;
use async_exec::{ErrorKind, PoolBuilder, RejectionPolicy, block_on};
use futures::FutureExt;

use crate::support::*;

/// Has a task expire behind a worker that is stuck.
fn make_slow(pool: &ThreadPool) {
    pool.reconfigure(|pool| pool.max_queue_wait(Duration::from_millis(20))).unwrap();
    assert_eq!(failure(pool.submit(|| ())).kind(), ErrorKind::Rejected);
}

#[test]
fn an_unused_permit_does_not_keep_the_queue_slow() {
    let pool = ThreadPool::single().build().unwrap();
    let (gate, _permit) = (occupy(&pool, 1), block_on(pool.reserve()).unwrap());
    make_slow(&pool);
    gate.open();
    assert!(pool.await_idle(PATIENCE));
    pool.spawn(|| ()).unwrap();
}

#[test]
fn a_line_behind_an_unused_permit_does_not_keep_the_queue_slow() {
    let pool = ThreadPool::single().build().unwrap();
    let gate = occupy(&pool, 1);
    make_slow(&pool);
    let mut both = pin!(futures::future::try_join(pool.reserve(), pool.reserve()));
    assert!(both.as_mut().now_or_never().is_none());
    gate.open();
    eventually("both have a place", || both.as_mut().now_or_never().is_some());
}

#[test]
fn discard_oldest_spares_a_call_that_had_a_permit() {
    let (pool, log) = (ThreadPool::single().queue_capacity(2), Log::default());
    let pool = pool.rejection_policy(RejectionPolicy::DiscardOldest).build().unwrap();
    let gate = occupy(&pool, 1);
    block_on(pool.reserve()).unwrap().call(|| pool.spawn(log.task("reserved"))).unwrap();
    ["older", "newer"].into_iter().for_each(|name| pool.spawn(log.task(name)).unwrap());
    gate.open();
    finish(&pool);
    assert_eq!(log.entries(), ["reserved", "newer"]);
}

/// Runs a blocking producer in the pool, and gives the most tasks that it saw queued.
fn most_queued_by_own_producer(pool: PoolBuilder) -> usize {
    let pool = pool.core_threads(1).max_threads(4).build().unwrap();
    let own = pool.clone();
    let produce = move |_| {
        block_on(own.reserve()).unwrap().call(|| own.spawn(|| ())).unwrap();
        own.stats().queued
    };
    let most = value(pool.submit(move || (0..200).map(produce).max().unwrap()));
    assert_eq!(finish(&pool).completed, 201);
    most
}

#[test]
fn a_producer_on_the_only_thread_gets_another_to_make_room() {
    assert!(most_queued_by_own_producer(ThreadPool::builder().max_in_flight(3)) <= 2);
}

#[cfg(feature = "auto-size")]
#[test]
fn a_producer_on_the_only_thread_makes_auto_size_add_another() {
    let pool = ThreadPool::builder().auto_size(true).queue_capacity(2);
    // A place for a thread that is then taken away again counts as queued.
    assert!(most_queued_by_own_producer(pool) <= 5);
}

#[test]
fn several_waits_of_one_task_are_no_deadlock() {
    let pool = ThreadPool::fixed(2).queue_capacity(0).build().unwrap();
    let gate = occupy(&pool, 1);
    let wait_twice = |pool: ThreadPool| async move {
        let mut waits = [pool.reserve().boxed(), pool.reserve().boxed()];
        assert!(waits.iter_mut().all(|wait| wait.now_or_never().is_none()));
        pool.stats().reserved
    };
    assert_eq!(value(pool.submit_async(wait_twice(pool.clone()))), 0);
    let own = pool.clone();
    assert_eq!(value(pool.submit(move || block_on(wait_twice(own)))), 0);
    gate.open();
}

#[test]
fn a_reserver_is_let_in_if_the_tasks_that_fill_the_pool_await_it() {
    fn descend(pool: ThreadPool, depth: u8) -> futures::future::BoxFuture<'static, u8> {
        Box::pin(async move {
            if depth == 0 {
                return 0;
            }
            let child = || pool.submit_async(descend(pool.clone(), depth - 1));
            1 + pool.reserve().await.unwrap().call(child).await.unwrap()
        })
    }
    let pool = ThreadPool::fixed(2).max_in_flight(2).build().unwrap();
    assert_eq!(value(pool.submit_async(descend(pool.clone(), 5))), 5);
    assert_eq!(finish(&pool).completed, 6);
}

#[test]
fn a_reserver_is_let_in_if_the_other_workers_join_it() {
    let (pool, gate) = (ThreadPool::fixed(2).queue_capacity(1).build().unwrap(), Gate::default());
    let (own, start) = (pool.clone(), gate.task());
    let child = pool.submit(move || (start(), drop(block_on(own.reserve()).unwrap())).1);
    gate.await_arrivals(1);
    let (joined, has_joined) = mpsc::channel();
    pool.spawn(move || joined.send(child.join().is_ok()).unwrap()).unwrap();
    pool.spawn(|| ()).unwrap();
    gate.open();
    assert!(next(&has_joined));
    assert_eq!(finish(&pool).completed, 3);
}

#[test]
fn a_reserver_keeps_waiting_while_a_task_that_does_not_need_it_can_make_room() {
    let pool = ThreadPool::fixed(2).max_in_flight(3).build().unwrap();
    let (release, held) = futures::channel::oneshot::channel::<()>();
    let (own, unrelated) = (pool.clone(), pool.submit_async(held));
    let parent = pool.submit_async(async move {
        own.clone().submit_async(async move { own.reserve().await.is_ok() }).await.unwrap()
    });
    eventually("all three wait", || pool.stats().suspended == 3 || parent.is_finished());
    assert!(!parent.wait_timeout(Duration::from_millis(100)));
    release.send(()).unwrap();
    assert!(value(parent) && value(unrelated).is_ok());
}

#[test]
fn a_reserver_on_the_only_thread_does_not_wait_for_a_permit_that_needs_the_thread() {
    let pool = ThreadPool::single().queue_capacity(2).build().unwrap();
    let permit = block_on(pool.reserve()).unwrap();
    let own = pool.clone();
    let producer = pool.submit(move || {
        own.spawn(move || drop(permit)).unwrap();
        block_on(own.reserve()).is_ok()
    });
    assert!(value(producer));
}
