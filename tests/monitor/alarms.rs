//! When alarms fire, and what they carry.

use std::time::Duration;

use async_exec::monitor::AlarmKind::*;
use async_exec::monitor::{Alarm, Alarms, Rule, Sink, Webhook};
use async_exec::{RejectionPolicy, prelude::*};

use crate::shop::*;
use crate::support::*;

fn blamed(alarm: &Alarm) -> Vec<(&str, u64)> {
    alarm.blamed.iter().map(|(name, n)| (name.rsplit("::").next().unwrap(), *n)).collect()
}

#[test]
fn liveness_names_what_holds_the_workers_and_recovers() {
    in_own_process(|| {
        let mail = pool("mail", ThreadPool::fixed(4));
        let heard = listen([Rule::new(Liveness)]);
        let mut gates = vec![hold(), hold()];
        assert_quiet(&mail, &heard);
        gates.push(hold());
        let alarm = next(&heard);
        assert_eq!((alarm.kind, alarm.value, alarm.threshold), (Liveness, 75, 70));
        assert!(matches!(blamed(&alarm)[..], [("stuck", 2..=3)]), "{alarm}");
        gates.iter().for_each(Gate::open);
        let recovery = next(&heard);
        assert_says(&recovery, &["Recovered from `liveness` on executor `mail`"]);
        assert_eq!((alarm.recovered, recovery.recovered), (false, true));
        assert_eq!((alarm.report.stats.active, recovery.report.stats.active), (3, 0));
    });
}

#[test]
fn capacity_names_what_fills_the_queue() {
    in_own_process(|| {
        pool("mail", ThreadPool::single().queue_capacity(10));
        let (heard, gate) = (listen([Rule::new(Capacity).threshold(80)]), hold());
        (0..8).for_each(|_| quick());
        let alarm = next(&heard);
        assert_eq!(blamed(&alarm), [("quick", 8), ("stuck", 1)]);
        assert_says(
            alarm,
            &["80% full", "1 of 1 active, 8 of 10 queued", "longest: `monitor::shop::stuck` for"],
        );
        gate.open();
    });
}

#[test]
fn pools_with_no_bound_or_no_queue_raise_no_percentage() {
    in_own_process(|| {
        let mail = pool("mail", ThreadPool::cached());
        async_exec::register("inline", async_exec::Inline).unwrap();
        let gate = hold();
        let heard = listen([Liveness, Capacity].map(|kind| Rule::new(kind).threshold(1)));
        assert_quiet(&mail, &heard);
        gate.open();
    });
}

#[test]
fn a_task_that_expires_in_the_queue_counts_as_a_rejection() {
    in_own_process(|| {
        let mail = pool("mail", ThreadPool::single());
        let (gate, heard) = (hold(), listen([Rule::new(Reject)]));
        mail.reconfigure(|pool| pool.max_queue_wait(Duration::from_millis(10))).unwrap();
        assert_eq!(next(&heard).kind, Change);
        quick();
        let alarm = next(&heard);
        let stats = &alarm.report.stats;
        assert_eq!((alarm.kind, alarm.value, stats.expired, stats.overflowed), (Reject, 1, 1, 0));
        gate.open();
    });
}

#[test]
fn rejections_count_from_the_installation_and_recover_after_the_window() {
    in_own_process(|| {
        let mail = pool("mail", ThreadPool::single().queue_capacity(0));
        let gate = hold();
        (0..50).for_each(|_| stuck(gate.clone()));
        let rule = Rule::new(Reject).threshold(3).window(Duration::MAX);
        let heard = listen([rule.clone()]);
        (0..2).for_each(|_| quick());
        assert_quiet(&mail, &heard);
        quick();
        let alarm = next(&heard);
        assert_eq!((alarm.kind, alarm.value, alarm.report.stats.overflowed), (Reject, 3, 53));
        assert!(matches!(blamed(&alarm)[..], [("quick", 2..=3)]), "{alarm}");

        let heard = listen([rule.window(Duration::from_millis(1))]);
        assert!(next(&heard).recovered);
        gate.open();
    });
}

#[test]
fn a_policy_that_rejects_nothing_still_raises_the_alarm() {
    in_own_process(|| {
        let full = ThreadPool::single().queue_capacity(0);
        pool("mail", full.rejection_policy(RejectionPolicy::CallerRuns));
        let (gate, heard) = (hold(), listen([Rule::new(Reject)]));
        quick();
        assert_eq!(blamed(&next(&heard)), [("quick", 1)]);
        gate.open();
    });
}

#[test]
fn timeouts_fire_while_the_tasks_are_still_stuck() {
    in_own_process(|| {
        let moment = Duration::from_millis(20);
        let mail = pool("mail", ThreadPool::single().run_timeout(moment));
        let heard = listen([Rule::new(RunTimeout).threshold(1), Rule::new(QueueTimeout)]);
        let gate = hold();
        let alarm = next(&heard);
        assert_eq!((alarm.kind, blamed(&alarm)), (RunTimeout, vec![("stuck", 1)]));
        mail.reconfigure(|pool| pool.queue_timeout(moment)).unwrap();
        assert_says(next(&heard), &["`change`", "queue_timeout: off -> 20ms"]);
        (0..10).for_each(|_| quick());
        let alarm = next(&heard);
        assert_eq!((alarm.kind, blamed(&alarm)), (QueueTimeout, vec![("quick", 10)]));
        gate.open();
    });
}

