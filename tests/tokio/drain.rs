//! What the drain waits for, and what it reports.

use std::cell::Cell;
use std::sync::mpsc;
use std::time::Duration;

use async_exec::prelude::*;
use async_exec::{
    ErrorKind, Guard, Inline, NewThread, ShutdownReport, TokioBlocking, block_on, is_shutting_down,
    lookup, register, set_shutdown_timeout, shutting_down, start,
};

use crate::support::*;
use crate::{current_thread, in_time, multi_thread};

#[async_exec]
fn call<T: Send + 'static>(body: impl FnOnce() -> T + Send + 'static) -> JoinHandle<T> {
    body()
}

fn started(executor: impl async_exec::IntoExecutor) -> Guard {
    register("pool", executor).unwrap();
    async_exec::set_default("pool").unwrap();
    crate::register_the_rest();
    start().unwrap()
}

fn slowly(then: impl FnOnce() + Send + 'static) -> impl FnOnce() + Send + 'static {
    || (std::thread::sleep(Duration::from_millis(50)), then()).1
}

#[test]
fn only_the_task_that_ends_the_guard_is_exempt() {
    #[async_exec]
    async fn await_drain(guard: Guard) -> JoinHandle<ShutdownReport> {
        guard.shutdown_async().await
    }

    let ends: [fn(Guard) -> JoinHandle<ShutdownReport>; 5] = [
        await_drain,
        |guard| call(|| guard.shutdown()),
        |guard| call(|| block_on(guard.shutdown_async())),
        |guard| JoinHandle::ready(block_on(value(call(|| guard.shutdown_async())))),
        |guard| {
            let (send, report) = mpsc::channel();
            lookup("pool")
                .unwrap()
                .spawn(move || send.send(guard.shutdown_async()).unwrap())
                .unwrap();
            JoinHandle::ready(block_on(next(&report)))
        },
    ];
    in_own_process(|| {
        set_shutdown_timeout(Duration::MAX);
        for (threads, end) in [1, 2].into_iter().flat_map(|threads| ends.map(|end| (threads, end)))
        {
            let (guard, log) = (started(ThreadPool::fixed(threads)), Log::default());
            let pool = lookup("pool").unwrap();
            pool.submit_after(Duration::from_millis(50), log.task("other"));
            assert!(in_time(move || value(end(guard))).is_clean());
            assert_eq!(log.entries(), ["other"]);
        }
    });
}

#[test]
fn the_drain_waits_for_the_destructors_of_workers_thread_locals() {
    thread_local!(static BUFFER: Cell<Option<OnDrop>> = const { Cell::new(None) });
    let by_factory = |thread: NewThread| thread.builder().spawn(|| thread.run()).map(drop);
    in_own_process(|| {
        let retiring = ThreadPool::cached().keep_alive(Duration::ZERO);
        for pool in
            [ThreadPool::single(), ThreadPool::single().thread_factory(by_factory), retiring]
        {
            let (guard, log) = (started(pool), Log::default());
            let flush = OnDrop::new(slowly(log.task("flushed")));
            value(call(|| BUFFER.set(Some(flush))));
            drop(guard);
            assert_eq!(log.entries(), ["flushed"]);
        }
        // A factory's thread may go on to other things.
        set_shutdown_timeout(Duration::MAX);
        let guard = started(ThreadPool::single().prestart(true).thread_factory(|thread| {
            std::thread::spawn(|| (thread.run(), std::thread::sleep(Duration::MAX)));
            Ok(())
        }));
        assert!(in_time(|| guard.shutdown()).is_clean());
    });
}

#[test]
fn what_is_not_due_before_the_deadline_is_cancelled_at_once_and_named() {
    #[async_exec(delay = "2h")]
    fn remind() {}
    #[async_exec(detach, retry(attempts = 2, delay = "2h"))]
    fn flaky() -> Result<(), ()> {
        remind();
        Err(())
    }

    in_own_process(|| {
        set_shutdown_timeout(Duration::from_secs(3600));
        for is_pool in [true, false] {
            let (reports, log) = (Reports::default(), Log::default());
            async_exec::set_error_handler(reports.handler());
            let guard = if is_pool { started(ThreadPool::single()) } else { started(Inline) };
            remind();
            let due = log.task("due");
            lookup("pool").unwrap().submit_after(Duration::from_millis(100), || (flaky(), due()));
            let report = in_time(|| guard.shutdown());
            assert_eq!(
                (&report.unfinished[..], log.entries()),
                (&[("pool".into(), 3)][..], vec!["due"])
            );
            assert_says(report, &["3 on `pool`", "::flaky`", "::remind`"]);
            assert_eq!(reports.kinds(), [ErrorKind::Cancelled; 3]);
        }
    });
}

#[test]
fn the_report_names_what_was_running_queued_and_suspended() {
    #[async_exec]
    async fn suspended() {
        std::future::pending().await
    }
    #[async_exec]
    fn running(gate: Gate) {
        gate.pass();
    }
    #[async_exec]
    fn queued() {}

    in_own_process(|| {
        set_shutdown_timeout(Duration::ZERO);
        let (guard, gate) = (started(ThreadPool::single().on_error(|_| ())), Gate::default());
        drop((suspended(), running(gate.clone()), queued()));
        gate.await_arrivals(1);
        assert_says(guard.shutdown(), &["::suspended`", "::running`", "::queued`"]);
        gate.open();
    });
}

#[test]
fn the_report_is_not_clean_if_a_bodys_runtime_ended_first() {
    #[async_exec]
    async fn sleeper() {
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
    #[async_exec]
    fn blocker() {
        tokio::runtime::Handle::current()
            .block_on(async { tokio::time::sleep(Duration::from_millis(5)).await });
    }
    #[async_exec(detach)]
    async fn listener() -> std::io::Result<()> {
        tokio::net::TcpListener::bind("127.0.0.1:0").await?.accept().await.map(drop)
    }

    in_own_process(|| {
        let report_of =
            |pool: async_exec::PoolBuilder, runtime: tokio::runtime::Runtime, call: fn()| {
                let guard = started(pool.on_error(|_| ()));
                lookup("pool").unwrap().as_pool().unwrap().pause();
                runtime.block_on(async { call() });
                drop(runtime);
                guard.shutdown()
            };
        let lost: [(_, fn(), _); 3] = [
            (multi_thread(1), || drop(sleeper()), "sleeper"),
            (current_thread(), blocker, "blocker"),
            (multi_thread(1), listener, "listener"),
        ];
        for (runtime, call, name) in lost {
            let report = report_of(ThreadPool::single(), runtime, call);
            assert!(!report.is_clean());
            assert_says(report, &[name, "runtime ended", "own_runtime"]);
        }
        assert!(
            report_of(ThreadPool::single().own_runtime(), current_thread(), blocker).is_clean()
        );
        assert!(
            report_of(ThreadPool::single(), multi_thread(1), || drop(call::<()>(|| panic!(
                "its own fault"
            ))))
            .is_clean()
        );
    });
}

#[test]
fn a_callback_or_a_handler_can_make_a_call_during_the_drain_on_any_executor() {
    in_own_process(|| {
        let (runtime, log) = (multi_thread(1), Log::default());
        let note = log.clone();
        async_exec::set_error_handler(move |_| drop(call(slowly(note.task("handler")))));
        for round in 1..=2 {
            let guard = match round {
                1 => started(ThreadPool::fixed(2)),
                _ => started(TokioBlocking::new(runtime.handle().clone())),
            };
            let (gate, then) = (Gate::default(), slowly(log.task("callback")));
            call(gate.task()).on_complete(|_| drop(call(then)));
            let pass = gate.task();
            call::<()>(|| {
                pass();
                panic!("to reach the handler")
            });
            let report = guard.shutdown_async();
            gate.open();
            assert!(block_on(report).is_clean());
            assert_eq!(log.entries().len(), round * 2);
        }
    });
}

#[test]
fn bodies_can_see_the_drain_begin_until_the_next_start() {
    #[async_exec]
    async fn listen() {
        shutting_down().await;
    }

    in_own_process(|| {
        set_shutdown_timeout(Duration::MAX);
        for _ in 0..2 {
            let guard = started(ThreadPool::fixed(2));
            assert!(
                !is_shutting_down() && futures::FutureExt::now_or_never(shutting_down()).is_none()
            );
            async_exec::check().unwrap();
            drop((listen(), call(|| eventually("it begins", is_shutting_down))));
            assert!(in_time(|| guard.shutdown()).is_clean() && is_shutting_down());
            block_on(shutting_down());
        }
    });
}
