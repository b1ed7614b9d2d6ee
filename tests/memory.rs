//! Memory that must not grow, or must come back. These count allocations; they time nothing.
#![allow(unsafe_code, reason = "a counting allocator")]

mod support;

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicIsize, Ordering::SeqCst};
use std::time::Duration;

use async_exec::prelude::*;
use async_exec::{RejectionPolicy, lookup, register};
use support::*;

struct Counting;

thread_local!(static ALLOCATIONS: Cell<usize> = const { Cell::new(0) });

static LIVE: AtomicIsize = AtomicIsize::new(0);

// SAFETY: every call goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        LIVE.fetch_add(layout.size().cast_signed(), SeqCst);
        // SAFETY: the caller's promises are the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        LIVE.fetch_sub(layout.size().cast_signed(), SeqCst);
        // SAFETY: the caller's promises are the same.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

const TASKS: usize = 100_000;
/// A leak of three bytes a task would pass this.
const SLACK: isize = 256 << 10;

#[track_caller]
fn assert_given_back(work: impl FnOnce()) {
    let before = LIVE.load(SeqCst);
    work();
    eventually("memory comes back", || LIVE.load(SeqCst) - before < SLACK);
}

#[test]
fn a_burst_is_given_back() {
    in_own_process(|| {
        let pool = ThreadPool::fixed(2).build().unwrap();
        assert_given_back(|| {
            let (gate, before) = (occupy(&pool, 2), LIVE.load(SeqCst));
            (0..TASKS).for_each(|_| pool.spawn(|| ()).unwrap());
            assert!(LIVE.load(SeqCst) - before > SLACK * 10);
            gate.open();
        });
    });
}

#[test]
fn rejections_evictions_and_cancellations_leave_nothing_while_every_worker_is_blocked() {
    in_own_process(|| {
        for policy in [
            RejectionPolicy::Abort,
            RejectionPolicy::DiscardOldest,
            RejectionPolicy::Block(PATIENCE),
        ] {
            let pool =
                ThreadPool::single().queue_capacity(2).rejection_policy(policy).on_error(|_| ());
            let pool = pool.build().unwrap();
            let gate = occupy(&pool, 1);
            pool.spawn(|| ()).unwrap();
            assert_given_back(|| (0..TASKS).for_each(|_| pool.submit(|| ()).cancel()));
            pool.spawn(|| ()).unwrap();
            assert_given_back(|| (0..TASKS).for_each(|_| pool.submit_async(async {}).cancel()));
            assert_given_back(|| (0..TASKS).for_each(|_| drop(pool.submit_async(async {}))));
            drop(pool.shutdown_now());
            gate.open();
        }
    });
}

#[test]
fn tasks_that_their_joiner_ran_leave_nothing_in_the_queue() {
    in_own_process(|| {
        let pool = ThreadPool::single().build().unwrap();
        let inner = pool.clone();
        let join_many = move || (0..TASKS).for_each(|_| inner.submit(|| ()).join().unwrap());
        pool.submit(|| assert_given_back(join_many)).join().unwrap();
    });
}

#[test]
fn timers_and_keys_cost_in_proportion_and_are_freed_at_once() {
    #[async_exec(key = key, delay = "1h", timeout = "2h")]
    fn held(key: usize) -> JoinHandle<usize> {
        key
    }

    in_own_process(|| {
        register("only", ThreadPool::single()).unwrap();
        let before = LIVE.load(SeqCst);
        let handles: Vec<_> = (0..TASKS).map(held).collect();
        assert_eq!(lookup("only").unwrap().stats().waiting, TASKS);
        assert!((LIVE.load(SeqCst) - before).cast_unsigned() < TASKS * 2048);
        handles.into_iter().for_each(|handle| handle.cancel());
        assert!(LIVE.load(SeqCst) - before < SLACK);

        let (pool, hour) = (lookup("only").unwrap(), Duration::from_secs(3600));
        assert_given_back(|| {
            (0..TASKS)
                .for_each(|_| pool.schedule_at_fixed_rate(hour, hour, || ()).unwrap().cancel())
        });
    });
}

