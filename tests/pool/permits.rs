//! `reserve`.

use std::panic::catch_unwind;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Wake, Waker};
use std::time::Duration;

use async_exec::prelude::*;
use async_exec::{Error, Inline, Permit, RejectionPolicy, block_on};
use futures::FutureExt;

use crate::support::*;

type Wait<'a> = Pin<Box<dyn Future<Output = Result<Permit, Error>> + Send + 'a>>;

fn with_room(places: usize) -> ThreadPool {
    ThreadPool::single().queue_capacity(places - 1).build().unwrap()
}

#[track_caller]
fn permit(pool: &ThreadPool) -> Permit {
    pool.reserve().now_or_never().expect("there is room").unwrap()
}

#[track_caller]
fn wait(pool: &ThreadPool) -> Wait<'_> {
    let mut wait: Wait = Box::pin(pool.reserve());
    assert!(poll(&mut wait).is_none());
    wait
}

fn poll(wait: &mut Wait) -> Option<Permit> {
    wait.now_or_never().map(Result::unwrap)
}

#[test]
fn a_permit_holds_its_place_for_the_first_call_alone() {
    let pool = with_room(2);
    let (gate, permit) = (occupy(&pool, 1), permit(&pool));
    assert_says(pool.spawn(|| ()).unwrap_err(), &["1 reserved"]);
    let (first, second) = permit.call(|| (pool.submit(|| 7), pool.spawn(|| ())));
    assert!(second.is_err());
    assert_eq!(pool.stats().reserved, 0);
    gate.open();
    assert_eq!(value(first), 7);
    assert_eq!(finish(&pool).rejected, 2);
}

#[test]
fn the_place_comes_back_when_a_permit_is_dropped_unused_or_its_closure_panics() {
    let (pool, other) = (with_room(1), with_room(1));
    drop(permit(&pool));
    permit(&pool).call(|| other.spawn(|| ()).unwrap());
    let unused = permit(&pool);
    assert!(catch_unwind(|| unused.call(|| std::panic::resume_unwind(Box::new(())))).is_err());
    assert_eq!(pool.stats().reserved, 0);
    assert_eq!(value(pool.submit(|| 7)), 7);
}

#[test]
fn nested_permits_serve_their_own_pools() {
    let (a, b) = (with_room(2), with_room(1));
    let (permits, gate) = ([permit(&a), permit(&b), permit(&a)], Gate::default());
    let [outer, middle, inner] = permits;
    let calls = || [&b, &a, &a, &a].map(|pool| pool.spawn(gate.task()).is_ok());
    assert_eq!(outer.call(|| middle.call(|| inner.call(calls))), [true, true, true, false]);
    gate.open();
}

#[test]
fn a_permit_outlasts_a_smaller_or_a_slow_queue() {
    let pool = with_room(3);
    let (gate, permit) = (occupy(&pool, 1), permit(&pool));
    pool.reconfigure(|pool| pool.max_in_flight(1).max_queue_wait(Duration::ZERO)).unwrap();
    let call = permit.call(|| pool.submit_async(async { 7 }));
    gate.open();
    assert_eq!(value(call), 7);
}

#[test]
fn reservers_and_blocked_calls_are_served_in_one_order() {
    let pool = with_room(1);
    let held = permit(&pool);
    let mut first = wait(&pool);
    pool.reconfigure(|pool| pool.rejection_policy(RejectionPolicy::Block(Duration::MAX))).unwrap();
    let (second, mut third) = (pool.submit_async(async {}), wait(&pool));

    drop(held);
    // The place is the first one's, though it has not been polled.
    let mut fourth = wait(&pool);
    assert!(poll(&mut third).is_none() && !second.is_finished());
    drop(poll(&mut first).unwrap());
    let third = block_on(third).unwrap();
    assert!(second.wait_timeout(PATIENCE));
    assert!(poll(&mut fourth).is_none());
    drop(third);
    assert!(poll(&mut fourth).is_some());
}

#[test]
fn a_wait_that_is_dropped_passes_on_its_turn_or_its_place() {
    let pool = with_room(1);
    let held = permit(&pool);
    let (first, second, mut third) = (wait(&pool), wait(&pool), wait(&pool));
    drop((first, held));
    assert!(poll(&mut third).is_none());
    drop(second);
    drop(poll(&mut third).unwrap());
    assert_eq!(finish(&pool).reserved, 0);
}

