//! The rules of a task's state word.

use super::*;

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
