use std::time::Duration;

use async_exec::RejectionPolicy::{self, *};
use async_exec::prelude::*;
use async_exec::{ErrorKind, Rejected};
use futures::channel::oneshot;

use crate::support::*;

/// One blocked thread, and a queue of this size that is still empty.
fn busy(policy: RejectionPolicy, queue: usize) -> (ThreadPool, Gate, Reports) {
    let reports = Reports::default();
    let builder = ThreadPool::single().queue_capacity(queue).rejection_policy(policy);
    let pool = builder.on_error(reports.handler()).build().unwrap();
    let gate = occupy(&pool, 1);
    (pool, gate, reports)
}

fn every_policy() -> [RejectionPolicy; 7] {
    let run = RejectionPolicy::custom(|task, _| {
        task.run();
        Ok(())
    });
    [Abort, CallerRuns, Discard, DiscardOldest, Block(Duration::MAX), NewThread, run]
}

#[test]
fn caller_runs_a_task_and_only_the_first_poll_of_an_async_one() {
    let (pool, gate, reports) = busy(CallerRuns, 0);
    assert_eq!(value(pool.submit(thread_name)), thread_name());
    pool.spawn(|| panic!("not the caller's")).unwrap();
    let polls = pool.submit_async(async { (thread_name(), yield_now().await, thread_name()) });
    gate.open();
    assert_eq!(value(polls), (thread_name(), (), "pool-1".into()));
    let stats = finish(&pool);
    assert_eq!((stats.completed, stats.failed, stats.rejected, stats.overflowed), (3, 1, 0, 3));
    assert_eq!(reports.kinds(), [ErrorKind::Panicked]);
}

#[test]
fn a_discard_resolves_the_handle_and_tells_no_handler() {
    for policy in [Discard, DiscardOldest] {
        let (pool, gate, reports) = busy(policy, 0);
        pool.spawn(|| panic!("ran")).unwrap();
        drop(pool.submit(|| ()));
        assert_eq!(failure(pool.submit(|| ())).kind(), ErrorKind::Rejected);
        gate.open();
        assert_eq!((finish(&pool).rejected, reports.kinds()), (3, vec![]));
    }
}

#[test]
fn discard_oldest_evicts_the_oldest_that_is_live() {
    let ((pool, gate, reports), log) = (busy(DiscardOldest, 2), Log::default());
    pool.submit(log.task(0)).cancel();
    let oldest = pool.submit(log.task(1));
    (2..=4).for_each(|n| pool.spawn(log.task(n)).unwrap());
    assert_says(failure(oldest), &["a newer task took its place"]);
    gate.open();
    assert_eq!((finish(&pool).rejected, log.entries(), reports.kinds()), (2, vec![3, 4], vec![]));
}

#[test]
fn discard_oldest_spares_a_woken_body_and_a_task_handed_to_a_thread() {
    let starting = Gate::default();
    let pass = starting.clone();
    let builder = ThreadPool::single().queue_capacity(1).rejection_policy(DiscardOldest);
    let pool = builder.on_thread_start(move || pass.pass()).build().unwrap();
    let (wake, woken) = oneshot::channel::<()>();
    let (handed, queued) = (pool.submit_async(woken), pool.submit(|| ()));
    pool.spawn(|| ()).unwrap();
    assert_eq!(failure(queued).kind(), ErrorKind::Rejected);
    starting.open();
    eventually("only the body is left", || pool.stats().completed == 1 && pool.stats().active == 0);

    let gate = occupy(&pool, 1);
    wake.send(()).unwrap();
    assert_eq!(failure(pool.submit(|| ())).kind(), ErrorKind::Rejected);
    gate.open();
    value(handed).unwrap();
}

#[test]
fn blocked_callers_get_in_as_room_appears() {
    let ((pool, gate, _), log) = (busy(Block(Duration::MAX), 1), Log::default());
    let queued = pool.submit(|| ());
    std::thread::scope(|scope| {
        for n in 1..=3 {
            let (pool, task) = (&pool, log.task(n));
            scope.spawn(move || pool.spawn(task).unwrap());
            eventually("the caller blocks", || pool.stats().waiting == n);
        }
        assert_balanced(&pool.stats());
        queued.cancel();
        assert_eq!(pool.stats().waiting, 2);
        pool.reconfigure(|pool| pool.queue_capacity(2)).unwrap();
        assert_eq!(pool.stats().waiting, 1);
        gate.open();
    });
    assert_eq!((finish(&pool).overflowed, log.entries()), (3, vec![1, 2, 3]));
}

#[test]
fn block_loses_nothing_under_load() {
    let pool =
        ThreadPool::fixed(2).queue_capacity(1).rejection_policy(Block(PATIENCE)).build().unwrap();
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| (0..3000).for_each(|_| pool.spawn(|| ()).unwrap()));
        }
    });
    assert_eq!(finish(&pool).completed, 12_000);
}

