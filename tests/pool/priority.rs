//! `low_priority`.

use async_exec::RejectionPolicy;
use async_exec::prelude::*;

use crate::support::*;

const LOWEST: i32 = 19;

fn nice_of(thread: impl AsRef<std::path::Path>) -> Option<i32> {
    let stat = std::fs::read_to_string(thread.as_ref().join("stat")).ok()?;
    stat.rsplit(") ").next()?.split(' ').nth(16)?.parse().ok()
}

fn nice() -> i32 {
    nice_of("/proc/thread-self").unwrap()
}

#[test]
fn the_setting_reaches_workers_and_temporary_threads_and_no_one_else() {
    let (normal, pool) = (nice(), ThreadPool::single().low_priority(true).queue_capacity(0));
    let pool = pool.rejection_policy(RejectionPolicy::NewThread).build().unwrap();
    assert_eq!(value(pool.submit(nice)), LOWEST);
    let gate = occupy(&pool, 1);
    assert_eq!((value(pool.submit(nice)), nice()), (LOWEST, normal));
    gate.open();
}

#[test]
fn it_can_be_turned_on_and_off_in_a_live_pool() {
    let (normal, pool) = (nice(), ThreadPool::single().build().unwrap());
    for (low, expected) in [(false, normal), (true, LOWEST), (false, normal), (true, LOWEST)] {
        pool.reconfigure(|pool| pool.low_priority(low)).unwrap();
        assert_eq!(value(pool.submit(nice)), expected);
    }
    // A worker that is busy makes way after its task.
    let gate = occupy(&pool, 1);
    let next = pool.submit(nice);
    pool.reconfigure(|pool| pool.low_priority(false)).unwrap();
    gate.open();
    assert_eq!(value(next), normal);
    finish(&pool);
}

#[test]
fn threads_that_a_low_worker_causes_us_to_start_do_not_inherit_its_priority() {
    in_own_process(|| {
        let (normal, low) = (nice(), ThreadPool::single().name("low").low_priority(true));
        let other = ThreadPool::single().own_runtime().build().unwrap();
        let body = move || {
            let suspended = other.submit_async(std::future::pending::<()>());
            eventually("it suspends", || other.stats().suspended == 1);
            suspended.cancel();
            failure(suspended);
            other
        };
        let _other = value(low.build().unwrap().submit(body));
        let mut names = Vec::new();
        for thread in std::fs::read_dir("/proc/self/task").unwrap().map(|each| each.unwrap().path())
        {
            let name = std::fs::read_to_string(thread.join("comm")).unwrap_or_default();
            if let Some(nice) = nice_of(&thread).filter(|_| !name.starts_with("low")) {
                assert_eq!(nice, normal, "{name}");
                names.push(name);
            }
        }
        assert_says(
            names.concat(),
            &["pool-1", "async-exec-time", "async-exec-spar", "async-exec-reac"],
        );
    });
}
