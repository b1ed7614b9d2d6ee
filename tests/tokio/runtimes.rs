//! Which runtime a body gets.

use std::sync::mpsc;
use std::time::Duration;

use async_exec::prelude::*;
use tokio::runtime::Handle;

use crate::support::*;
use crate::{current_thread, multi_thread};

const MOMENT: Duration = Duration::from_millis(1);

/// The thread that drives the present runtime.
async fn driver() -> std::thread::ThreadId {
    tokio::time::sleep(MOMENT).await;
    tokio::spawn(async { std::thread::current().id() }).await.unwrap()
}

fn drivers(pool: &ThreadPool) -> [std::thread::ThreadId; 2] {
    [
        value(pool.submit_async(driver())),
        value(pool.submit(|| Handle::current().block_on(driver()))),
    ]
}

#[test]
fn a_pool_with_a_runtime_gives_it_to_every_body_whoever_calls() {
    let given = multi_thread(1);
    for pool in
        [ThreadPool::fixed(2).own_runtime(), ThreadPool::fixed(2).runtime(given.handle().clone())]
    {
        let pool = pool.build().unwrap();
        let [first, second] = drivers(&pool);
        assert_eq!(first, second);
        for caller in [multi_thread(1), current_thread()] {
            assert_eq!(caller.block_on(async { drivers(&pool) }), [first; 2]);
        }
    }
}

#[test]
fn a_pools_own_runtime_outlives_its_callers_and_ends_with_the_pool() {
    let (pool, log) = (ThreadPool::single().own_runtime().build().unwrap(), Log::default());
    pool.pause();
    let dropped = log.on_drop(());
    let [call] = multi_thread(1).block_on(async {
        [pool.submit_async(async {
            tokio::spawn(async { (std::future::pending::<()>().await, dropped) });
            driver().await
        })]
    });
    pool.resume();
    value(call);
    assert_eq!(log.entries(), []);
    finish(&pool);
    log.await_len(1);
}

#[test]
fn a_live_pool_can_change_its_runtime() {
    let pool = ThreadPool::single().build().unwrap();
    let has_runtime = || value(pool.submit(|| Handle::try_current().is_ok()));
    assert!(!has_runtime());
    assert_eq!(
        pool.reconfigure(|pool| pool.own_runtime()).unwrap().to_string(),
        "runtime: caller -> own"
    );
    assert!(has_runtime());
}

#[test]
fn a_blocked_reactor_stops_no_other_pools_timers() {
    let ([one, other], gate) =
        ([(); 2].map(|()| ThreadPool::single().build().unwrap()), Gate::default());
    let pass = gate.task();
    value(one.submit_async(async { drop(tokio::spawn(async { pass() })) }));
    gate.await_arrivals(1);
    value(other.submit_async(driver()));
    gate.open();
}

#[test]
fn what_a_body_leaves_on_a_reactor_outlives_its_pool_and_the_reactor_is_used_again() {
    in_own_process(|| {
        let (pool, (go, wait)) =
            (ThreadPool::single().build().unwrap(), futures::channel::oneshot::channel::<()>());
        let [spawned] = value(
            pool.submit_async(async { [tokio::spawn(async { (wait.await, driver().await).1 })] }),
        );
        finish(&pool);
        go.send(()).unwrap();
        let reactor = futures::executor::block_on(spawned).unwrap();
        assert_eq!(value(ThreadPool::single().build().unwrap().submit_async(driver())), reactor);
    });
}

#[test]
fn a_scheduled_run_gets_the_runtime_of_the_code_that_scheduled_it() {
    let (runtime, pool, (tick, ticks)) =
        (multi_thread(1), ThreadPool::single().build().unwrap(), mpsc::channel());
    let run = move || {
        let tick = tick.clone();
        tokio::spawn(async move { tick.send(std::thread::current().id()) });
    };
    let schedule =
        runtime.block_on(async { pool.schedule_with_fixed_delay(MOMENT, MOMENT, run) }).unwrap();
    assert_eq!([next(&ticks), next(&ticks)], [runtime.block_on(driver()); 2]);
    schedule.cancel();
}

#[test]
fn a_schedule_ends_with_the_runtime_of_its_executor() {
    let stderr = in_own_process(|| {
        let (runtime, (tick, ticks)) = (multi_thread(1), mpsc::channel());
        let schedule = runtime
            .handle()
            .schedule_at_fixed_rate(MOMENT, MOMENT, move || _ = tick.send(()))
            .unwrap();
        next(&ticks);
        drop(runtime);
        eventually("it ends", || format!("{schedule:?}").contains("has_ended: true"));
    });
    stderr.inspect(|text| {
        assert!(text.lines().count() <= 2, "{text}");
        assert_says(text, &["ends, because its tokio runtime has shut down"]);
    });
}
