//! The rules of admission, waking, retiring and shutting down.

use super::*;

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
