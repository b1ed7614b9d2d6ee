//! `max_queue_wait`.

use std::time::{Duration, Instant};

use async_exec::prelude::*;
use async_exec::{ErrorKind, PoolBuilder, RejectionPolicy};

use crate::support::*;

const WAIT: Duration = Duration::from_millis(40);

/// A pool with its one worker stuck. The limit comes afterwards, since starting a thread may be slow.
fn stuck(pool: PoolBuilder) -> (ThreadPool, Gate) {
    let pool = pool.build().unwrap();
    let gate = occupy(&pool, 1);
    pool.reconfigure(|pool| pool.max_queue_wait(WAIT)).unwrap();
    (pool, gate)
}

/// As `stuck`, once a task has expired.
fn slow(pool: PoolBuilder) -> (ThreadPool, Gate) {
    let (pool, gate) = stuck(pool);
    assert_eq!(failure(pool.submit(|| ())).kind(), ErrorKind::Rejected);
    (pool, gate)
}

#[test]
fn every_kind_of_task_is_rejected_behind_a_stuck_worker_and_not_before_its_time() {
    let (reports, log) = (Reports::default(), Log::default());
    let pool = ThreadPool::single().name("mail").on_error(reports.handler()).build().unwrap();
    let gate = occupy(&pool, 1);
    let (began, capture) = (Instant::now(), log.on_drop("dropped"));
    let (blocking, future) = (pool.submit(move || drop(capture)), pool.submit_async(async {}));
    pool.spawn(log.task("ran")).unwrap();
    pool.reconfigure(|pool| pool.max_queue_wait(WAIT)).unwrap();

    assert_says(failure(blocking), &["`max_queue_wait` of 40ms", "pool `mail`"]);
    assert!(began.elapsed() >= WAIT);
    assert_eq!(failure(future).kind(), ErrorKind::Rejected);
    assert_eq!(reports.await_len(1)[0].0, ErrorKind::Rejected);
    gate.open();
    let stats = finish(&pool);
    assert_eq!((stats.rejected, stats.expired, stats.overflowed, stats.completed), (3, 3, 0, 1));
    assert_eq!((log.entries(), reports.entries().len()), (vec!["dropped"], 1));
}

#[test]
fn a_slow_queue_turns_calls_away_at_once_until_a_thread_is_free() {
    let (pool, gate) = slow(ThreadPool::single());
    assert_says(pool.spawn(|| ()).unwrap_err(), &["would wait past the `max_queue_wait`"]);
    assert_eq!(pool.stats().overflowed, 1);

    gate.open();
    assert!(pool.await_idle(PATIENCE));
    // These may yet expire on a busy machine, but they are let in.
    let gate = Gate::default();
    pool.spawn(gate.task()).unwrap();
    let accepted = (0..20).filter(|_| pool.spawn(|| ()).is_ok()).count();
    assert!(accepted == 20 || pool.stats().expired > 1, "only {accepted} were accepted");
    gate.open();
    finish(&pool);
}

#[test]
fn a_slow_queue_applies_the_pools_own_policy() {
    let (pool, gate) = slow(ThreadPool::single().rejection_policy(RejectionPolicy::CallerRuns));
    assert_eq!(value(pool.submit(thread_name)), thread_name());

    pool.reconfigure(|pool| pool.rejection_policy(RejectionPolicy::Block(Duration::MAX))).unwrap();
    let waiting = pool.submit_async(async { 7 });
    assert_eq!(pool.stats().waiting, 1);
    pool.reconfigure(|pool| pool.max_queue_wait(Duration::MAX)).unwrap();
    assert_eq!(pool.stats().queued, 1);
    gate.open();
    assert_eq!(value(waiting), 7);
}

#[test]
fn a_slow_queue_counts_as_full_and_so_starts_threads() {
    let (pool, gate) = slow(ThreadPool::builder().core_threads(1).max_threads(2));
    drop(pool.submit(|| ()));
    assert_eq!(pool.stats().threads, 2);
    gate.open();
}

