//! Blocking on tokio's threads, and blocking bodies that run there.

use std::time::Duration;

use async_exec::prelude::*;
use async_exec::{Inline, RejectionPolicy, block_on};
use tokio::runtime::{Handle, Runtime};
use tokio::time::sleep;

use crate::support::*;
use crate::{current_thread, in_time, multi_thread};

const MOMENT: Duration = Duration::from_millis(2);

fn in_task<T: Send + 'static>(runtime: Runtime, f: impl FnOnce() -> T + Send + 'static) -> T {
    // After a timer, the thread that runs the task is the one that was driving the timers.
    in_time(move || {
        runtime.block_on(runtime.spawn(async { (sleep(MOMENT).await, f()).1 })).unwrap()
    })
}

#[test]
fn a_tokio_task_can_wait_in_any_way_for_a_body_that_needs_its_runtime() {
    let waits: [fn(&ThreadPool, JoinHandle<()>); 6] = [
        |_, body| body.join().unwrap(),
        |_, body| assert!(body.wait_timeout(PATIENCE)),
        |_, body| async_exec::join_any([body]).join().unwrap(),
        |_, body| block_on(body).unwrap(),
        |pool, _| assert!(pool.await_idle(PATIENCE)),
        |pool, _| pool.spawn(|| ()).unwrap(),
    ];
    for runtime in [|| multi_thread(1), || multi_thread(4), current_thread] {
        for wait in waits {
            let pool = ThreadPool::single()
                .max_in_flight(1)
                .rejection_policy(RejectionPolicy::Block(PATIENCE));
            let pool = pool.build().unwrap();
            in_task(runtime(), move || {
                wait(&pool, pool.submit_async(async { sleep(MOMENT).await }))
            });
        }
    }
}

#[test]
fn a_join_inside_a_local_set_still_works() {
    let (runtime, pool) = (multi_thread(1), ThreadPool::single().build().unwrap());
    let joins = async {
        pool.submit_async(async { sleep(MOMENT).await }).join().unwrap();
        Inline.submit(thread_name).join().unwrap()
    };
    assert_eq!(tokio::task::LocalSet::new().block_on(&runtime, joins), thread_name());
}

/// More receives than a tokio task's budget allows.
fn receive_many() {
    let (sender, mut receiver) = tokio::sync::mpsc::unbounded_channel();
    (0..200).for_each(|n| sender.send(n).unwrap());
    (0..200).for_each(|n| assert_eq!(futures::executor::block_on(receiver.recv()), Some(n)));
}

fn use_our_block_on() {
    block_on(async {
        sleep(MOMENT).await;
        tokio::task::yield_now().await;
        tokio::spawn(async {}).await.unwrap();
    });
}

fn use_tokios_blocking_calls() {
    Handle::current().block_on(async { sleep(MOMENT).await });
    current_thread().block_on(async {});
    let (sender, receiver) = tokio::sync::oneshot::channel();
    sender.send(()).unwrap();
    receiver.blocking_recv().unwrap();
}

/// Runs the body on this thread in every way that there is.
fn on_caller(body: fn()) {
    let run = RejectionPolicy::custom(|task, _| {
        task.run();
        Ok(())
    });
    let on_this_thread =
        move |caller| move || (body(), assert_eq!(std::thread::current().id(), caller)).0;
    for policy in [RejectionPolicy::CallerRuns, run] {
        let pool = ThreadPool::single().queue_capacity(0).rejection_policy(policy).build().unwrap();
        let gate = occupy(&pool, 1);
        value(pool.submit(on_this_thread(std::thread::current().id())));
        gate.open();
    }
    value(Inline.submit(on_this_thread(std::thread::current().id())));
}

#[test]
fn a_blocking_body_behaves_on_a_tokio_thread_as_on_a_worker() {
    for body in [receive_many, use_our_block_on, use_tokios_blocking_calls] {
        in_task(multi_thread(1), move || on_caller(body));
        in_time(move || multi_thread(1).block_on(async { on_caller(body) }));
    }
    for body in [receive_many, use_our_block_on] {
        in_task(current_thread(), move || on_caller(body));
    }
}

#[test]
fn block_on_has_timers_whoever_called_the_body() {
    let call = || value(ThreadPool::single().build().unwrap().submit(use_our_block_on));
    call();
    in_task(current_thread(), call);
    in_task(multi_thread(1), call);
    in_time(use_our_block_on);
}

#[test]
fn a_cancelled_body_that_never_suspends_is_warned_of_once() {
    let stderr = in_own_process(|| {
        let (pool, gate) = (ThreadPool::fixed(2).build().unwrap(), Gate::default());
        let spinning = [gate.task(), gate.task()].map(|pass| pool.submit_async(async { pass() }));
        gate.await_arrivals(2);
        spinning.iter().for_each(JoinHandle::cancel);
        std::thread::sleep(Duration::from_secs(3));
        gate.open();
        finish(&pool);
    });
    stderr.inspect(|text| assert_eq!(text.matches("no cooperative budget").count(), 1, "{text}"));
}
