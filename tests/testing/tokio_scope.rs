//! `Scope::tokio()`. Times are by tokio's paused clock, and so are exact.

use std::sync::mpsc;
use std::time::Duration;

use async_exec::prelude::*;
use async_exec::testing::Scope;
use async_exec::{ErrorKind, Every, join_all};
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep, timeout};

use crate::support::*;

const SECOND: Duration = Duration::from_secs(1);
const HOUR: Duration = Duration::from_secs(3600);

#[async_exec("not registered")]
fn double(n: u32) -> JoinHandle<u32> {
    n * 2
}

#[async_exec("not registered")]
async fn quadruple(n: u32) -> u32 {
    double(double(n).await.unwrap()).await.unwrap()
}

#[async_exec("not registered")]
fn octuple(n: u32) -> JoinHandle<u32> {
    double(quadruple(n).into_handle().join().unwrap()).join().unwrap()
}

#[async_exec]
async fn nap(d: Duration) -> JoinHandle<()> {
    sleep(d).await;
}

#[tokio::test(start_paused = true)]
async fn a_paused_clock_stands_still_round_quick_calls_and_the_calls_they_make() {
    let (_scope, start) = (Scope::tokio(), Instant::now());
    for n in 0..100 {
        assert_eq!(timeout(SECOND, double(n)).await.unwrap().unwrap(), 2 * n);
        assert_eq!(timeout(SECOND, quadruple(n)).await.unwrap(), 4 * n);
        assert_eq!(timeout(SECOND, octuple(n)).await.unwrap().unwrap(), 8 * n);
    }
    assert_eq!(start.elapsed(), Duration::ZERO);
}

#[tokio::test(start_paused = true)]
async fn a_delay_and_a_bodys_own_sleep_take_the_tests_time() {
    #[async_exec(delay = "1h")]
    fn blocking() -> JoinHandle<Instant> {
        Instant::now()
    }

    #[async_exec(delay = "1h")]
    async fn polled() -> Instant {
        sleep(SECOND).await;
        Instant::now()
    }

    let (scope, start) = (Scope::tokio(), Instant::now());
    assert_eq!(blocking().await.unwrap() - start, HOUR);
    assert_eq!(polled().await - start, 2 * HOUR + SECOND);
    let (decade, start) = (24 * 3650 * HOUR, Instant::now());
    assert_eq!(scope.executor().submit_after(decade, Instant::now).await.unwrap() - start, decade);
}

#[tokio::test(start_paused = true)]
async fn timeouts_and_retries_follow_the_clock() {
    #[async_exec(timeout = "1h")]
    async fn stuck() -> JoinHandle<()> {
        std::future::pending::<()>().await;
    }

    #[async_exec(retry(attempts = 2, delay = "1h", max_delay = "1h"))]
    fn flaky(tries: Log<Instant>) -> JoinHandle<Result<(), &'static str>> {
        tries.push(Instant::now());
        Err("down")
    }

    let (_scope, start, tries) = (Scope::tokio(), Instant::now(), Log::default());
    assert_eq!(stuck().await.unwrap_err().kind(), ErrorKind::TimedOut);
    assert_eq!(flaky(tries.clone()).await.unwrap(), Err("down"));
    assert_eq!(tries.entries(), [start + HOUR, start + 2 * HOUR]);

    let results = join_all([nap(SECOND), nap(2 * HOUR)]).timeout(HOUR).await;
    let kinds = Vec::from_iter(results.into_iter().map(|result| result.map_err(|e| e.kind())));
    assert_eq!((kinds, start.elapsed()), (vec![Ok(()), Err(ErrorKind::TimedOut)], 3 * HOUR));
}

#[tokio::test(start_paused = true)]
async fn advancing_the_clock_times_out_a_blocking_body() {
    #[async_exec(timeout = "1h")]
    fn stuck(gate: Gate) -> JoinHandle<()> {
        gate.pass();
    }

    let (_scope, gate) = (Scope::tokio(), Gate::default());
    let handle = stuck(gate.clone());
    gate.await_arrivals(1);
    tokio::time::advance(HOUR).await;
    assert_eq!(handle.await.unwrap_err().kind(), ErrorKind::TimedOut);
    gate.open();
}

#[tokio::test(start_paused = true)]
async fn the_clock_stands_still_while_a_cancelled_body_is_dropped() {
    let (_scope, start) = (Scope::tokio(), Instant::now());
    for runs in 1..=50 {
        let handle = nap(HOUR);
        sleep(SECOND).await;
        handle.cancel();
        let error = timeout(SECOND, handle).await.unwrap().unwrap_err();
        assert_eq!((error.kind(), start.elapsed()), (ErrorKind::Cancelled, runs * SECOND));
    }
}

