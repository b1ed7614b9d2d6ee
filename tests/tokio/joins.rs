//! A join runs what its task waits for, or says why it never could finish.

use std::sync::{Arc, Barrier};
use std::time::Duration;

use async_exec::prelude::*;
use async_exec::{ErrorKind, Inline, JoinError, block_on, join_all, register};

use crate::support::*;
use crate::{in_time, on_pool};

#[async_exec(key = key)]
fn keyed<T: Send + 'static>(
    key: usize,
    body: impl FnOnce() -> T + Send + 'static,
) -> JoinHandle<T> {
    body()
}

#[async_exec(limit = 2)]
fn limited(
    body: Box<dyn FnOnce() -> Result<(), JoinError> + Send>,
) -> JoinHandle<Result<(), JoinError>> {
    body()
}

/// Runs `body` on every worker at once.
fn on_each_worker<T: Send + 'static>(pool: &ThreadPool, body: fn(usize) -> T) -> Vec<T> {
    let threads = pool.stats().max_threads;
    let barrier = Arc::new(Barrier::new(threads));
    let start = |(n, barrier): (_, Arc<Barrier>)| pool.submit(move || (barrier.wait(), body(n)).1);
    let handles: Vec<_> = std::iter::repeat_n(barrier, threads).enumerate().map(start).collect();
    handles.into_iter().map(value).collect()
}

#[test]
fn every_worker_can_join_a_call_that_waits_for_a_key() {
    on_pool(ThreadPool::fixed(4), |pool| {
        for _ in 0..100 {
            let orders = on_each_worker(pool, |key| {
                let log = Log::default();
                (0..3).for_each(|n| drop(keyed(key, log.task(n))));
                keyed(key, move || log.entries()).join().unwrap()
            });
            assert_eq!(orders, [[0, 1, 2]; 4]);
        }
    });
}

#[test]
fn every_worker_can_join_a_call_that_waits_for_a_permit() {
    on_pool(ThreadPool::fixed(4), |pool| {
        for _ in 0..100 {
            on_each_worker(pool, |_| {
                (0..3).for_each(|_| drop(limited(Box::new(|| Ok(())))));
                limited(Box::new(|| Ok(()))).join().unwrap().unwrap();
            });
        }
    });
}

#[async_exec]
async fn fibonacci(n: u32) -> u64 {
    if n < 2 {
        return n.into();
    }
    let (a, b) = futures::join!(fibonacci(n - 1), fibonacci(n - 2));
    a + b
}

#[async_exec]
async fn depth(n: u32) -> u32 {
    if n == 0 { 0 } else { depth(n - 1).await + 1 }
}

#[test]
fn every_worker_can_join_a_recursive_async_body() {
    on_pool(ThreadPool::fixed(4), |pool| {
        assert_eq!(on_each_worker(pool, |_| fibonacci(14).into_handle().join().unwrap()), [377; 4]);
        assert_eq!(on_each_worker(pool, |_| block_on(fibonacci(10))), [55; 4]);
        assert_eq!(
            on_each_worker(pool, |_| depth(10_000).into_handle().join().unwrap()),
            [10_000; 4]
        );
    });
}

#[test]
fn a_one_thread_pool_runs_no_unrelated_task_inside_a_join() {
    on_pool(ThreadPool::single(), |pool| {
        let log = Log::default();
        let notes = log.clone();
        value(pool.submit(move || {
            keyed(1, notes.task("other key"));
            keyed(0, notes.task("holder"));
            keyed(0, notes.task("joined")).join().unwrap();
            notes.push("joiner");
        }));
        assert_eq!(log.await_len(4), ["holder", "joined", "joiner", "other key"]);
    });
}

#[track_caller]
fn assert_deadlock(error: JoinError, holder: &str) {
    assert_eq!(error.kind(), ErrorKind::Rejected);
    assert_says(error, &["deadlock", "`key` or a `limit`", holder]);
}

#[test]
fn joining_a_call_for_ones_own_key_is_rejected_on_any_executor() {
    #[async_exec]
    fn between() -> JoinHandle<Result<(), JoinError>> {
        keyed(7, || ()).join()
    }

    in_own_process(|| {
        register("pool", ThreadPool::fixed(2)).unwrap();
        register("inline", Inline).unwrap();
        for name in ["pool", "inline"] {
            async_exec::set_default(name).unwrap();
            let bodies: [fn() -> _; 3] = [
                || keyed(7, || ()).join(),
                || between().join().unwrap(),
                || block_on(keyed(7, || ())),
            ];
            for body in bodies {
                assert_deadlock(
                    in_time(move || keyed(7, body).join()).unwrap().unwrap_err(),
                    "joins::keyed",
                );
            }
            assert_eq!(value(keyed(7, || keyed(8, || 1).join().unwrap())), 1);
        }
    });
}

