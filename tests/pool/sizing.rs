//! `auto_size` on a real pool. How well it chooses is tested in the runtime's simulator.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use async_exec::prelude::*;
use async_exec::{Growth, PoolBuilder};

use crate::support::*;

fn sized() -> PoolBuilder {
    ThreadPool::builder().core_threads(1).auto_size(true)
}

fn target(pool: &ThreadPool) -> usize {
    pool.stats().target_threads.unwrap()
}

/// Queues a long backlog of sleeps, and gives how many run at each moment.
fn fill(pool: &ThreadPool) -> Arc<AtomicUsize> {
    let running = Arc::new(AtomicUsize::new(0));
    for _ in 0..50_000 {
        let running = Arc::clone(&running);
        let sleep = move || {
            running.fetch_add(1, SeqCst);
            std::thread::sleep(Duration::from_millis(20));
            running.fetch_sub(1, SeqCst);
        };
        pool.spawn(sleep).unwrap();
    }
    running
}

#[test]
fn it_starts_at_the_core_size_and_replaces_growth() {
    let pool =
        sized().core_threads(2).growth(Growth::ThreadsFirst).queue_capacity(3).build().unwrap();
    pool.pause();
    assert_eq!((0..9).filter(|_| pool.spawn(|| ()).is_ok()).count(), 5);
    assert_says(pool.spawn(|| ()).unwrap_err(), &["max_threads 512, auto_size 2"]);
    assert_eq!((pool.stats().threads, target(&pool)), (2, 2));
    pool.reconfigure(|pool| pool.auto_size(false)).unwrap();
    assert_eq!((pool.stats().max_threads, pool.stats().target_threads), (2, None));
}

#[test]
fn it_grows_for_sleeps_and_records_each_move() {
    let pool = sized().max_threads(12).on_error(|_| ()).build().unwrap();
    fill(&pool);
    eventually("it reaches its maximum", || pool.stats().threads == 12);
    drop(pool.shutdown_now());
    assert_eq!(finish(&pool).largest_threads, 12);
    let moves = pool.resizes();
    assert!(moves.windows(2).all(|pair| pair[0].to == pair[1].from), "{moves:#?}");
    assert!(moves.iter().any(|one| one.reason.contains("of the throughput of")), "{moves:#?}");
}

#[test]
fn it_grows_when_calls_are_turned_away_by_a_pool_with_no_queue() {
    let pool = sized().queue_capacity(0).build().unwrap();
    eventually("it passes what a stall would add", || {
        drop(pool.spawn(|| std::thread::sleep(Duration::from_millis(50))));
        target(&pool) > 9
    });
}

#[test]
fn tasks_that_wait_for_each_other_get_a_few_more_threads() {
    let (pool, gate) = (sized().build().unwrap(), Gate::default());
    (0..3).for_each(|_| pool.spawn(gate.task()).unwrap());
    gate.await_arrivals(3);
    assert_says(&pool.resizes()[0].reason, &["No task has succeeded"]);
    gate.open();
    assert_eq!(finish(&pool).largest_threads, 3);
}

#[test]
fn an_edit_a_pause_or_a_shutdown_during_a_trial_keeps_the_bounds_and_the_counts() {
    let pool = sized().on_error(|_| ()).build().unwrap();
    let running = fill(&pool);
    eventually("a trial is under way", || target(&pool) >= 4);

    pool.reconfigure(|pool| pool.max_threads(2)).unwrap();
    assert!(target(&pool) <= 2);
    eventually("the surplus retires", || pool.stats().threads <= 2);
    assert!(running.load(SeqCst) <= 2);

    pool.reconfigure(|pool| pool.core_threads(20).max_threads(40)).unwrap();
    assert!((20..=40).contains(&pool.stats().threads));
    assert!(pool.resizes().iter().any(|one| one.to == 20 && one.reason.contains("was changed")));
    eventually("another trial is under way", || target(&pool) > 20);

    pool.pause();
    eventually("nothing runs", || pool.stats().active == 0);
    assert_balanced(&pool.stats());
    pool.resume();
    pool.shutdown();
    let unrun = pool.shutdown_now().len() as u64;
    let stats = finish(&pool);
    assert_eq!((stats.rejected, stats.completed), (unrun, 50_000 - unrun));
}

#[test]
fn turning_it_on_starts_from_the_threads_that_the_pool_has() {
    let pool = ThreadPool::cached().build().unwrap();
    let gate = occupy(&pool, 5);
    pool.reconfigure(|pool| pool.auto_size(true)).unwrap();
    assert_eq!(target(&pool), 5);
    gate.open();
}

#[test]
#[cfg(target_os = "linux")]
fn an_idle_pool_wakes_no_thread() {
    fn switches() -> String {
        let threads = std::fs::read_dir("/proc/self/task").unwrap();
        let status = |thread: std::path::PathBuf| std::fs::read_to_string(thread.join("status"));
        let all = threads.filter_map(|thread| status(thread.unwrap().path()).ok());
        let ours =
            all.filter(|status| status.contains("\tasync-exec") || status.contains("\tpool-"));
        ours.flat_map(|status| {
            Vec::from_iter(status.lines().filter(|line| line.contains("ctxt")).map(String::from))
        })
        .collect()
    }
    in_own_process(|| {
        let pool = sized().max_queue_wait(Duration::from_secs(2)).build().unwrap();
        drop(result(pool.submit(|| std::thread::sleep(Duration::from_millis(120)))));
        eventually("several intervals pass in which none of our threads runs", || {
            let before = switches();
            std::thread::sleep(Duration::from_millis(300));
            !before.is_empty() && before == switches()
        });
    });
}