#[tokio::test(start_paused = true)]
async fn the_clock_does_not_jump_to_a_delay_that_was_cancelled() {
    let (scope, start) = (Scope::tokio(), Instant::now());
    let handle = scope.executor().submit_after(HOUR, || ());
    sleep(SECOND).await;
    handle.cancel();
    let (done, wait) = oneshot::channel();
    // The runtime is idle meanwhile, which is when its clock jumps.
    std::thread::spawn(|| (std::thread::sleep(Duration::from_millis(20)), done.send(())));
    wait.await.unwrap();
    assert_eq!(start.elapsed(), SECOND);
}

#[tokio::test(start_paused = true)]
async fn schedules_follow_the_clock_and_end_with_the_scope() {
    let (scope, start, log) = (Scope::tokio(), Instant::now(), Log::default());
    let (blocking, polled) = (log.clone(), log.clone());
    let rate = Every::fixed_rate(HOUR).initial_delay(HOUR);
    scope.executor().schedule(rate, move || blocking.push(("rate", start.elapsed()))).unwrap();
    let run = move || {
        polled.push(("delay", start.elapsed()));
        sleep(SECOND)
    };
    scope.executor().schedule_async(Every::fixed_delay(HOUR), run).unwrap();
    sleep(2 * HOUR + SECOND).await;
    drop(scope);
    sleep(10 * HOUR).await;
    let expected =
        [("delay", Duration::ZERO), ("rate", HOUR), ("delay", HOUR + SECOND), ("rate", 2 * HOUR)];
    assert_eq!(log.entries(), expected);
}

#[cfg(feature = "cron")]
#[tokio::test(start_paused = true)]
async fn a_cron_schedule_follows_the_clock() {
    let (scope, (tick, mut ticks)) = (Scope::tokio(), tokio::sync::mpsc::unbounded_channel());
    let every = Every::cron("@daily").zone("UTC");
    scope.executor().schedule(every, move || tick.send(Instant::now())).unwrap();
    let first = ticks.recv().await.unwrap();
    assert_eq!(ticks.recv().await.unwrap() - first, 24 * HOUR);
}

#[tokio::test]
async fn async_bodies_and_tokio_tasks_share_the_tests_thread_and_its_scope() {
    #[async_exec(delay = "1ms")]
    async fn whose() -> String {
        thread_name()
    }

    let _scope = Scope::tokio();
    assert_eq!(whose().await, thread_name());
    assert_eq!(tokio::spawn(async { quadruple(1).await }).await.unwrap(), 4);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn on_a_multi_thread_runtime_calls_from_bodies_and_ticks_stay_in_the_scope() {
    let (scope, (tick, ticks)) = (Scope::tokio(), mpsc::channel());
    assert_eq!(octuple(1).await.unwrap(), 8);
    let every = Every::fixed_rate(HOUR).initial_delay(Duration::from_millis(1));
    scope.executor().schedule(every, move || tick.send(value(octuple(2)))).unwrap();
    assert_eq!(next(&ticks), 16);
    let results = join_all([nap(HOUR)]).timeout(Duration::from_millis(1)).await;
    assert_eq!(results[0].as_ref().unwrap_err().kind(), ErrorKind::TimedOut);
}

#[tokio::test(start_paused = true)]
async fn dropping_the_scope_cancels_what_waits() {
    let scope = Scope::tokio();
    let handles = [nap(HOUR), scope.executor().submit_after(HOUR, || ())];
    sleep(SECOND).await;
    drop(scope);
    for handle in handles {
        assert_eq!(handle.await.unwrap_err().kind(), ErrorKind::Cancelled);
    }
}

#[test]
fn a_scope_that_outlives_its_runtime_rejects_calls() {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    let _scope = {
        let _entered = runtime.enter();
        Scope::tokio()
    };
    drop(runtime);
    assert_eq!([double(1), octuple(1)].map(|h| failure(h).kind()), [ErrorKind::Rejected; 2]);
    assert_eq!(failure(nap(HOUR)).kind(), ErrorKind::Rejected);
}

#[test]
#[should_panic(expected = "outside a tokio runtime")]
fn it_needs_a_runtime() {
    let _scope = Scope::tokio();
}

#[test]
#[should_panic(expected = "timers are disabled")]
fn it_needs_the_runtimes_timers() {
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    runtime.block_on(async { drop(Scope::tokio()) });
}

#[tokio::test]
#[should_panic(expected = "only `Scope::manual()` has a clock to advance")]
async fn only_tokio_advances_its_clock() {
    Scope::tokio().advance(SECOND);
}
