//! `loom` models of the real pool. Each names the rule of `PROTOCOL.md` that it guards, and
//! `.ci/models` shows that it fails without that rule. A lost wake shows as a deadlock.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::task::{Poll, Waker};
use std::time::Duration;

use loom::thread;

use super::queue::fifo::{Blocks, Item};
use super::queue::tail::{Pusher, SLOTS};
use super::{PoolBuilder, RejectionPolicy, ThreadPool};
use crate::base::signal::Signal;
use crate::base::sync::{Deadline, Mutex};
use crate::call::body::{Blocking, with_handle};
use crate::call::submit::NewTask;
use crate::failure::{Function, Opaque};
use crate::gate::{Key, Limits, OptionGate, Options, Throttle};
use crate::task::complete;
use crate::{ErrorKind, ExecutorExt, JoinHandle, PoolStats};

fn explore(preemptions: usize, model: impl Fn() + Send + Sync + 'static) {
    let mut loom = loom::model::Builder::new();
    loom.preemption_bound.get_or_insert(preemptions);
    loom.max_branches = 20_000;
    let model = Arc::new(model);
    // The first thread of a model has too small a stack.
    loom.check(move || {
        let model = Arc::clone(&model);
        spawn(move || model()).join().unwrap();
    });
}

/// Runs `race` on a pool, and then checks that the pool terminates with its counts in balance.
fn with_pool(pool: PoolBuilder, race: impl FnOnce(&ThreadPool)) -> PoolStats {
    let pool = pool.build().unwrap();
    race(&pool);
    pool.shutdown();
    assert!(pool.await_termination(Duration::MAX));
    let stats = pool.stats();
    assert_eq!(stats.submitted, stats.completed + stats.failed + stats.cancelled + stats.rejected);
    assert_eq!(stats.active + stats.queued + stats.suspended + stats.waiting, 0);
    stats
}

/// Leaves a pool that has its threads with credit.
fn grant_credit(pool: &ThreadPool) {
    pool.shared.state.lock().renew_credit();
}

fn spawn<T: Send + 'static>(f: impl FnOnce() -> T + Send + 'static) -> thread::JoinHandle<T> {
    thread::Builder::new().stack_size(1 << 15).spawn(f).unwrap()
}

fn call<T: Send + 'static>(
    pool: &ThreadPool,
    options: Options,
    f: impl FnOnce() -> T + Send + 'static,
) -> JoinHandle<T> {
    let (handle, claim) =
        with_handle::<_, Opaque>(Blocking(f), Function::of::<()>(), OptionGate::from(options));
    drop(claim.submit(pool, 0));
    handle
}

/// What an async body can wait for.
#[derive(Clone, Default)]
struct Event(Arc<Mutex<(bool, Option<Waker>)>>);

impl Event {
    fn wait(&self) -> impl Future<Output = ()> + use<> {
        let this = self.clone();
        std::future::poll_fn(move |cx| {
            let mut event = this.0.lock();
            event.1 = (!event.0).then(|| cx.waker().clone());
            if event.0 { Poll::Ready(()) } else { Poll::Pending }
        })
    }

    fn set(&self) {
        let (_, waker) = std::mem::replace(&mut *self.0.lock(), (true, None));
        waker.into_iter().for_each(Waker::wake);
    }
}