#[test]
fn values_of_per_are_freed_once_they_are_idle() {
    #[async_exec(limit = 1, per = tenant)]
    fn limited(tenant: String) -> JoinHandle<()> {}
    #[async_exec(rate = "20/s", per = tenant)]
    fn paced(tenant: String) -> JoinHandle<()> {}

    in_own_process(|| {
        register("only", ThreadPool::single()).unwrap();
        for call in [limited, paced] {
            assert_given_back(|| {
                let handles: Vec<_> = (0..TASKS).map(|tenant| call(tenant.to_string())).collect();
                handles.into_iter().for_each(value);
            });
        }
    });
}

#[test]
fn waits_that_are_given_up_leave_nothing_on_their_task() {
    in_own_process(|| {
        let pool = ThreadPool::single().build().unwrap();
        let mut endless = pool.submit_async(std::future::pending::<()>());
        assert_given_back(|| {
            value(pool.submit(move || {
                for _ in 0..TASKS {
                    let mut is_first = true;
                    async_exec::block_on(std::future::poll_fn(|cx| {
                        if !std::mem::take(&mut is_first) {
                            return std::task::Poll::Ready(());
                        }
                        cx.waker().wake_by_ref();
                        std::pin::Pin::new(&mut endless).poll(cx).map(drop)
                    }));
                }
            }));
        });
        pool.shutdown_now();
    });
}

#[test]
fn pools_that_are_dropped_leave_nothing() {
    in_own_process(|| {
        assert_given_back(|| {
            (0..2000).for_each(|_| value(ThreadPool::single().build().unwrap().submit(|| ())))
        })
    });
}

#[test]
fn a_unit_call_from_tokio_inside_a_span_takes_a_slot_and_no_allocation() {
    #[async_exec]
    fn unit(captures: [u64; 12]) {
        assert_eq!(captures, std::array::from_fn(|index| captures[0] + index as u64));
        assert!(
            tokio::runtime::Handle::try_current().is_ok() && !tracing::Span::current().is_none()
        );
    }

    in_own_process(|| {
        tracing::subscriber::set_global_default(tracing_subscriber::registry()).unwrap();
        let pool = ThreadPool::single().build().unwrap();
        register("only", pool.clone()).unwrap();
        let calls =
            |count| (0..count).for_each(|n| unit(std::array::from_fn(|index| (n + index) as u64)));
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(1).build().unwrap();
        let _entered = (runtime.enter(), tracing::info_span!("request").entered());
        calls(1);
        let gate = occupy(&pool, 1);
        let (allocations, bytes) = (ALLOCATIONS.get(), LIVE.load(SeqCst));
        calls(TASKS);
        // With the feature `monitor`, the calls that are timed take a cell.
        let (most_allocations, most_bytes) =
            if cfg!(feature = "monitor") { (TASKS / 2, 256) } else { (TASKS / 200, 128) };
        assert!(ALLOCATIONS.get() - allocations < most_allocations);
        assert!((LIVE.load(SeqCst) - bytes).cast_unsigned() <= TASKS * most_bytes);
        gate.open();
        assert_eq!(finish(&pool).completed, TASKS as u64 + 2);
    });
}

#[test]
fn no_caller_and_no_worker_keeps_a_runtime_that_has_ended() {
    in_own_process(|| {
        let (pool, log) = (ThreadPool::fixed(2).build().unwrap(), Log::default());
        for round in 1..=20 {
            let dropped = log.on_drop(());
            let mut builder = tokio::runtime::Builder::new_multi_thread();
            let runtime =
                builder.worker_threads(1).on_thread_park(move || _ = &dropped).build().unwrap();
            drop(builder);
            runtime.block_on(async {
                (0..100).for_each(|_| pool.spawn(|| ()).unwrap());
                (0..100).for_each(|_| drop(pool.submit_async(yield_now())));
                pool.submit(|| ()).await.unwrap();
            });
            drop(runtime);
            log.await_len(round);
        }
    });
}
