//! Arguments, futures and values of 256 KiB, on the 2 MiB stacks of a caller and a worker.

use std::hint::black_box;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use async_exec::prelude::*;
use futures::executor::block_on;
use futures::future::BoxFuture;

use crate::support::*;

const SIZE: usize = 256 * 1024;
type Big = [u8; SIZE];

/// An overflow aborts the process, and the thread's name tells which case it was.
macro_rules! cases {
    ($($name:ident: $test:block)*) => {$(
        #[test]
        fn $name() {
            let thread = std::thread::Builder::new().name(stringify!($name).into());
            in_own_process(|| thread.stack_size(2 << 20).spawn(|| $test).unwrap().join().unwrap());
        }
    )*};
}

fn last(big: &Big) -> u8 {
    black_box(big)[SIZE - 1]
}

async fn holds_buffer() -> u8 {
    let big = [7; SIZE];
    yield_now().await;
    last(&big)
}

fn is_second_try() -> bool {
    static HAS_TRIED: AtomicBool = AtomicBool::new(false);
    HAS_TRIED.swap(true, SeqCst)
}

fn pool() -> ThreadPool {
    ThreadPool::single().stack_size(2 << 20).build().unwrap()
}

cases! {
    unit_call: {
        #[async_exec]
        fn run(big: Big, log: &Log<u8>) { log.push(last(&big)); }
        let big = [7; SIZE];
        let log = Log::default();
        run(big, &log);
        assert_eq!(log.await_len(1), [7]);
    }
    detached_with_options: {
        #[async_exec(detach, priority = 1)]
        async fn run(big: Big, log: &Log<u8>) { yield_now().await; log.push(last(&big)); }
        let big = [7; SIZE];
        let log = Log::default();
        run(big, &log);
        assert_eq!(log.await_len(1), [7]);
    }
    blocking_argument: {
        #[async_exec(limit = 1, timeout = "1h")]
        fn run(big: Big) -> JoinHandle<u8> { last(&big) }
        let big = [7; SIZE];
        assert_eq!(value(run(big)), 7);
    }
    borrowed_argument: {
        #[async_exec]
        async fn run(big: &Big) -> JoinHandle<u8> { yield_now().await; last(big) }
        assert_eq!(value(run(&[7; SIZE])), 7);
    }
    async_argument: {
        #[async_exec]
        async fn run(big: Big) -> u8 { yield_now().await; last(&big) }
        let big = [7; SIZE];
        assert_eq!(block_on(run(big)), 7);
    }
    async_body: {
        #[async_exec(key = 1)]
        async fn run() -> JoinHandle<u8> { holds_buffer().await }
        assert_eq!(value(run()), 7);
    }
    impl_future: {
        #[async_exec]
        fn run(big: Big) -> impl Future<Output = u8> + Send { async move { yield_now().await; last(&big) } }
        assert_eq!(block_on(run([7; SIZE])), 7);
    }
    boxed_future: {
        #[async_exec]
        fn run(big: Big) -> BoxFuture<'static, u8> { Box::pin(async move { yield_now().await; last(&big) }) }
        assert_eq!(block_on(run([7; SIZE])), 7);
    }
    blocking_retry: {
        #[async_exec(retry(attempts = 2))]
        fn run(big: Big) -> JoinHandle<Result<u8, ()>> { if is_second_try() { Ok(last(&big)) } else { Err(()) } }
        assert_eq!(value(run([7; SIZE])), Ok(7));
    }
    async_retry: {
        #[async_exec(retry(attempts = 2, timeout = "1h"))]
        async fn run(big: Big) -> JoinHandle<Result<u8, ()>> {
            yield_now().await;
            if is_second_try() { Ok(last(&big)) } else { Err(()) }
        }
        assert_eq!(value(run([7; SIZE])), Ok(7));
    }
    blocking_value: {
        #[async_exec]
        fn run() -> JoinHandle<Big> { [7; SIZE] }
        assert_eq!(last(&run().join().unwrap()), 7);
    }
    async_value: {
        #[async_exec]
        async fn run() -> Big { yield_now().await; [7; SIZE] }
        assert_eq!(last(&block_on(run())), 7);
    }
    retried_value: {
        #[async_exec(retry(attempts = 2))]
        fn run() -> JoinHandle<Result<Big, ()>> { if is_second_try() { Ok([7; SIZE]) } else { Err(()) } }
        assert!(matches!(&run().join(), Ok(Ok(big)) if last(big) == 7));
    }
    argument_and_value: {
        #[async_exec]
        fn run(big: Big) -> JoinHandle<Big> { big }
        assert!(matches!(&run([7; SIZE]).join(), Ok(big) if last(big) == 7));
    }
    spawn: {
        let big = [7; SIZE];
        let (log, pool) = (Log::default(), pool());
        let seen = log.clone();
        pool.spawn(move || log.push(last(&big))).unwrap();
        assert_eq!(seen.await_len(1), [7]);
    }
    submit: {
        let big = [7; SIZE];
        assert_eq!(value(pool().submit(move || last(&big))), 7);
    }
    submit_async: {
        assert_eq!(value(pool().submit_async(holds_buffer())), 7);
    }
    submitted_value: {
        assert_eq!(last(&pool().submit(|| [7; SIZE]).join().unwrap()), 7);
    }
}

static HAS_TICKED: AtomicBool = AtomicBool::new(false);

#[async_exec::scheduled(fixed_delay = "1h")]
async fn tick() {
    let big = [7; SIZE];
    HAS_TICKED.store(holds_buffer().await == last(&big), SeqCst);
}

#[test]
fn scheduled_body() {
    in_own_process(|| {
        let _guard = async_exec::start().unwrap();
        eventually("it runs", || HAS_TICKED.load(SeqCst));
    });
}
