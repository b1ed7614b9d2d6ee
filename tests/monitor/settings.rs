//! Alarms from settings, changed live. What each key means is tested through `async-exec check`.

use async_exec::monitor::AlarmKind::*;
use async_exec::monitor::{Alarms, Rule};
use async_exec::prelude::*;
use async_exec::settings::{self, FileSource};
use serde_json::json;

use crate::mock::{hmac, ok, serve};
use crate::shop::*;
use crate::support::*;

#[test]
fn a_watched_file_changes_the_rule_and_the_sink() {
    in_own_process(|| {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("pools.toml");
        let [(old, at_old), (new, at_new)] = [(); 2].map(|()| serve(|_, _| ok("")));
        let save = |threshold: u8, url: &str| {
            let text = format!(
                "executors.mail = {{ max-threads = 1, queue-capacity = 10 }}
                 monitor.alarms = [{{ kind = 'capacity', threshold = {threshold} }}]
                 monitor.sinks.hook = {{ type = 'json', url = '{url}', prefix = '[shop]' }}"
            );
            std::fs::write(&path, text).unwrap();
        };
        save(90, &old);
        let _watch = settings::watch(FileSource::new(&path)).unwrap();
        let gate = hold();
        (0..5).for_each(|_| quick());
        save(50, &new);
        let alarm = next(&at_new).json();
        assert_says(&alarm["text"], &["[shop] Alarm `capacity`", "50% full (threshold 50%)"]);
        gate.open();
        assert_eq!(next(&at_new).json()["recovered"], true);
        assert!(at_old.try_recv().is_err());
    });
}

#[test]
fn a_files_rule_replaces_the_codes_until_it_is_removed_and_reaches_its_sinks() {
    in_own_process(|| {
        let mail = pool("mail", ThreadPool::fixed(2));
        let heard = listen([Rule::new(Liveness).threshold(50)]);
        apply("monitor.alarms: [{ kind: liveness, threshold: 100 }, { kind: change }]");
        let gate = hold();
        assert_quiet(&mail, &heard);
        apply("monitor.alarms: []");
        assert_eq!(next(&heard).threshold, 50);
        gate.open();
    });
}

#[test]
fn a_dynamic_tp_file_raises_a_signed_alarm() {
    in_own_process(|| {
        let (url, requests) = serve(|_, _| ok(r#"{"errcode": 0}"#));
        apply(&format!(
            "
            dynamictp:
              platforms:
              - {{ platform: ding, webhook: '{url}/send', urlKey: key, secret: SEC, receivers: all }}
              executors:
              - threadPoolName: mail
                runTimeout: 20
                notifyItems:
                - {{ type: liveness, enabled: false }}
                - {{ type: run_timeout, count: 1, receivers: 13800000000 }}"
        ));
        let gate = hold();
        let request = next(&requests);
        let time = request.parameter("timestamp").unwrap();
        assert_eq!(request.parameter("sign").unwrap(), hmac("SEC", &format!("{time}\nSEC")));
        assert_eq!(request.parameter("access_token").unwrap(), "key");
        assert_says(&request.body, &["`run_timeout` on executor `mail`", "shop::stuck"]);
        let at = json!({ "atMobiles": ["13800000000"], "atUserIds": [], "isAtAll": false });
        assert_eq!(request.json()["at"], at);
        gate.open();
    });
}

#[test]
fn a_rule_may_name_an_alias() {
    in_own_process(|| {
        let (sink, heard) = listener();
        Alarms::new().sink("test", sink).install().unwrap();
        apply(
            "
            spring.task.execution.pool.core-size: 1
            async-exec.monitor.alarms: [{ kind: change, executor: applicationTaskExecutor }]",
        );
        resize(async_exec::lookup("taskExecutor").unwrap().as_pool().unwrap(), 2);
        assert_says(next(&heard), &["executor `taskExecutor`: max_threads: unbounded -> 2"]);
    });
}

#[test]
fn an_unknown_executor_stops_the_start_and_is_a_warning_later() {
    let stderr = in_own_process(|| {
        let file = |name| {
            format!("executors.mail: {{}}\nmonitor.alarms: [{{ kind: reject, executor: {name} }}]")
        };
        apply(&file("mial"));
        assert_says(async_exec::start().unwrap_err(), &["alarm `reject`", "`mial`"]);
        apply(&file("nail"));
    });
    stderr.inspect(|text| assert_says(text, &["warning: settings: alarm `reject`", "`nail`"]));
}

#[test]
fn an_alarm_for_a_platform_that_we_lack_is_logged_and_receivers_default_to_all() {
    let stderr = in_own_process(|| {
        let (url, requests) = serve(|_, _| ok(r#"{"errcode": 0}"#));
        let (sink, heard) = listener();
        Alarms::new().sink("test", sink).install().unwrap();
        apply(&format!(
            "
            dynamictp:
              platforms:
              - {{ platform: ding, platformId: chat, webhook: '{url}/send' }}
              - {{ platform: email, platformId: post }}
              executors:
              - {{ threadPoolName: unheard, platformIds: [post], maximumPoolSize: 1 }}
              - {{ threadPoolName: mail, maximumPoolSize: 1 }}"
        ));
        let guard = async_exec::start().unwrap();
        // This pool fills up first, so its alarm is raised no later than the other's.
        let (first, unheard) = (Gate::default(), async_exec::lookup("unheard").unwrap());
        let passing = first.clone();
        unheard.spawn(move || passing.pass()).unwrap();
        first.await_arrivals(1);
        let second = hold();
        let request = next(&requests);
        assert_says(&request.body, &["`liveness` on executor `mail`"]);
        assert_eq!(request.json()["at"]["isAtAll"], true);
        [first, second].iter().for_each(Gate::open);
        drop(guard);
        assert!(requests.try_iter().all(|request| !request.body.contains("unheard")));
        let heard: Vec<_> = heard.try_iter().map(|alarm| alarm.to_string()).collect();
        assert!(!heard.is_empty() && heard.iter().all(|alarm| alarm.contains("`mail`")));
    });
    stderr.inspect(|text| assert_says(text, &["`liveness` on executor `unheard`"]));
}
