//! How settings meet the executors of the code.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use async_exec::prelude::*;
use async_exec::settings::{Format, Settings};
use async_exec::{Inline, lookup, register, set_default, set_shutdown_timeout, start};

use crate::observe::{apply, pool, size};
use crate::support::{self, Gate, assert_says, in_own_process, occupy, thread_name, value};

#[async_exec("disk")]
fn on_disk() -> JoinHandle<String> {
    thread_name()
}

#[test]
fn a_file_creates_pools_and_overrides_declared_ones() {
    in_own_process(|| {
        assert_says(start().unwrap_err(), &["no executor is named `disk`"]);
        apply("executors.disk.thread-name-prefix = 'd'\nexecutors.smtp.max-threads = 9").unwrap();
        let _guard = start().unwrap();
        assert_eq!(value(on_disk()), "d1");
        assert_eq!(size("mail"), (3, 9));
    });
}

#[test]
#[cfg(all(feature = "auto-size", feature = "monitor"))]
fn the_settings_for_overload_are_applied_and_withdrawn_live() {
    in_own_process(|| {
        let overload = || {
            let report = pool("mail").report();
            (report.max_queue_wait, report.stats.low_priority, report.stats.target_threads)
        };
        let keys = "max-queue-wait = '2s', low-priority = true, auto-size = true";
        apply(&format!("executors.mail = {{ {keys} }}")).unwrap();
        assert_eq!(overload(), (Some(Duration::from_secs(2)), true, Some(3)));
        assert_says(apply("executors.mail.max-queue-wait = 2").unwrap_err(), &["max-queue-wait"]);
        apply("executors.mail.core-threads = 3").unwrap();
        assert_eq!(overload(), (None, false, None));
    });
}

#[test]
fn settings_reach_pools_that_are_built_after_a_drain() {
    in_own_process(|| {
        apply("executors.disk.core-threads = 6\nexecutors.mail.core-threads = 1").unwrap();
        drop(start().unwrap());
        let guard = start().unwrap();
        assert_eq!([size("disk"), size("mail")], [(6, 6), (1, 5)]);
        drop(guard);
        apply("executors.disk.core-threads = 7\nexecutors.mail.max-threads = 4").unwrap();
        let _guard = start().unwrap();
        assert_eq!([size("disk"), size("mail")], [(7, 7), (3, 4)]);
    });
}

#[test]
fn settings_reach_pools_that_are_registered_later() {
    in_own_process(|| {
        apply("[executors]\nbuilder.core-threads = 1\nbuilt.core-threads = 2").unwrap();
        register("builder", ThreadPool::fixed(7).prestart(true)).unwrap();
        register("built", ThreadPool::fixed(8).build()).unwrap();
        assert_eq!([size("builder"), size("built")], [(1, 7), (2, 8)]);
        assert_eq!(pool("builder").stats().largest_threads, 1);
        assert_says(register("built", Inline).unwrap_err(), &["used twice"]);
    });
}

#[test]
fn a_created_pool_whose_name_is_then_registered_is_still_drained() {
    in_own_process(|| {
        apply("shutdown-timeout = '1ms'\nexecutors.disk.core-threads = 1").unwrap();
        let guard = start().unwrap();
        let gate = occupy(&pool("disk"), 1);
        register("disk", ThreadPool::fixed(4)).unwrap();
        assert_eq!(size("disk"), (1, 4));
        assert_eq!(guard.shutdown().unfinished, [("disk".into(), 1)]);
        gate.open();
    });
}

#[test]
fn a_change_touches_only_its_own_keys_and_a_removed_key_returns_to_the_code() {
    in_own_process(|| {
        apply("[executors.mail]\ncore-threads = 1\nmax-threads = 6").unwrap();
        pool("mail").reconfigure(|pool| pool.core_threads(2).max_threads(20)).unwrap();
        apply("[executors.mail]\ncore-threads = 1\nmax-threads = 5").unwrap();
        assert_eq!(size("mail"), (2, 5));
        pool("mail").reconfigure(|pool| pool.max_threads(20)).unwrap();
        apply("[executors.mail]\ncore-threads = 1").unwrap();
        assert_eq!(size("mail"), (2, 5));
        apply("[executors.mail]").unwrap();
        assert_eq!(size("mail"), (3, 5));
    });
}