#[test]
fn each_change_is_told_under_the_registered_name() {
    in_own_process(|| {
        let mail = pool("mail", ThreadPool::single().name("own"));
        resize(&mail, 2);
        let heard = listen([]);
        resize(&ThreadPool::single().build().unwrap(), 9);
        (3..=4).for_each(|max| resize(&mail, max));
        assert_says(next(&heard), &["executor `mail`: max_threads: 2 -> 3"]);
        assert_eq!(next(&heard).changes.iter().next().unwrap().new, "4");
    });
}

#[test]
fn installing_again_does_not_end_a_silence() {
    in_own_process(|| {
        let (mail, gate) = (pool("mail", ThreadPool::single()), hold());
        let rule = Rule::new(Liveness).silence(Duration::MAX);
        assert_eq!(next(&listen([rule.clone()])).kind, Liveness);
        assert_quiet(&mail, &listen([rule.threshold(50)]));
        gate.open();
    });
}

#[test]
fn a_rule_for_one_executor_replaces_the_general_one_and_chooses_its_sinks() {
    in_own_process(|| {
        let pools = ["muted", "paged", "plain"].map(|name| pool(name, ThreadPool::single()));
        let [(chat, in_chat), (pager, on_pager)] = [listener(), listener()];
        Alarms::new()
            .rule(Rule::new(Change))
            .rule(Rule::new(Change).executor("muted").enabled(false))
            .rule(Rule::new(Change).executor("paged").to("pager"))
            .sink("chat", chat)
            .sink("pager", pager)
            .install()
            .unwrap();
        resize(&pools[0], 2);
        resize(&pools[1], 2);
        assert_eq!(next(&on_pager).report.stats.name, "paged");
        resize(&pools[2], 2);
        assert_eq!([&in_chat, &on_pager].map(|heard| next(heard).report.stats.name), ["plain"; 2]);
    });
}

#[test]
#[cfg(target_os = "linux")]
fn the_thread_runs_only_while_there_are_rules() {
    let is_watching = || {
        let threads = std::fs::read_dir("/proc/self/task").unwrap().flatten();
        let mut names = threads.flat_map(|each| std::fs::read_to_string(each.path().join("comm")));
        names.any(|name| name.starts_with("async-exec-alar"))
    };
    in_own_process(|| {
        let mail = pool("mail", ThreadPool::single());
        for max in 2..4 {
            assert!(!is_watching());
            let heard = listen([]);
            resize(&mail, max);
            assert!(next(&heard).kind == Change && is_watching());
            Alarms::new().install().unwrap();
            eventually("the thread ends", || !is_watching());
        }
    });
}

#[test]
fn mistakes_are_named_at_the_installation() {
    let rule = |rule| Alarms::new().sink("ops", Sink::log()).rule(rule);
    let sink = |webhook| Alarms::new().sink("ops", webhook);
    let url = "http://127.0.0.1/hush-hush";
    for (alarms, says) in [
        (rule(Rule::new(Capacity).threshold(101)), "`capacity`: `threshold` (101) is a percentage"),
        (rule(Rule::new(Reject).threshold(0)), "`reject`: `threshold` is 0"),
        (rule(Rule::new(RunTimeout).window(Duration::ZERO)), "`run_timeout`: `window` is 0"),
        (rule(Rule::new(Change).threshold(2)), "has no `threshold`"),
        (rule(Rule::new(Change).to("opps")), "no sink is named `opps`; use one of `ops`"),
        (rule(Rule::new(Change)).sink("ops", Sink::log()), "`ops`: the name is used twice"),
        (sink(Webhook::json("hush-hush")), "`ops`: its URL is not"),
        (sink(Webhook::json("ftp://127.0.0.1/hush-hush")), "`ops`: its URL is not"),
        (sink(Webhook::slack(url).secret("hush-hush")), "`secret` would do nothing"),
        (sink(Webhook::lark(url).secret("")), "`secret` is empty"),
        (sink(Webhook::lark(url).timeout(Duration::ZERO)), "`timeout` is 0"),
    ] {
        let shown = format!("{alarms:?} {}", alarms.clone().install().unwrap_err());
        assert_says(&shown, &[says]);
        assert!(!shown.contains("hush"), "{shown}");
    }
}

#[test]
fn an_unknown_executor_is_an_error_at_the_start() {
    in_own_process(|| {
        pool("mail", ThreadPool::single());
        Alarms::new().rule(Rule::new(Reject).executor("mial")).install().unwrap();
        let error = async_exec::start().unwrap_err();
        assert_says(error, &["alarm `reject`", "`mial`", "the closest is `mail`"]);
    });
}
