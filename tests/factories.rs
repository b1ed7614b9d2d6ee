//! A factory that waits for tasks which need executors that are still being built.

mod support;

use std::sync::OnceLock;

use async_exec::prelude::*;
use async_exec::{ErrorKind, PoolBuilder};
use support::*;

static WAIT: OnceLock<fn(JoinHandle<Option<ErrorKind>>)> = OnceLock::new();

#[executor]
fn first() -> PoolBuilder {
    WAIT.wait()(relay());
    ThreadPool::single()
}

#[executor]
fn second() -> PoolBuilder {
    ThreadPool::fixed(2)
}

#[async_exec("second")]
async fn relay() -> JoinHandle<Option<ErrorKind>> {
    call_first().await.unwrap()
}

#[async_exec("second")]
fn call_first() -> JoinHandle<Option<ErrorKind>> {
    on_first().join().err().map(|error| error.kind())
}

#[async_exec("first")]
fn on_first() -> JoinHandle<()> {}

fn assert_circular(wait: fn(JoinHandle<Option<ErrorKind>>)) {
    in_own_process(|| {
        WAIT.set(wait).unwrap();
        let (done, started) = std::sync::mpsc::channel();
        std::thread::spawn(move || done.send(async_exec::start().map(drop)));
        assert_says(
            next(&started).unwrap_err(),
            &["the factory of `first` needs that same executor"],
        );
    });
}

#[test]
fn joining_such_a_task_is_an_error() {
    assert_circular(|handle| assert_eq!(handle.join().unwrap(), Some(ErrorKind::NoExecutor)));
}

#[test]
fn blocking_on_such_a_task_is_an_error() {
    assert_circular(|handle| drop(futures::executor::block_on(handle)));
}

#[test]
fn a_task_that_the_factory_does_not_wait_for_gets_the_executor() {
    static RESULT: OnceLock<Option<ErrorKind>> = OnceLock::new();
    in_own_process(|| {
        WAIT.get_or_init(|| {
            |handle| {
                handle.on_complete(|result| RESULT.set(result.unwrap()).unwrap());
                std::thread::sleep(std::time::Duration::from_millis(50));
            }
        });
        async_exec::check().unwrap();
        eventually("the task ends", || RESULT.get() == Some(&None));
    });
}