/// Goes straight to a state from which the race is then explored.
fn set_up<T>(
    pool: &ThreadPool,
    steps: impl FnOnce() -> T,
    is_ready: impl Fn(&PoolStats) -> bool,
) -> T {
    loom::stop_exploring();
    let made = steps();
    while !is_ready(&pool.stats()) {
        thread::yield_now();
    }
    loom::explore();
    made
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
            grant_credit(pool);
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
            while pool.shared.state.lock().workers.sleepers().len() < 2 {
                thread::yield_now();
            }
            grant_credit(pool);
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
            grant_credit(pool);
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
                grant_credit(pool);
                let other = pool.clone();
                let stopping = spawn(move || stop(&other));
                let result = pool.submit(|| ()).join();
                assert!(result.is_ok() || result.is_err_and(|e| e.kind() != ErrorKind::Panicked));
                stopping.join().unwrap();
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
            grant_credit(pool);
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
            let event = Event::default();
            let handle = pool.submit_async(event.wait());
            event.set();
            handle.join().unwrap();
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

/// R2: a wake takes no lock, and needs no credit.
#[test]
fn wake_against_retire() {
    explore(2, || {
        with_pool(
            ThreadPool::single().allow_core_timeout(true).keep_alive(Duration::ZERO),
            |pool| {
                let event = Event::default();
                let handle = pool.submit_async(event.wait());
                event.set();
                handle.join().unwrap();
            },
        );
    });
}

/// T1, for a token that its waker has yet to push.
#[test]
fn wake_against_cancel() {
    explore(2, || {
        with_pool(ThreadPool::single(), |pool| {
            let event = Event::default();
            let handle =
                set_up(pool, || pool.submit_async(event.wait()), |stats| stats.suspended == 1);
            let waking = spawn(move || event.set());
            handle.cancel();
            drop(handle.join());
            waking.join().unwrap();
            loom::stop_exploring();
        });
    });
}

/// S3.
#[test]
fn stop_against_suspend() {
    explore(2, || {
        with_pool(ThreadPool::single(), |pool| {
            let handle = pool.submit_async(std::future::pending::<()>());
            drop(pool.shutdown_now());
            assert!(handle.join().is_err());
        });
    });
}

/// W4.
#[test]
fn woken_body_against_its_blocked_waker() {
    explore(1, || {
        with_pool(ThreadPool::fixed(2), |pool| {
            let (event, other_busy, has_run) =
                (Event::default(), Arc::new(Signal::default()), Arc::new(Signal::default()));
            let (woken, ran, busy) = (event.wait(), Arc::clone(&has_run), Arc::clone(&other_busy));
            set_up(
                pool,
                || pool.submit_async(async move { (woken.await, ran.raise()) }),
                |stats| stats.suspended == 1,
            );
            let started = Arc::new(Signal::default());
            let starting = Arc::clone(&started);
            loom::stop_exploring();
            pool.spawn(move || _ = (starting.raise(), busy.wait(Deadline::NEVER))).unwrap();
            started.wait(Deadline::NEVER);
            loom::explore();
            let waker = pool
                .submit(move || (event.set(), other_busy.raise(), has_run.wait(Deadline::NEVER)));
            waker.join().unwrap();
            loom::stop_exploring();
        });
    });
}

/// T3: the end of the holder may come while the next call is still being submitted.
#[test]
fn release_against_the_next_in_line() {
    static LIMIT: Throttle = Throttle::new(Limits::NONE.limit(1));
    let options: [fn() -> Options; 2] = [
        || Options { key: Some(Key::new(())), ..Options::default() },
        || Options { throttle: Some(&LIMIT), ..Options::default() },
    ];
    for options in options {
        explore(2, move || {
            with_pool(ThreadPool::single().prestart(true), |pool| {
                grant_credit(pool);
                let (runs, count) = counter();
                call(pool, options(), count);
                assert_eq!(call(pool, options(), move || runs.load(SeqCst)).join().unwrap(), 1);
            });
        });
    }
}

/// T2, and the context's invariants.
#[test]
fn timeout_against_finish() {
    explore(3, || {
        let ((reports, count), mut is_ok) = (counter(), false);
        let stats = with_pool(ThreadPool::single().on_error(move |_| count()), |pool| {
            let handle = pool.submit(|| Box::new(7));
            complete::time_out(Vec::from_iter(handle.task()), || {
                complete::LastAttempt::default().timeout_passed(Duration::ZERO)
            });
            is_ok =
                handle.join().inspect_err(|e| assert_eq!(e.kind(), ErrorKind::TimedOut)).is_ok();
        });
        assert!(stats.completed >= u64::from(is_ok) && stats.submitted == 1);
        assert_eq!(reports.load(SeqCst), 0);
    });
}

/// The invariants of `waker_slot.rs`: the handle changes its waker while the task ends.
#[test]
fn await_against_finish() {
    explore(3, || {
        with_pool(ThreadPool::single(), |pool| {
            let mut handle = std::pin::pin!(pool.submit(|| 7));
            let signal = Arc::new(Signal::default());
            let mut poll =
                |waker: &Waker| handle.as_mut().poll(&mut std::task::Context::from_waker(waker));
            if poll(Waker::noop()).is_pending() && poll(&Arc::clone(&signal).into()).is_pending() {
                signal.wait(Deadline::NEVER);
                assert!(poll(Waker::noop()).is_ready());
            }
        });
    });
}

/// T4.
#[test]
fn joining_worker_against_wake() {
    explore(2, || {
        with_pool(ThreadPool::single(), |pool| {
            let event = Event::default();
            let (own, woken) = (pool.clone(), event.wait());
            let parent = pool.submit(move || own.submit_async(woken).join().unwrap());
            event.set();
            parent.join().unwrap();
        });
    });
}

/// P1.
#[test]
fn pause_against_wake_and_submit() {
    explore(2, || {
        with_pool(ThreadPool::single(), |pool| {
            let (event, (runs, count)) = (Event::default(), counter());
            let (woken, after_wake) = (event.wait(), count.clone());
            let body = pool.submit_async(async move { (woken.await, after_wake()) });
            set_up(pool, || (), |stats| stats.suspended == 1);
            pool.pause();
            event.set();
            let call = pool.submit(count);
            assert_eq!((pool.stats().queued, runs.load(SeqCst)), (2, 0));
            pool.resume();
            assert!(body.join().is_ok() && call.join().is_ok());
        });
    });
}

/// A1.
#[test]
fn reconfigure_against_submit() {
    explore(2, || {
        with_pool(ThreadPool::single().queue_capacity(3).prestart(true), |pool| {
            let done = Arc::new(Signal::default());
            let waiting = Arc::clone(&done);
            grant_credit(pool);
            pool.spawn(move || _ = waiting.wait(Deadline::NEVER)).unwrap();
            let other = pool.clone();
            let racing = spawn(move || other.spawn(|| ()).is_ok());
            pool.reconfigure(|pool| pool.queue_capacity(1)).unwrap();
            let later = [(); 2].map(|()| pool.spawn(|| ()).is_ok());
            let accepted =
                usize::from(racing.join().unwrap()) + later.into_iter().filter(|&ok| ok).count();
            assert_eq!(accepted, 1);
            loom::stop_exploring();
            done.raise();
        });
    });
}

// SAFETY: every byte counts.
#[allow(unsafe_code)]
unsafe impl Item for [u32; 20] {
    fn len(&self) -> usize {
        size_of::<Self>()
    }
}

/// The invariants of `fifo.rs`, across the end of a block.
#[test]
fn writer_against_reader_and_lock() {
    explore(3, || {
        let mut blocks = Blocks::<[u32; 20]>::new();
        (2..SLOTS).for_each(|_| blocks.push([0; 20]));
        while blocks.pop().is_some() {}
        let (writer, reader) = (Arc::clone(blocks.writer()), blocks.reader());
        let writer = thread::spawn(move || {
            [1, 2].map(|n| {
                writer.reserve(Pusher::Wake).map_or(0, |(slot, _)| (slot.fill([n; 20]), n).1)
            })
        });
        let reader = thread::spawn(move || reader.take().map_or(0, |item| item[19]));
        blocks.push([4; 20]);
        blocks.open();
        let mut taken = blocks.pop().map_or(0, |(_, item)| item[19]);
        let written = 4 + writer.join().unwrap().iter().sum::<u32>();
        taken += reader.join().unwrap();
        taken += std::iter::from_fn(|| blocks.pop()).map(|(_, item)| item[19]).sum::<u32>();
        assert_eq!(taken, written);
    });
}