#[test]
fn a_shutdown_ends_the_wait_and_does_not_wait_for_permits() {
    let pool = ThreadPool::single().name("mail").queue_capacity(0).build().unwrap();
    let held = permit(&pool);
    let waiting = wait(&pool);
    std::thread::scope(|scope| {
        let waiting = scope.spawn(|| block_on(waiting));
        finish(&pool);
        assert_says(waiting.join().unwrap().unwrap_err(), &["pool `mail` is shut down"]);
    });
    assert!(block_on(pool.reserve()).is_err());
    assert_says(held.call(|| pool.spawn(|| ())).unwrap_err(), &["is shut down"]);
    assert_eq!(finish(&pool).reserved, 0);
}

#[test]
fn the_latest_waker_is_woken_and_may_use_the_pool_or_panic() {
    struct Reentrant(ThreadPool, Log<usize>);
    impl Wake for Reentrant {
        fn wake(self: Arc<Self>) {
            self.1.push(self.0.stats().reserved);
            std::panic::resume_unwind(Box::new(()));
        }
    }
    let (pool, log) = (with_room(1), Log::default());
    let gate = occupy(&pool, 1);
    let mut waiting = wait(&pool);
    let waker = Waker::from(Arc::new(Reentrant(pool.clone(), log.clone())));
    assert!(waiting.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
    gate.open();
    assert_eq!(log.await_len(1), [1]);
    assert_eq!(value(poll(&mut waiting).unwrap().call(|| pool.submit(|| 7))), 7);
}

#[test]
fn the_pools_own_tasks_do_not_deadlock_on_room_that_only_they_can_make() {
    let pool = ThreadPool::single().queue_capacity(0).build().unwrap();
    let produce = |pool: ThreadPool| async move {
        pool.reserve().await.unwrap().call(|| pool.submit(|| 7)).await.unwrap()
    };
    assert_eq!(value(pool.submit_async(produce(pool.clone()))), 7);
    assert!(pool.await_idle(PATIENCE));

    // The queued task cannot make room, because the reserver has the only thread.
    pool.reconfigure(|pool| pool.queue_capacity(1)).unwrap();
    let own = pool.clone();
    let blocking = pool.submit(move || (own.spawn(|| ()).unwrap(), block_on(produce(own))).1);
    assert_eq!(value(blocking), 7);
}

#[test]
fn many_tokio_tasks_share_a_small_pool_and_none_is_rejected() {
    let pool = ThreadPool::fixed(2).queue_capacity(3).build().unwrap();
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let produce = |pool: ThreadPool| async move {
        for n in 0..200 {
            if n % 7 == 0 {
                drop(pool.reserve().now_or_never());
            }
            pool.reserve().await.unwrap().call(|| pool.spawn(|| ())).unwrap();
            let stats = pool.stats();
            assert!(stats.queued + stats.active + stats.reserved <= 5, "{stats:?}");
        }
    };
    let tasks: Vec<_> = (0..16).map(|_| runtime.spawn(produce(pool.clone()))).collect();
    runtime.block_on(futures::future::try_join_all(tasks)).unwrap();
    let stats = finish(&pool);
    assert_eq!((stats.completed, stats.rejected, stats.reserved), (3200, 0, 0));
}

#[test]
fn a_registered_executor_gives_permits_to_annotated_calls_until_the_guard_drops() {
    #[async_exec("permits", delay = "1ms", key = 1)]
    fn later() -> JoinHandle<u8> {
        7
    }
    in_own_process(|| {
        async_exec::register("permits", ThreadPool::single().max_in_flight(1)).unwrap();
        async_exec::register("inline", Inline).unwrap();
        let guard = async_exec::start().unwrap();
        let [pool, inline] = ["permits", "inline"].map(|name| async_exec::lookup(name).unwrap());
        let permit = block_on(pool.reserve()).unwrap();
        assert_says(failure(later()), &["1 reserved"]);
        assert_eq!(value(permit.call(later)), 7);
        assert_eq!(block_on(inline.reserve()).unwrap().call(|| value(inline.submit(|| 8))), 8);
        drop(guard);
        for executor in [pool, inline] {
            assert_says(block_on(executor.reserve()).unwrap_err(), &["the guard was dropped"]);
        }
    });
}
