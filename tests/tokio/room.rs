//! Calls with options in a full pool.

use std::io;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use async_exec::RejectionPolicy::{Block, CallerRuns};
use async_exec::prelude::*;
use async_exec::{ErrorKind, PoolBuilder};
use futures::channel::oneshot;

use crate::on_pool;
use crate::support::*;

#[async_exec(key = key)]
fn keyed(key: u32, body: impl FnOnce() + Send + 'static) -> JoinHandle<()> {
    body();
}

#[async_exec(limit = 1, priority = priority)]
fn limited(priority: i32, body: Box<dyn FnOnce() + Send>) -> JoinHandle<()> {
    body();
}

#[async_exec(delay = "1ms")]
fn delayed(body: impl FnOnce() + Send + 'static) -> JoinHandle<()> {
    body();
}

fn blocking(threads: usize, queue: usize) -> PoolBuilder {
    ThreadPool::fixed(threads).queue_capacity(queue).rejection_policy(Block(Duration::MAX))
}

#[test]
fn calls_with_options_wait_for_room_like_any_other() {
    on_pool(blocking(2, 8), |pool| {
        type Call = fn(&Log<u32>, u32) -> JoinHandle<()>;
        let calls: [Call; 3] = [
            |log, n| keyed(0, log.task(n)),
            |log, n| limited(0, Box::new(log.task(n))),
            |log, _| delayed(log.task(0)),
        ];
        for (call, is_ordered) in calls.into_iter().zip([true, true, false]) {
            let log = Log::default();
            let bounded = |n| {
                let handle = call(&log, n);
                let stats = pool.stats();
                assert!(stats.active + stats.queued + stats.waiting <= 10, "{stats:?}");
                handle
            };
            Vec::from_iter((0..200).map(bounded)).into_iter().for_each(value);
            assert!(!is_ordered || log.entries() == Vec::from_iter(0..200));
        }
        assert_eq!(finish(pool).completed, 600);
    });
}

#[test]
fn a_workers_own_keyed_calls_are_neither_lost_nor_waited_for() {
    on_pool(blocking(1, 8), |pool| {
        let log = Log::default();
        let notes = log.clone();
        let calls = pool.submit(move || Vec::from_iter((0..200).map(|n| keyed(0, notes.task(n)))));
        value(calls).into_iter().for_each(value);
        assert_eq!(log.entries(), Vec::from_iter(0..200));
    });
}

#[test]
fn a_holder_that_waits_for_room_does_not_stall_beside_an_idle_thread() {
    #[async_exec(key = 0_u32)]
    async fn holder() -> JoinHandle<()> {}

    on_pool(blocking(2, 0).max_in_flight(5), |pool| {
        let (long, short) = (occupy(pool, 1), occupy(pool, 1));
        let first = holder();
        let mut behind: Vec<_> = (0..3).map(|_| keyed(0, || ())).collect();
        pool.reconfigure(|pool| pool.max_in_flight(4)).unwrap();
        short.open();
        behind.push(first);
        behind.into_iter().for_each(value);
        long.open();
    });
}

#[test]
fn a_holder_that_no_one_waits_for_keeps_to_the_bound() {
    #[async_exec(key = 0_u32)]
    async fn holder() -> JoinHandle<()> {}

    on_pool(blocking(2, 0), |pool| {
        let filling = [(); 2].map(|()| pool.submit_after(Duration::MAX, || ()));
        let holder = holder();
        assert!(!holder.wait_timeout(Duration::from_millis(20)));
        filling[0].cancel();
        value(holder);
        filling[1].cancel();
    });
}

#[test]
fn priority_orders_the_calls_that_wait_for_a_limit() {
    on_pool(ThreadPool::fixed(2), |_| {
        let (gate, log) = (Gate::default(), Log::default());
        limited(0, Box::new(gate.task()));
        for (n, priority) in [0, 5, -1, 5, 9].into_iter().enumerate() {
            limited(priority, Box::new(log.task(n)));
        }
        gate.open();
        assert_eq!(log.await_len(5), [4, 1, 3, 0, 2]);
    });
}

/// If each call looked at those before it, this would make five thousand million steps.
#[test]
fn a_long_line_of_async_waiters_is_served_in_order() {
    const CALLS: usize = 100_000;
    let pool = blocking(1, 0).max_in_flight(CALLS).build().unwrap();
    let held: Vec<_> = (0..CALLS).map(|_| pool.submit_after(Duration::MAX, || ())).collect();
    let log = Log::default();
    let call = |n| {
        let note = log.task(n);
        pool.submit_async(async { note() })
    };
    let last = (0..CALLS).map(call).reduce(|_, later| later).unwrap();
    held[0].cancel();
    value(last);
    assert_eq!(log.entries(), Vec::from_iter(0..CALLS));
    held.iter().for_each(|task| {
        task.cancel();
    });
}

#[test]
fn bodies_that_pile_up_under_caller_runs_are_warned_of_once() {
    let stderr =
        on_pool(ThreadPool::single().queue_capacity(1).rejection_policy(CallerRuns), |pool| {
            let calls: Vec<_> = (0..10)
                .map(|_| oneshot::channel::<()>())
                .map(|(wake, woken)| (wake, pool.submit_async(woken)))
                .collect();
            assert!(
                calls.into_iter().all(|(wake, body)| wake.send(()).is_ok() && value(body).is_ok())
            );
        });
    stderr.inspect(|text| {
        assert_eq!(text.lines().count(), 1);
        assert_says(text, &["twice its `max_in_flight` of 2", "`Block`"]);
    });
}

#[test]
fn a_refused_thread_is_asked_for_again_with_no_further_call() {
    let asked = AtomicUsize::new(0);
    let pool =
        ThreadPool::fixed(2).thread_factory(move |thread| match asked.fetch_add(1, SeqCst) {
            1..=3 => Err(io::Error::other("not now")),
            _ => thread.spawn(),
        });
    let pool = pool.build().unwrap();
    let gate = occupy(&pool, 1);
    assert_eq!(result(pool.submit(|| ())).map_err(|error| error.kind()), Ok::<_, ErrorKind>(()));
    assert_eq!(pool.stats().threads, 2);
    gate.open();
}

#[test]
fn await_idle_sees_every_result_and_leaves_the_pool_running() {
    let pool = ThreadPool::fixed(2).build().unwrap();
    for _ in 0..500 {
        let handles = [pool.submit(|| ()), pool.submit_async(yield_now())];
        assert!(pool.await_idle(PATIENCE) && handles.iter().all(JoinHandle::is_finished));
    }
    let (own, delayed) = (pool.clone(), pool.submit_after(Duration::MAX, || ()));
    assert!(!pool.await_idle(Duration::from_millis(5)));
    delayed.cancel();
    assert!(!value(pool.submit(move || own.await_idle(Duration::MAX))));
}

#[test]
fn a_blocked_call_gets_in_if_the_bodies_that_fill_the_pool_await_it() {
    on_pool(blocking(1, 0), |pool| {
        value(pool.submit_async(async { delayed(|| ()).await })).unwrap();
        assert_eq!(finish(pool).completed, 2);
    });
}