#[test]
fn a_removed_pool_keeps_running_with_a_warning() {
    let log = in_own_process(|| {
        apply("[executors]\nold.core-threads = 6\nmail.core-threads = 1\ndisk = {}").unwrap();
        apply("[executors.disk]").unwrap();
        apply("[executors.disk]\ncore-threads = 1").unwrap();
        assert_eq!([size("old"), size("mail")], [(6, 6), (3, 5)]);
        assert_eq!(value(pool("old").submit(thread_name)), "old-1");
        drop(start().unwrap());
        let _guard = start().unwrap();
        assert_says(lookup("old").unwrap_err(), &["no executor is named `old`"]);
    });
    for (log, name) in log.iter().flat_map(|log| [(log, "old"), (log, "mail")]) {
        assert_eq!(log.matches(&format!("pool `{name}` is no longer in")).count(), 1, "{log}");
    }
}

#[test]
fn a_change_reaches_all_pools_or_none() {
    in_own_process(|| {
        register("inline", Inline).unwrap();
        register("shared", pool("mail")).unwrap();
        apply("executors.disk.core-threads = 1").unwrap();
        let refusals = [
            ("executors.mail.core-threads = 6", "`max_threads` (5) is less than"),
            ("executors.inline.core-threads = 1", "not a thread pool"),
            ("executors.mail = {}\nexecutors.smtp = {}", "the same pool"),
            ("executors.mail = {}\nexecutors.shared = {}", "the same pool"),
            ("default = 'mial'", "the closest is `mail`"),
        ];
        for (bad, why) in refusals {
            let file = format!("executors.disk.core-threads = 2\nexecutors.fresh = {{}}\n{bad}");
            assert_says(apply(&file).unwrap_err(), &[why]);
            assert_eq!([size("disk"), size("mail")], [(1, 1), (3, 5)]);
            assert!(lookup("fresh").is_err());
        }
    });
}

#[test]
fn a_change_is_checked_against_a_declared_pool_that_no_one_has_used() {
    in_own_process(|| {
        apply("executors.disk = {}").unwrap();
        assert_says(apply("executors.mail.core-threads = 7").unwrap_err(), &["pool `mail`", "(7)"]);
        assert_eq!(size("mail"), (3, 5));
    });
}

#[test]
fn first_settings_that_contradict_a_factory_show_at_start() {
    in_own_process(|| {
        apply("executors.disk = {}\nexecutors.mail.core-threads = 6").unwrap();
        assert_says(start().unwrap_err(), &["main.rs:", "pool `mail`", "(6)"]);
        apply("executors.mail.core-threads = 4").unwrap();
        assert_eq!(size("mail"), (4, 5));
    });
}

#[test]
fn the_default_and_the_timeout_beat_the_code_until_they_are_removed() {
    in_own_process(|| {
        apply("default = 'disk'\n[executors.disk]").unwrap();
        set_default("mail").unwrap();
        assert_eq!(lookup("").unwrap().name(), "disk");
        apply("shutdown-timeout = '0s'\n[executors.disk]").unwrap();
        assert_eq!(lookup("").unwrap().name(), "mail");

        set_shutdown_timeout(Duration::MAX);
        let (guard, gate) = (start().unwrap(), occupy(&pool("mail"), 1));
        assert!(!guard.shutdown().is_clean());
        gate.open();
    });
}

#[test]
fn the_code_beats_the_defaults_of_a_dialect() {
    in_own_process(|| {
        let file = "spring.task.execution.pool.queue-capacity: 5";
        Settings::parse(Format::Yaml, file).unwrap().apply().unwrap();
        assert_eq!(size("applicationTaskExecutor"), (8, usize::MAX));
        assert_eq!(lookup("").unwrap().name(), "taskExecutor");
        register("taskExecutor", ThreadPool::builder().max_threads(1)).unwrap();
        assert_eq!(size("applicationTaskExecutor"), (1, 1));
        assert_eq!(value(pool("taskExecutor").submit(thread_name)), "task-1");
    });
}

#[test]
fn a_variable_reaches_a_pool_that_no_file_names() {
    const VARIABLE: &str = "ASYNC_EXEC_EXECUTORS_MAIL_MAX_THREADS";
    if std::env::var_os(VARIABLE).is_some() {
        Settings::default().apply().unwrap();
        return assert_eq!(size("mail"), (3, 11));
    }
    let mut child = std::process::Command::new(std::env::current_exe().unwrap());
    let output = child.args([&thread_name(), "--exact"]).env(VARIABLE, "11").output().unwrap();
    assert_says(String::from_utf8_lossy(&output.stdout), &["1 passed"]);
}