#[test]
fn a_body_that_has_started_is_never_rejected() {
    let pool = ThreadPool::single().build().unwrap();
    let (wake, woken) = futures::channel::oneshot::channel();
    let started = pool.submit_async(woken);
    eventually("it suspends", || pool.stats().suspended == 1);
    let gate = occupy(&pool, 1);
    wake.send(7).unwrap();
    pool.reconfigure(|pool| pool.max_queue_wait(WAIT)).unwrap();
    assert_eq!(failure(pool.submit(|| ())).kind(), ErrorKind::Rejected);
    gate.open();
    assert_eq!(value(started), Ok(7));
    assert_eq!(finish(&pool).expired, 1);
}

#[test]
fn the_limit_holds_in_a_pause_in_a_shutdown_and_after_an_idle_time() {
    let pool = ThreadPool::single().max_queue_wait(WAIT).build().unwrap();
    pool.pause();
    for _ in 0..2 {
        assert_says(failure(pool.submit(|| ())), &["did not start it"]);
        std::thread::sleep(WAIT);
    }
    let (pool, gate) = stuck(ThreadPool::single());
    let queued = pool.submit(|| ());
    pool.shutdown();
    assert_says(failure(queued), &["did not start it"]);
    gate.open();
    finish(&pool);
}

#[test]
fn a_shorter_limit_applies_at_once() {
    let pool = ThreadPool::single().max_queue_wait(Duration::from_secs(86_400)).build().unwrap();
    let gate = occupy(&pool, 1);
    let queued = pool.submit(|| ());
    pool.reconfigure(|pool| pool.max_queue_wait(WAIT)).unwrap();
    assert_eq!(failure(queued).kind(), ErrorKind::Rejected);
    gate.open();
}

#[test]
fn a_limit_of_zero_queues_nothing() {
    let pool = ThreadPool::single().max_queue_wait(Duration::ZERO).build().unwrap();
    let gate = occupy(&pool, 1);
    assert_says(pool.spawn(|| ()).unwrap_err(), &["`max_queue_wait` of 0ns"]);
    gate.open();
    assert_eq!(finish(&pool).completed, 1);
}

#[test]
fn a_slow_destructor_holds_up_no_other_rejection() {
    let pool = ThreadPool::single().build().unwrap();
    let (gate, destructor) = (occupy(&pool, 1), Gate::default());
    let capture = OnDrop::new(destructor.task());
    let (first, second) = (pool.submit(move || drop(capture)), pool.submit(|| ()));
    pool.reconfigure(|pool| pool.max_queue_wait(WAIT)).unwrap();
    assert_eq!(failure(second).kind(), ErrorKind::Rejected);
    assert!(!first.is_finished());
    [gate, destructor].iter().for_each(Gate::open);
    assert_eq!(finish(&pool).expired, 2);
}

#[test]
fn each_task_ends_once_when_expiry_races_workers_and_cancellers() {
    let pool = ThreadPool::fixed(2).max_queue_wait(Duration::from_micros(300)).build().unwrap();
    let handles: Vec<_> = (0..3000)
        .map(|n| {
            let handle = pool.submit(|| std::thread::sleep(Duration::from_micros(100)));
            match n % 20 {
                0 => std::thread::sleep(Duration::from_micros(200)),
                1..5 => handle.cancel(),
                _ => {}
            }
            handle
        })
        .collect();
    let ends: Vec<_> = handles.into_iter().map(|each| result(each).map_err(|e| e.kind())).collect();
    let count = |end| ends.iter().filter(|&&other| other == end).count() as u64;
    let stats = finish(&pool);
    assert_eq!((stats.completed, stats.rejected), (count(Ok(())), count(Err(ErrorKind::Rejected))));
    assert_eq!(stats.rejected, stats.expired + stats.overflowed);
}