#[test]
fn a_blocked_call_is_rejected_at_its_timeout_or_at_shutdown() {
    let (pool, gate, _) = busy(Block(Duration::from_millis(5)), 0);
    assert_says(pool.spawn(|| ()).unwrap_err(), &["no room after 5ms", "is full"]);
    assert_says(failure(pool.submit_async(async {})), &["no room after 5ms"]);
    pool.reconfigure(|pool| pool.rejection_policy(Block(Duration::MAX))).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| assert_says(pool.spawn(|| ()).unwrap_err(), &["shut down"]));
        eventually("the caller blocks", || pool.stats().waiting == 1);
        pool.shutdown();
    });
    gate.open();
    assert_eq!(finish(&pool).rejected, 3);
}

#[test]
fn under_block_an_async_body_does_the_waiting_up_to_max_in_flight() {
    let (pool, gate, _) = busy(Block(Duration::MAX), 1);
    pool.spawn(|| ()).unwrap();
    let [cancelled, kept, beyond] = [1, 2, 3].map(|n| pool.submit_async(async move { n }));
    assert_eq!((failure(beyond).kind(), pool.stats().waiting), (ErrorKind::Rejected, 2));
    cancelled.cancel();
    assert_eq!(pool.stats().waiting, 1);
    pool.shutdown();
    gate.open();
    assert_eq!((value(kept), finish(&pool).cancelled), (2, 1));
}

#[test]
fn a_worker_does_not_block_on_its_own_full_queue() {
    let pool = ThreadPool::single()
        .queue_capacity(0)
        .rejection_policy(Block(Duration::MAX))
        .build()
        .unwrap();
    let inner = pool.clone();
    assert!(value(pool.submit(move || inner.submit(|| ()).is_finished())));
}

#[test]
fn new_thread_runs_the_task_beside_the_pool_and_delays_termination() {
    let ((pool, gate, _), extra) = (busy(NewThread, 0), Gate::default());
    let pass = extra.task();
    let handle = pool.submit(|| (pass(), thread_name()).1);
    gate.open();
    pool.shutdown();
    assert!(!pool.await_termination(Duration::from_millis(10)));
    extra.open();
    assert_eq!((value(handle), finish(&pool).largest_threads), ("pool-2".into(), 1));
}

#[test]
fn a_custom_policy_counts_by_what_it_does_with_the_task() {
    let (pool, gate, reports) = busy(every_policy()[6].clone(), 0);
    let set = |policy| drop(pool.reconfigure(|pool| pool.rejection_policy(policy)).unwrap());
    assert_eq!((value(pool.submit(thread_name)), pool.stats().completed), (thread_name(), 1));

    set(RejectionPolicy::custom(|task, pool| Err(Rejected::new(task, pool.stats().name))));
    assert_eq!(pool.spawn(|| ()).unwrap_err().to_string(), "pool");
    set(RejectionPolicy::custom(|_task, _| Ok(())));
    assert_says(failure(pool.submit(|| ())), &["dropped it"]);
    set(RejectionPolicy::custom(|_task, _| panic!("policy")));
    pool.spawn(|| ()).unwrap();
    assert_eq!((pool.stats().rejected, reports.kinds()), (3, vec![ErrorKind::Rejected]));

    set(RejectionPolicy::custom(|task, pool| {
        pool.reconfigure(|pool| pool.queue_capacity(1)).unwrap();
        pool.execute(task)
    }));
    let again = pool.submit(thread_name);
    gate.open();
    assert_eq!((value(again), finish(&pool).completed), ("pool-1".into(), 3));
}

#[test]
fn after_shutdown_every_policy_rejects_aloud() {
    for policy in every_policy() {
        let (pool, gate, reports) = busy(policy, 0);
        pool.shutdown();
        assert_says(pool.spawn(|| ()).unwrap_err(), &["shut down"]);
        drop(pool.submit(|| ()));
        assert_eq!(reports.kinds(), [ErrorKind::Rejected]);
        gate.open();
    }
}

#[test]
fn no_policy_starts_a_task_that_a_pause_or_a_delay_holds_back() {
    for policy in every_policy() {
        let is_block = matches!(policy, Block(_));
        let (pool, gate, _) = busy(policy, 0);
        if is_block {
            // It waits for room, and finds none.
            let briefly = Block(Duration::from_millis(1));
            pool.reconfigure(|pool| pool.rejection_policy(briefly)).unwrap();
        }
        assert_eq!(failure(pool.submit_after(PATIENCE, || ())).kind(), ErrorKind::Rejected);
        pool.pause();
        assert_eq!(failure(pool.submit(|| ())).kind(), ErrorKind::Rejected);
        gate.open();
        assert_eq!(finish(&pool).completed, 1);
    }
}