#[test]
fn our_section_can_be_a_field_of_the_applications_settings() {
    #[derive(Debug, serde::Deserialize)]
    struct App {
        pools: Settings,
    }

    in_own_process(|| {
        let app = |key| format!(r#"{{"pools": {{"executors": {{"mail": {{"{key}": "4"}}}}}}}}"#);
        let error = serde_json::from_str::<App>(&app("coreThread")).unwrap_err();
        assert_says(error, &["`executors.mail.coreThread`", "`core-threads`"]);
        serde_json::from_str::<App>(&app("coreThreads")).unwrap().pools.apply().unwrap();
        assert_eq!(size("mail"), (4, 5));
    });
}

#[test]
fn a_change_that_comes_while_a_pool_is_being_built_reaches_it() {
    in_own_process(|| {
        let gate = Gate::default();
        let inner = gate.clone();
        let slow = ThreadPool::single().prestart(true).thread_factory(move |thread| {
            inner.pass();
            thread.builder().spawn(|| thread.run()).map(drop)
        });
        let registering = std::thread::spawn(|| register("slow", slow));
        gate.await_arrivals(1);
        apply("executors.slow.max-threads = 9").unwrap();
        gate.open();
        registering.join().unwrap().unwrap();
        assert_eq!(size("slow"), (1, 9));
    });
}

#[test]
fn no_accepted_task_is_lost_while_the_settings_change() {
    in_own_process(|| {
        let (mail, mut rng) = (pool("mail"), fastrand::Rng::with_seed(6));
        let is_over = Arc::new(AtomicBool::new(false));
        let ran = Arc::new(AtomicU64::new(0));
        let call = || {
            let mut accepted = 0;
            while !is_over.load(SeqCst) {
                let ran = ran.clone();
                accepted += u64::from(mail.spawn(move || _ = ran.fetch_add(1, SeqCst)).is_ok());
            }
            accepted
        };
        let accepted: u64 = std::thread::scope(|scope| {
            let callers = [scope.spawn(call), scope.spawn(call)];
            let is_over = is_over.clone();
            let stop = support::OnDrop::new(move || is_over.store(true, SeqCst));
            for _ in 0..100 {
                let (core, more, queue) = (rng.usize(0..4), rng.usize(1..4), rng.usize(0..50));
                let (max, before) = (core + more, ran.load(SeqCst));
                let keys =
                    format!("core-threads={core}\nmax-threads={max}\nqueue-capacity={queue}");
                apply(&format!("[executors.mail]\n{keys}")).unwrap();
                support::eventually("tasks run", || ran.load(SeqCst) > before);
            }
            drop(stop);
            callers.map(|caller| caller.join().unwrap()).iter().sum()
        });
        assert_eq!((support::finish(&mail).completed, ran.load(SeqCst)), (accepted, accepted));
    });
}

#[test]
fn a_random_placeholder_keeps_its_value_when_the_file_is_read_again() {
    in_own_process(|| {
        let capacity = |core| {
            let pool = format!("core-size = {core}, queue-capacity = '${{random.int(1,1000000)}}'");
            apply(&format!("spring.task.execution.pool = {{ {pool} }}")).unwrap();
            lookup("taskExecutor").unwrap().stats().queue_capacity
        };
        assert_eq!(capacity(1), capacity(2));
        assert_eq!(size("taskExecutor").0, 2);
    });
}

#[test]
fn threads_resizes_a_pool_both_ways_until_it_is_removed() {
    in_own_process(|| {
        let after = |file| apply(file).map(|()| size("mail")).unwrap();
        assert_eq!(after("executors.mail.threads = 9"), (9, 9));
        assert_eq!(after("executors.mail.threads = 1"), (1, 1));
        assert_eq!(after("[executors.mail]"), (3, 5));
    });
}

#[test]
fn a_name_that_nearly_matches_one_in_the_code_is_warned_of_once() {
    let stderr = in_own_process(|| {
        register("shard-1", ThreadPool::single()).unwrap();
        let file = "[executors]\nmial = {}\nSMTP = {}\nshard-2 = {}\ndisk = {}\nreprots = {}";
        apply(file).unwrap();
        apply(file).unwrap();
        register("reports", ThreadPool::single()).unwrap();
        register("disk", ThreadPool::single()).unwrap();
    });
    stderr.inspect(|text| {
        for (written, meant) in [("mial", "mail"), ("SMTP", "smtp"), ("reprots", "reports")] {
            assert_says(text, &[&format!("a pool `{written}`, and the code has `{meant}`")]);
        }
        assert_eq!(text.matches("correct the name").count(), 3, "{text}");
    });
}

#[test]
fn the_key_runtime_gives_a_pool_one_of_its_own() {
    in_own_process(|| {
        let has_runtime =
            || value(pool("mail").submit(|| tokio::runtime::Handle::try_current().is_ok()));
        for (runtime, expected) in [("own", true), ("caller", false)] {
            apply(&format!("executors.mail.runtime = '{runtime}'")).unwrap();
            assert_eq!(has_runtime(), expected);
        }
        assert_says(apply("executors.mail.runtime = 'mine'").unwrap_err(), &["runtime", "own"]);
    });
}
