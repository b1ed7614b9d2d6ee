//! The options `rate`, `per` and `max_waiting`, on real threads.

use std::time::{Duration, Instant};

use async_exec::prelude::*;
use async_exec::{ErrorKind, RejectionPolicy};

use crate::on_pool;
use crate::support::*;

#[async_exec(rate = "100/s")]
fn stamp() -> JoinHandle<Instant> {
    Instant::now()
}

#[test]
fn calls_that_a_busy_pool_has_held_up_do_not_start_together() {
    on_pool(ThreadPool::fixed(2), |pool| {
        let (gate, handles) = (occupy(pool, 2), [(); 6].map(|()| stamp()));
        std::thread::sleep(Duration::from_millis(80));
        assert_eq!((pool.stats().queued, pool.stats().waiting), (1, 5));
        let opened = Instant::now();
        gate.open();
        for (earlier, start) in (0..).zip(handles.map(value)) {
            assert!(start - opened >= Duration::from_millis(10) * earlier);
        }
    });
}

#[test]
fn the_only_worker_can_join_calls_that_wait_for_a_rate() {
    #[async_exec(rate = "200/s", retry(attempts = 3))]
    fn flaky() -> JoinHandle<Result<(), ()>> {
        Err(())
    }

    on_pool(ThreadPool::single().on_error(|_| ()), |pool| {
        value(
            pool.submit(|| [(); 20].map(|()| stamp()).into_iter().last().unwrap().join().unwrap()),
        );
        let joined = pool.submit(|| [(); 5].map(|()| flaky()).into_iter().last().unwrap().join());
        assert_eq!(value(joined).unwrap(), Err(()));
    });
}

#[test]
fn calls_that_wait_for_a_rate_and_for_room_all_run() {
    #[async_exec(rate = "5000/s")]
    async fn polled(n: usize, log: &Log<usize>) {
        log.push(n);
    }
    #[async_exec(rate = "5000/s", limit = 2)]
    fn blocking(n: usize, log: &Log<usize>) {
        log.push(n);
    }

    let pool = ThreadPool::single().queue_capacity(3);
    on_pool(pool.rejection_policy(RejectionPolicy::Block(Duration::MAX)), |pool| {
        let log = Log::default();
        (0..200).for_each(|n| blocking(n, &log));
        assert_eq!(log.await_len(200), Vec::from_iter(0..200));
        assert!(pool.await_idle(PATIENCE));
        (200..208).for_each(|n| drop(polled(n, &log)));
        assert_eq!(log.await_len(208), Vec::from_iter(0..208));
    });
}

#[test]
fn limit_and_max_waiting_count_apart_for_each_value() {
    #[async_exec(limit = 1, max_waiting = 1, per = tenant)]
    fn export(tenant: &str, gate: &Gate) -> JoinHandle<()> {
        gate.pass();
    }

    on_pool(ThreadPool::fixed(4).rejection_policy(RejectionPolicy::CallerRuns), |pool| {
        let gate = Gate::default();
        let accepted = ["ann", "ann", "bob", "bob"].map(|tenant| export(tenant, &gate));
        let refused = export("ann", &gate);
        assert!(refused.is_finished());
        let error = failure(refused);
        assert_eq!(error.kind(), ErrorKind::Rejected);
        assert_says(error, &["`limit` of 1", "for this value of `per`"]);
        gate.await_arrivals(2);
        assert_eq!((pool.stats().active, pool.stats().waiting), (2, 2));
        gate.open();
        accepted.into_iter().for_each(value);
        let stats = finish(pool);
        assert_eq!((stats.submitted, stats.completed, stats.rejected), (5, 4, 1));
    });
}

#[test]
fn the_drain_cancels_what_a_rate_holds_back_past_its_deadline() {
    #[async_exec(rate = "1/h", retry(attempts = 2))]
    fn hourly() -> JoinHandle<Result<(), ()>> {
        Err(())
    }

    on_pool(ThreadPool::single(), |pool| {
        async_exec::set_shutdown_timeout(Duration::from_secs(1800));
        let (guard, calls) = (async_exec::start().unwrap(), [hourly(), hourly()]);
        eventually("both wait", || pool.stats().waiting == 2);
        let drain = std::thread::spawn(|| guard.shutdown());
        assert_eq!(calls.map(|call| failure(call).kind()), [ErrorKind::Cancelled; 2]);
        assert!(!drain.join().unwrap().is_clean());
    });
}
