//! Large calls: how many a worker holds, and what becomes of them on their way to it.

use std::thread::sleep;
use std::time::{Duration, Instant};

use async_exec::async_exec;
use async_exec::durable::Worker;

use crate::process::start;
use crate::store::{Sql, broker, on_store};
use crate::support::{PATIENCE, value};
use crate::workers::{release, run_until_released, runs};

#[async_exec(durable = "upload")]
fn upload(content: &str) {
    if !content.is_empty() {
        run_until_released("large");
    }
}

fn send(calls: usize, bytes: usize) {
    let content = "x".repeat(bytes);
    (0..calls).for_each(|_| value(upload(&content)));
}

fn holds_half_of_max_pending_bytes_and_one_call_at_most(tiny_calls: i64, worker: Worker) {
    const MAX_PENDING_BYTES: usize = 4 << 20;
    const LARGE_CALLS: i64 = 30;
    on_store(|| {
        let (_started, sql) = (start(broker().max_pending_bytes(MAX_PENDING_BYTES)), Sql::new());
        let tiny: Vec<_> = (0..tiny_calls).map(|_| upload("")).collect();
        tiny.into_iter().for_each(value);
        send(LARGE_CALLS as usize, 200_000);
        worker.function("upload").start().unwrap();

        // A tiny call that has ended is still `running` until its outcome is recorded.
        let large_bytes = "SELECT coalesce(sum(octet_length(envelope)), 0) FROM async_exec.calls
                           WHERE state = 'running' AND octet_length(envelope) > 1000";
        let (mut peak, mut deadline) = (0, Instant::now() + PATIENCE);
        while Instant::now() < deadline {
            peak = peak.max(sql.number(large_bytes) as usize);
            if !runs("large").is_empty() {
                deadline = deadline.min(Instant::now() + Duration::from_millis(500));
            }
            sleep(Duration::from_millis(20));
        }
        release();
        // The call that reaches the bound is still taken.
        assert!((1..=MAX_PENDING_BYTES / 2 + 201_000).contains(&peak), "it held {peak} bytes");
        sql.await_count("state = 'succeeded' AND attempts = 1", tiny_calls + LARGE_CALLS);
    });
}

#[test]
fn large_calls_after_many_tiny_ones_fill_half_of_max_pending_bytes_and_one_call_at_most() {
    holds_half_of_max_pending_bytes_and_one_call_at_most(2000, Worker::new());
}

#[test]
fn prefetched_calls_fill_half_of_max_pending_bytes_and_one_call_at_most() {
    holds_half_of_max_pending_bytes_and_one_call_at_most(0, Worker::new().prefetch(64));
}

#[test]
fn a_call_that_is_over_half_of_max_pending_bytes_still_runs() {
    on_store(|| {
        let _started = start(broker().max_pending_bytes(1_500_000));
        release();
        send(2, 900_000);
        Worker::new().function("upload").start().unwrap();
        Sql::new().await_count("state = 'succeeded' AND attempts = 1", 2);
    });
}

#[cfg(feature = "postgres")]
mod on_their_way {
    use async_exec::durable::Worker;

    use super::send;
    use crate::link::Link;
    use crate::process::{at_last, start, work_on};
    use crate::store::{Sql, broker, on_store, url};
    use crate::workers::{LEASE, release, runs, serve, spawn_worker, worker_broker};

    #[test]
    #[ignore = "needs PostgreSQL"]
    fn calls_that_take_longer_than_a_lease_to_arrive_run_once() {
        if let Some(broker) = worker_broker() {
            return serve(broker.lease(LEASE * 3), Worker::new().function("upload").prefetch(64));
        }
        on_store(|| {
            let (_started, link) = (start(broker()), Link::to(&url()));
            release();
            // Together they take 12 s.
            link.set_bandwidth(Some(500_000));
            send(40, 150_000);
            let _worker = spawn_worker(link.url());
            Sql::new().await_count("state = 'succeeded'", 40);
            assert_eq!(runs("large"), [1; 40]);
        });
    }

    #[test]
    #[ignore = "needs PostgreSQL"]
    fn the_calls_of_a_worker_that_vanishes_while_it_receives_them_run_elsewhere() {
        if let Some(broker) = worker_broker() {
            return serve(broker.lease(LEASE), Worker::new().function("upload").prefetch(64));
        }
        on_store(|| {
            let (_started, link) = (start(broker().lease(LEASE)), Link::to(&url()));
            release();
            // They are more than the sockets' buffers take, so the server is left in mid-answer.
            send(20, 900_000);
            link.go_silent_after(500_000);
            let vanishing = spawn_worker(link.url());
            at_last("the first call is on its way", || link.is_silent());
            drop(vanishing);

            work_on("upload");
            Sql::new().await_count("state = 'succeeded'", 20);
            assert_eq!(runs("large").len(), 20);
        });
    }
}
