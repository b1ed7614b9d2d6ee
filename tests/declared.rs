//! `#[executor]` and `#[scheduled]` in a program that is right.

mod support;

use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use async_exec::prelude::*;
use async_exec::{PoolBuilder, lookup, scheduled, start};
use support::*;

static BUILT: AtomicUsize = AtomicUsize::new(0);
static TICKS: LazyLock<Log<(&str, String)>> = LazyLock::new(Log::default);

#[executor("mail", default, aliases("smtp", "post"))]
fn mail_pool() -> PoolBuilder {
    BUILT.fetch_add(1, SeqCst);
    // A factory may use the registry, and other executors.
    value(lookup("ticks").unwrap().submit(|| ()));
    ThreadPool::single().name("overridden")
}

#[executor]
fn ticks() -> Result<PoolBuilder, Box<dyn std::error::Error>> {
    Ok(ThreadPool::single().on_error(|error| TICKS.push(("report", error.to_string()))))
}

#[executor("taskExecutor")]
fn inline() -> impl Executor {
    async_exec::Inline
}

#[async_exec("smtp")]
fn by_alias() -> JoinHandle<String> {
    thread_name()
}

#[async_exec]
fn by_default() -> JoinHandle<String> {
    thread_name()
}

#[scheduled(fixed_rate = "2ms", executor = "ticks")]
fn failing() -> Result<(), &'static str> {
    Err("tick failed")
}

#[scheduled(fixed_delay = "2ms", initial_delay = "1ms")]
async fn polled() {
    tokio::time::sleep(std::time::Duration::from_millis(1)).await;
    TICKS.push(("polled", thread_name()));
}

#[scheduled(fixed_rate = "1ms", initial_delay = "1h")]
fn late() {
    TICKS.push(("late", thread_name()));
}

#[cfg(feature = "cron")]
#[scheduled(cron = "* * * * * *", zone = "UTC", executor = "ticks")]
fn every_second() {
    TICKS.push(("cron", thread_name()));
}

#[cfg(feature = "cron")]
#[scheduled(cron = "-")]
fn turned_off() {
    TICKS.push(("late", thread_name()));
}

fn ticks_of(name: &str) -> Vec<String> {
    TICKS.entries().into_iter().filter(|tick| tick.0 == name).map(|tick| tick.1).collect()
}

#[test]
fn a_declared_executor_is_built_once_on_first_use_and_afresh_after_a_drain() {
    in_own_process(|| {
        assert_eq!(BUILT.load(SeqCst), 0);
        std::thread::scope(|scope| {
            for call in [by_alias, by_default, by_alias, by_default] {
                scope.spawn(move || assert_eq!(value(call()), "mail-1"));
            }
        });
        drop(start().unwrap());
        assert_eq!(BUILT.load(SeqCst), 1);
        let _guard = start().unwrap();
        assert_eq!((BUILT.load(SeqCst), value(by_alias())), (2, "mail-1".into()));
        assert_eq!(lookup("post").unwrap().name(), "mail");
    });
}

#[test]
fn schedules_run_from_start_until_the_guard_drops_and_survive_failures() {
    let stderr = in_own_process(|| {
        for _ in 0..2 {
            let (reports, polls) = (ticks_of("report").len(), ticks_of("polled").len());
            let guard = start().unwrap();
            eventually("ticks", || {
                ticks_of("report").len() > reports + 2 && ticks_of("polled").len() > polls + 2
            });
            assert!(guard.shutdown().is_clean());
        }
        let ticks = TICKS.entries().len();
        std::thread::sleep(std::time::Duration::from_millis(20));
        assert_eq!((TICKS.entries().len(), ticks_of("late").len()), (ticks, 0));
        assert!(ticks_of("polled").iter().all(|thread| thread == "mail-1"));
        ticks_of("report")
            .iter()
            .for_each(|text| assert_says(text, &["declared::failing", "tick failed"]));
    });
    stderr.inspect(|text| assert_eq!(*text, ""));
}

#[cfg(all(feature = "cron", unix))]
#[test]
fn a_cron_with_no_zone_warns_once_if_the_system_lacks_the_zone_in_tz() {
    use async_exec::Every;

    const CASE: &str = "ASYNC_EXEC_TEST_CASE";
    if let Ok(case) = std::env::var(CASE) {
        let (_guard, pool) = (start().unwrap(), ThreadPool::single().build().unwrap());
        let every = Every::cron("@yearly");
        let every = if case == "with a zone" { every.zone("GMT+8") } else { every };
        pool.schedule(every.clone(), || ()).unwrap();
        pool.schedule(every, || ()).unwrap();
        return;
    }
    let cases = [
        ("Mars/Olympus", "with none", 1),
        ("Mars/Olympus", "with a zone", 0),
        ("UTC", "with none", 0),
        ("CET-1CEST,M3.5.0,M10.5.0/3", "with none", 0),
    ];
    for (zone, case, warnings) in cases {
        let mut child = std::process::Command::new(std::env::current_exe().unwrap());
        child.args([&thread_name(), "--exact", "--nocapture"]).env(CASE, case).env("TZ", zone);
        let output = child.output().unwrap();
        let text = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success(), "{text}");
        assert_eq!(text.matches(&format!("`TZ` is `{zone}`")).count(), warnings, "{text}");
    }
}

#[cfg(feature = "cron")]
#[test]
fn a_cron_schedule_runs_by_the_wall_clock() {
    in_own_process(|| {
        let (started, _guard) = (std::time::Instant::now(), start().unwrap());
        eventually("two seconds tick", || ticks_of("cron").len() >= 2);
        assert!(started.elapsed().as_millis() >= 900, "one second ticked twice");
        assert_eq!(ticks_of("cron")[0], "ticks-1");
    });
}