#[test]
fn awaiting_a_call_for_ones_own_key_is_rejected_but_giving_up_on_it_is_not() {
    #[async_exec(key = 7_usize)]
    async fn withdraw(waits: bool) -> JoinHandle<Result<Option<JoinHandle<()>>, JoinError>> {
        let mut balance = keyed(7, || ());
        if waits {
            balance.await.map(|()| None)
        } else {
            Ok(futures::poll!(&mut balance).is_pending().then_some(balance))
        }
    }

    on_pool(ThreadPool::fixed(2), |_| {
        assert_deadlock(value(withdraw(true)).unwrap_err(), "withdraw");
        value(value(withdraw(false)).unwrap().unwrap());
    });
}

#[test]
fn joining_for_the_last_permit_is_rejected_and_for_another_is_not() {
    fn nest(levels: u32) -> Result<(), JoinError> {
        limited(Box::new(move || if levels == 1 { Ok(()) } else { nest(levels - 1) })).join()?
    }

    on_pool(ThreadPool::fixed(3), |_| {
        in_time(|| nest(2)).unwrap();
        assert_deadlock(in_time(|| nest(3)).unwrap_err(), "limited");
    });
}

#[test]
fn two_holders_that_join_for_each_others_key_do_not_both_wait() {
    on_pool(ThreadPool::fixed(2), |_| {
        for _ in 0..100 {
            let barrier = Arc::new(Barrier::new(2));
            let crossing = [0, 1].map(|key| {
                let barrier = barrier.clone();
                keyed(key, move || (barrier.wait(), keyed(1 - key, || ()).join()).1)
            });
            let errors: Vec<_> =
                crossing.into_iter().filter_map(|handle| value(handle).err()).collect();
            assert!(!errors.is_empty());
            errors.into_iter().for_each(|error| assert_deadlock(error, "keyed"));
        }
    });
}

#[test]
fn a_workers_join_returns_at_the_timeout_if_another_thread_can_take_the_task() {
    #[async_exec(timeout = "20ms")]
    fn slow(gate: Gate) -> JoinHandle<()> {
        gate.pass();
    }
    #[async_exec(timeout = "1h")]
    fn quick() -> JoinHandle<String> {
        thread_name()
    }

    on_pool(ThreadPool::fixed(2), |pool| {
        for _ in 0..5 {
            let (gate, own) = (Gate::default(), pool.clone());
            let first = gate.clone();
            assert_eq!(
                value(pool.submit(|| slow(first).join())).unwrap_err().kind(),
                ErrorKind::TimedOut
            );
            gate.open();
            assert!(pool.await_idle(PATIENCE));

            let gate = Gate::default();
            let pass = gate.task();
            let all = pool.submit(move || {
                join_all([own.submit(pass)]).timeout(Duration::from_millis(20)).join()
            });
            assert_eq!(value(all).remove(0).unwrap_err().kind(), ErrorKind::TimedOut);
            gate.open();
            assert!(pool.await_idle(PATIENCE));
        }
        let other_worker = occupy(pool, 1);
        assert!(value(pool.submit(|| quick().join().unwrap() == thread_name())));
        other_worker.open();
    });
}

#[test]
fn a_pool_whose_workers_all_sleep_in_joins_says_so_once() {
    #[async_exec]
    async fn listen(message: futures::channel::oneshot::Receiver<()>) -> JoinHandle<()> {
        message.await.unwrap();
    }
    #[async_exec]
    fn wait_for_message(message: futures::channel::oneshot::Receiver<()>) {
        listen(message).join().unwrap();
    }

    let stderr = on_pool(ThreadPool::single(), |pool| {
        let (send, message) = futures::channel::oneshot::channel();
        wait_for_message(message);
        pool.spawn(|| ()).unwrap();
        std::thread::sleep(Duration::from_secs(14));
        send.send(()).unwrap();
        finish(pool);
    });
    stderr.inspect(|text| {
        assert_eq!(text.lines().count(), 1, "{text}");
        assert_says(text, &["pool `pool`", "10 seconds", "wait_for_message` joins `", "::listen`"]);
    });
}
