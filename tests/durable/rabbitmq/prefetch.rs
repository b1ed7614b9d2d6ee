//! How many calls a worker takes.

use std::sync::LazyLock;

use async_exec::durable::{Worker, delivery};
use async_exec::{PoolBuilder, RejectionPolicy, prelude::*};

use crate::server::{alone, await_calls, broker, start, work_on};
use crate::support::{Gate, Log, eventually, occupy, thread_name, value};

static GATE: LazyLock<Gate> = LazyLock::new(Gate::default);
static SEEN: LazyLock<Log<(String, u32)>> = LazyLock::new(Log::default);

fn pool(name: &str) -> ThreadPool {
    async_exec::lookup(name).unwrap().as_pool().unwrap().clone()
}

fn pass() {
    GATE.pass();
    SEEN.push((thread_name(), delivery().unwrap().attempt()));
}

#[async_exec(durable = "prefetch-sized")]
fn sized() {
    pass();
}

#[test]
#[ignore = "needs RabbitMQ"]
fn a_worker_holds_two_calls_a_thread_and_follows_a_resize() {
    alone(|| {
        let (guard, _) = start(broker());
        (0..30).for_each(|_| value(sized()));
        work_on("prefetch-sized");
        GATE.await_arrivals(2);
        await_calls("prefetch-sized", 26, 1);
        pool("pair").reconfigure(|pool| pool.core_threads(6).max_threads(6)).unwrap();
        GATE.await_arrivals(6);
        GATE.open();
        assert!(SEEN.await_len(30).iter().all(|(_, attempt)| *attempt == 1));
        drop(guard);
        await_calls("prefetch-sized", 0, 0);
        assert_eq!(SEEN.entries().len(), 30);
    });
}

#[async_exec(durable = "prefetch-paused")]
fn paused() {
    pass();
}

#[test]
#[ignore = "needs RabbitMQ"]
fn a_paused_pool_leaves_the_calls_to_others() {
    alone(|| {
        let _started = start(broker());
        GATE.open();
        work_on("prefetch-paused");
        await_calls("prefetch-paused", 0, 1);
        pool("pair").pause();
        // Only one, because the broker counts a call that is on its way when a subscription ends.
        value(paused());
        await_calls("prefetch-paused", 1, 0);
        (1..10).for_each(|_| value(paused()));
        await_calls("prefetch-paused", 10, 0);
        pool("pair").resume();
        assert!(SEEN.await_len(10).iter().all(|(_, attempt)| *attempt == 1));
    });
}

#[executor]
fn narrow() -> PoolBuilder {
    ThreadPool::single().queue_capacity(0).rejection_policy(RejectionPolicy::CallerRuns)
}

#[async_exec("narrow", durable = "prefetch-full")]
fn full() {
    pass();
}

#[test]
#[ignore = "needs RabbitMQ"]
fn a_full_pool_delays_a_call_without_failing_it_or_using_its_policy() {
    alone(|| {
        let (guard, reports) = start(broker());
        GATE.open();
        let local = occupy(&pool("narrow"), 1);
        (0..5).for_each(|_| value(full()));
        work_on("prefetch-full");
        await_calls("prefetch-full", 4, 1);
        local.open();
        assert_eq!(SEEN.await_len(5), vec![("narrow-1".to_owned(), 1); 5]);
        assert_eq!(pool("narrow").stats().overflowed, 0);
        drop(guard);
        assert_eq!(reports.kinds(), []);
    });
}

static FIFTY: LazyLock<tokio::sync::Barrier> = LazyLock::new(|| tokio::sync::Barrier::new(50));

#[async_exec(durable = "prefetch-async")]
async fn suspended() {
    FIFTY.wait().await;
    pass();
}

#[test]
#[ignore = "needs RabbitMQ"]
fn prefetch_lets_many_async_bodies_wait_on_two_threads() {
    alone(|| {
        let _started = start(broker());
        GATE.open();
        (0..49).for_each(|_| value(suspended()));
        Worker::new().function("prefetch-async").prefetch(50).start().unwrap();
        eventually("all are suspended", || pool("pair").stats().suspended == 49);
        value(suspended());
        assert_eq!(SEEN.await_len(50).len(), 50);
    });
}

#[executor]
fn inline() -> async_exec::Inline {
    async_exec::Inline
}

#[async_exec("inline", durable = "prefetch-inline")]
fn on_the_spot(depth: u8) {
    // This would never return on the thread that talks to the broker.
    if depth > 0 {
        value(on_the_spot(depth - 1));
    }
    pass();
}

#[test]
#[ignore = "needs RabbitMQ"]
fn an_executor_that_runs_on_the_spot_does_not_stall_the_connection() {
    alone(|| {
        let _started = start(broker());
        GATE.open();
        work_on("prefetch-inline");
        value(on_the_spot(2));
        assert_eq!(SEEN.await_len(3).len(), 3);
    });
}
