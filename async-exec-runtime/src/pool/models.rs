//! `loom` models of the real pool. Each names the rule of `PROTOCOL.md` that it guards, and
//! `.ci/models` shows that it fails without that rule. A lost wake shows as a deadlock.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::task::Poll;
use std::time::Duration;

use loom::thread;

use super::queue::fifo::{Blocks, Miss, SLOTS};
use super::{PoolBuilder, RejectionPolicy, ThreadPool};
use crate::base::signal::Signal;
use crate::base::sync::{Deadline, Mutex};
use crate::{ErrorKind, ExecutorExt, PoolStats};

fn explore(preemptions: usize, model: impl Fn() + Send + Sync + 'static) {
    let mut loom = loom::model::Builder::new();
    loom.preemption_bound.get_or_insert(preemptions);
    loom.max_branches = 20_000;
    let model = Arc::new(model);
    // The first thread of a model has too small a stack.
    loom.check(move || {
        let model = Arc::clone(&model);
        thread::Builder::new().stack_size(1 << 15).spawn(move || model()).unwrap();
    });
}

/// Runs `race` on a pool, and then checks that the pool terminates with its state in balance.
fn with_pool(pool: PoolBuilder, race: impl FnOnce(&ThreadPool)) -> PoolStats {
    let pool = pool.build().unwrap();
    race(&pool);
    pool.shutdown();
    assert!(pool.await_termination(Duration::MAX));
    let stats = pool.stats();
    assert_eq!(stats.submitted, stats.completed + stats.failed + stats.cancelled + stats.rejected);
    stats
}

/// Leaves a pool that has its threads with credit in the fifo.
fn open_lane(pool: &ThreadPool) {
    let mut state = pool.shared.state.lock();
    let occupancy = state.occupancy();
    let room = state.room(occupancy);
    state.queue.fifo.grant(room);
}

/// Counts without a step that `loom` would explore.
fn counter() -> (Arc<AtomicUsize>, impl Fn() + Clone + Send + Sync) {
    let count = Arc::new(AtomicUsize::new(0));
    (Arc::clone(&count), move || _ = count.fetch_add(1, SeqCst))
}

/// W1 and W2.
#[test]
fn submit_against_park() {
    explore(4, || {
        with_pool(ThreadPool::single().prestart(true), |pool| {
            open_lane(pool);
            pool.submit(|| ()).join().unwrap();
        });
    });
}

/// W3.
#[test]
fn two_submits_against_one_searcher() {
    explore(1, || {
        // With three threads, only the race itself can be explored in good time.
        loom::stop_exploring();
        with_pool(ThreadPool::fixed(2).prestart(true), |pool| {
            while pool.shared.state.lock().workers.sleepers.len() < 2 {
                thread::yield_now();
            }
            open_lane(pool);
            loom::explore();
            // This leaves one worker searching, and one asleep.
            pool.spawn(|| ()).unwrap();
            thread::yield_now();
            let second_ran = Arc::new(Signal::default());
            let waiting = Arc::clone(&second_ran);
            let first = pool.submit(move || waiting.wait(Deadline::NEVER));
            pool.spawn(move || second_ran.raise()).unwrap();
            first.join().unwrap();
            loom::stop_exploring();
        });
    });
}

/// R1.
#[test]
fn submit_against_retire() {
    explore(3, || {
        let pool = ThreadPool::single().allow_core_timeout(true).keep_alive(Duration::ZERO);
        with_pool(pool.prestart(true), |pool| {
            open_lane(pool);
            pool.submit(|| ()).join().unwrap();
        });
    });
}

/// S1.
#[test]
fn submit_against_shutdown() {
    for stop in [ThreadPool::shutdown, |pool: &ThreadPool| drop(pool.shutdown_now())] {
        explore(2, move || {
            with_pool(ThreadPool::single().prestart(true), |pool| {
                open_lane(pool);
                let other = pool.clone();
                let stopping =
                    thread::Builder::new().stack_size(1 << 15).spawn(move || stop(&other));
                let result = pool.submit(|| ()).join();
                assert!(result.is_ok() || result.is_err_and(|e| e.kind() != ErrorKind::Panicked));
                stopping.unwrap().join().unwrap();
            });
        });
    }
}

