//! Where destructors and handlers run.

use std::cell::Cell;
use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;

use async_exec::prelude::*;
use async_exec::{ErrorKind, Inline, Rejected, Task, TokioBlocking, register};
use futures::channel::oneshot;

use crate::support::*;
use crate::{in_time, multi_thread, on_pool};

thread_local!(static TENANT: Cell<char> = const { Cell::new('-') });

/// Runs each task once, and refuses it when it is woken.
#[derive(Clone)]
struct FullOnWake;

impl Executor for FullOnWake {
    fn execute(&self, task: Task) -> Result<(), Rejected> {
        Inline.execute(task)
    }

    fn reschedule(&self, task: Task) {
        drop(Rejected::new(task, "it is full"));
    }
}

fn wake_a_line_of_lockers(executor: impl Executor + Clone, end: impl FnOnce()) {
    let (mutex, locking) = (Arc::new(futures::lock::Mutex::new(())), Log::default());
    let guard = mutex.try_lock().unwrap();
    let lock = |(mutex, note): (Arc<futures::lock::Mutex<()>>, Log<()>)| async move {
        note.push(());
        drop(mutex.lock().await);
    };
    let lockers: Vec<_> =
        (0..1000).map(|_| executor.submit_async(lock((mutex.clone(), locking.clone())))).collect();
    locking.await_len(1000);
    end();
    drop(guard);
    assert!(lockers.into_iter().all(|locker| failure(locker).kind() == ErrorKind::Rejected));
}

#[test]
fn a_body_that_its_executor_refuses_on_a_wake_ends_on_another_thread() {
    in_time(|| wake_a_line_of_lockers(FullOnWake, || ()));
    in_time(|| {
        let runtime = multi_thread(1);
        wake_a_line_of_lockers(runtime.handle().clone(), || drop(runtime));
    });
}

#[test]
fn a_thread_factory_does_not_run_inside_a_wake() {
    let (log, (wake, woken)) = (Log::default(), oneshot::channel());
    let note = log.clone();
    let pool = ThreadPool::cached().keep_alive(Duration::ZERO).thread_factory(move |thread| {
        note.push(thread_name());
        thread.spawn()
    });
    let pool = pool.build().unwrap();
    let body = pool.submit_async(woken);
    eventually("the thread retires", || pool.stats().threads == 0);
    wake.send(()).unwrap();
    value(body).unwrap();
    assert_eq!(log.entries(), [thread_name(), "async-exec-spare".into()]);
}

#[test]
fn a_started_body_can_be_cancelled_under_a_lock_that_its_destructor_takes() {
    let cancels: [fn(&ThreadPool, &JoinHandle<()>); 2] =
        [|_, job| job.cancel(), |pool, _| drop(pool.shutdown_now())];
    for cancel in cancels {
        let (pool, jobs) = (ThreadPool::single().build().unwrap(), Arc::new(Mutex::new(1)));
        let own = jobs.clone();
        let deregister = OnDrop::new(move || *own.lock().unwrap() -= 1);
        let job = pool
            .submit_async(async move { (std::future::pending::<()>().await, drop(deregister)).0 });
        eventually("it suspends", || pool.stats().suspended == 1);
        let left = in_time(move || {
            drop((jobs.lock().unwrap(), cancel(&pool, &job)));
            assert_eq!(failure(job).kind(), ErrorKind::Cancelled);
            *jobs.lock().unwrap()
        });
        assert_eq!(left, 0);
    }
}

#[test]
fn a_cancelled_or_timed_out_bodys_destructors_see_its_own_values() {
    #[async_exec(timeout = "300ms")]
    async fn suspended(seen: Log<char>) -> JoinHandle<()> {
        let _note = OnDrop::new(move || seen.push(TENANT.get()));
        std::future::pending().await
    }

    on_pool(ThreadPool::single().carry(&TENANT), |pool| {
        let seen = Log::default();
        TENANT.set('A');
        let [cancelled, timed_out] = [(); 2].map(|()| suspended(seen.clone()));
        TENANT.set('B');
        value(pool.submit(|| ()));
        cancelled.cancel();
        drop([failure(cancelled), failure(timed_out)]);
        assert!(pool.await_idle(PATIENCE));
        assert!(seen.entries().iter().all(|&tenant| tenant == 'A') && !seen.entries().is_empty());
    });
}

#[test]
fn a_value_that_no_one_takes_is_dropped_inside_its_context() {
    let (runtime, seen) = (multi_thread(1), Log::default());
    let (pool, gate) = (ThreadPool::single().carry(&TENANT).build().unwrap(), Gate::default());
    let call = || {
        let (seen, pass) = (seen.clone(), gate.task());
        let connection = OnDrop::new(move || {
            let tenant = TENANT.get();
            tokio::spawn(async move { seen.push(tenant) });
        });
        TENANT.set('A');
        let handle = runtime.block_on(async { [pool.submit(|| (pass(), connection).1)] });
        TENANT.set('B');
        handle
    };
    let ([dropped_before], [dropped_after]) = (call(), call());
    drop(dropped_before);
    gate.open();
    assert!(dropped_after.wait_timeout(PATIENCE));
    drop(dropped_after);
    assert_eq!(seen.await_len(2), ['A', 'A']);
}

#[test]
fn slow_handlers_and_destructors_delay_no_other_timeout_tick_or_drain() {
    #[async_exec("slow", timeout = "1ms")]
    async fn unheard() {
        std::future::pending().await
    }
    #[async_exec("slow", timeout = "100ms")]
    async fn clinging(gate: Gate) -> JoinHandle<()> {
        let _slow = OnDrop::new(gate.task());
        std::future::pending().await
    }
    #[async_exec("other", timeout = "1ms")]
    async fn prompt() -> JoinHandle<()> {
        std::future::pending().await
    }

    in_own_process(|| {
        let (gate, reports) = (Gate::default(), Reports::default());
        let stuck = gate.clone();
        register("slow", ThreadPool::fixed(2).on_error(move |_| stuck.pass())).unwrap();
        register("other", ThreadPool::single().on_error(reports.handler())).unwrap();
        let guard = async_exec::start();
        (0..300).for_each(|_| drop(unheard()));
        let clinging: Vec<_> = (0..100).map(|_| clinging(gate.clone())).collect();
        gate.await_arrivals(64);

        assert!(clinging.into_iter().all(|handle| failure(handle).kind() == ErrorKind::TimedOut));
        assert_eq!(failure(prompt()).kind(), ErrorKind::TimedOut);
        drop(prompt());
        assert_eq!(reports.await_len(1)[0].0, ErrorKind::TimedOut);
        let ((tick, ticks), other) = (mpsc::channel(), async_exec::lookup("other").unwrap());
        other
            .schedule_at_fixed_rate(Duration::ZERO, PATIENCE, move || tick.send(()).unwrap())
            .unwrap();
        next(&ticks);
        async_exec::set_shutdown_timeout(Duration::from_millis(10));
        assert!(!in_time(|| guard.unwrap().shutdown()).is_clean());
        gate.open();
    });
}

#[test]
fn a_handler_can_call_a_tokio_executor_that_has_ended() {
    in_own_process(|| {
        let (executor, reports) =
            (TokioBlocking::new(multi_thread(1).handle().clone()), Reports::default());
        let (own, note) = (executor.clone(), reports.handler());
        async_exec::set_error_handler(move |error| {
            assert_eq!(failure(own.submit(|| ())).kind(), ErrorKind::Rejected);
            note(error);
        });
        in_time(move || drop(executor.spawn(|| ())));
        assert_says(&reports.await_len(1)[0].1, &["its tokio runtime has shut down"]);
    });
}