/// T1.
#[test]
fn cancel_against_start() {
    explore(3, || {
        let (runs, count) = counter();
        let stats = with_pool(ThreadPool::single().prestart(true), |pool| {
            open_lane(pool);
            let handle = pool.submit(count);
            handle.cancel();
            let has_captures = Arc::strong_count(&runs) > 1;
            let was_cancelled = handle.join().is_err();
            assert!(!(was_cancelled && has_captures));
            assert_eq!(runs.load(SeqCst), usize::from(!was_cancelled));
        });
        assert_eq!((stats.completed, stats.failed), (runs.load(SeqCst) as u64, 0));
    });
}

/// T2.
#[test]
fn finish_against_a_dropped_handle() {
    explore(4, || {
        let (reports, count) = counter();
        with_pool(ThreadPool::single().on_error(move |_| count()), |pool| {
            drop(pool.submit(|| std::panic::resume_unwind(Box::new(()))));
        });
        assert_eq!(reports.load(SeqCst), 1);
    });
}

/// T3.
#[test]
fn wake_against_suspend() {
    explore(3, || {
        with_pool(ThreadPool::single(), |pool| {
            let slot = Arc::new(Mutex::new((false, None)));
            let own = Arc::clone(&slot);
            let handle = pool.submit_async(std::future::poll_fn(move |cx| {
                let mut slot = own.lock();
                slot.1 = Some(cx.waker().clone());
                if slot.0 { Poll::Ready(()) } else { Poll::Pending }
            }));
            let (_, waker) = std::mem::replace(&mut *slot.lock(), (true, None));
            waker.into_iter().for_each(std::task::Waker::wake);
            handle.join().unwrap();
            slot.lock().1.take();
        });
    });
}

/// T3.
#[test]
fn cancel_against_suspend() {
    explore(3, || {
        with_pool(ThreadPool::single(), |pool| {
            let handle = pool.submit_async(std::future::pending::<()>());
            handle.cancel();
            assert_eq!(handle.join().unwrap_err().kind(), ErrorKind::Cancelled);
        });
    });
}

/// A2.
#[test]
fn blocked_caller_against_finish() {
    explore(3, || {
        let pool = ThreadPool::single().queue_capacity(1);
        with_pool(pool.rejection_policy(RejectionPolicy::Block(Duration::MAX)), |pool| {
            let got_in = Arc::new(Signal::default());
            let waiting = Arc::clone(&got_in);
            pool.spawn(|| ()).unwrap();
            pool.spawn(move || _ = waiting.wait(Deadline::NEVER)).unwrap();
            pool.spawn(|| ()).unwrap();
            got_in.raise();
        });
    });
}

/// The invariants of `fifo.rs`, across the end of a block.
#[test]
fn writer_against_reader_and_keeper() {
    explore(4, || {
        let (mut blocks, fifo) = Blocks::new();
        (2..SLOTS).for_each(|_| blocks.push(0));
        while blocks.pop().is_some() {}
        blocks.grant(SLOTS);
        let reader = blocks.reader();
        let writer = thread::spawn(move || {
            [1, 2].map(|item| fifo.reserve().map_or(0, |(place, _)| (place.fill(item), item).1))
        });
        let reader = thread::spawn(move || match reader.take() {
            Ok(item) => item,
            Err(Miss::Empty | Miss::Raced | Miss::Ask) => 0,
        });
        blocks.push(4);
        blocks.grant(SLOTS);
        let mut taken = blocks.pop().map_or(0, |(_, item)| item);
        let written = 4 + writer.join().unwrap().iter().sum::<u32>();
        taken += reader.join().unwrap();
        taken += std::iter::from_fn(|| blocks.pop()).map(|(_, item)| item).sum::<u32>();
        assert_eq!(taken, written);
    });
}
