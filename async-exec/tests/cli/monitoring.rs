use serde_json::{Value, json};

use crate::tool::{Run, check, check_with};

fn ours(keys: &str) -> Run {
    check("a.yml", format!("monitor: {{ {keys} }}"))
}

/// Each alarm as `executor kind enabled threshold window_ms silence_ms to`.
pub fn alarms(report: &Value) -> Vec<String> {
    let fields = ["executor", "kind", "enabled", "threshold", "window_ms", "silence_ms", "to"];
    let line = |alarm: &Value| fields.map(|field| alarm[field].to_string()).join(" ");
    let alarms = report["monitor"]["alarms"].as_array().unwrap();
    alarms.iter().map(|alarm| line(alarm).replace('"', "")).collect()
}

#[test]
fn every_key_of_ours_is_read_and_no_secret_is_printed() {
    let file = r#"
        [executors.mail]
        run-timeout = "2s"
        queue-timeout = 0
        [monitor]
        log-every = "1m"
        alarms = [
          { kind = "run-timeout" },
          { kind = "capacity", executor = "mail", threshold = 80, window = "3s", silence = "never", to = "ops" },
          { kind = "change", enabled = false },
        ]
        sinks.log.type = "log"
        sinks.ops = { type = "DingTalk", url = "${URL}", secret = "hush", prefix = "p", mention = [1], timeout = "1s" }
    "#;
    let run = check_with(&[("URL", "https://robot.invalid/?access_token=hush")], "a.toml", file);
    run.hides("hush").has("mail", json!({ "run_timeout_ms": 2000, "queue_timeout_ms": null }));
    let report = run.clean();
    assert_eq!(
        alarms(&report),
        [
            "null run_timeout true 10 120000 120000 []",
            "mail capacity true 80 3000 null [ops]",
            "null change false 1 0 0 []",
        ]
    );
    assert_eq!(report["monitor"]["log_every_ms"], 60_000);
    let sinks = json!({ "log": { "type": "log" }, "ops": { "type": "dingtalk" } });
    assert_eq!(report["monitor"]["sinks"], sinks);
}

#[test]
fn ours_stand_beside_springs_and_leave_the_applications_alone() {
    let spring =
        |keys| check("a.properties", format!("spring.task.execution.pool.core-size=2\n{keys}"));
    let report = spring("async-exec.monitor.alarms[0].kind=reject").clean();
    assert_eq!(alarms(&report), ["null reject true 1 120000 120000 []"]);
    spring("monitor.alarms[0].kind=reject").warns(&["move it under `async-exec`"]);
    spring("monitor.port=9000").warns(&[]);
    check("a.toml", "[executors.mail]\n[monitor]\nport = '${UNSET}'").warns(&[]);
    ours("alarms: [{ kind: reject, executor: mial }]").warns(&["`mial`"]);
}

#[test]
fn mistakes_are_errors_that_keep_secrets() {
    for (keys, says) in [
        ("alarm: []", "the nearest is `alarms`"),
        ("log-every: 5", "a duration with its unit"),
        ("alarms: [{ threshold: 5 }]", "`monitor.alarms[0]` has no `kind`"),
        ("alarms: [{ kind: rejects }]", "value is `reject`"),
        ("alarms: [{ knd: reject }]", "the nearest is `kind`"),
        ("alarms: [{ kind: liveness, threshold: 101 }]", "(101) is a percentage"),
        ("alarms: [{ kind: reject, to: ops }]", "no sink is named `ops`"),
        ("alarms: [{ kind: reject, to: 'https://a.invalid/hush' }]", "not a URL"),
        ("sinks: hush", "must be a section"),
        ("sinks: { ops: 'https://a.invalid/hush' }", "must be a section"),
        ("sinks: { ops: { url: hush } }", "has no `type`"),
        ("sinks: { ops: { type: slack } }", "has no `url`"),
        ("sinks: { ops: { type: slack, url: hush } }", "`monitor.sinks.ops` will not do: its URL"),
        ("sinks: { ops: { type: slack, link: hush } }", "not a known key"),
        ("sinks: { ops: { type: log, url: hush } }", "is not for a log"),
    ] {
        ours(keys).fails(&[says]).hides("hush");
    }
    let many: String = (0..101).map(|n| format!("s{n}: {{ type: log }}, ")).collect();
    ours(&format!("sinks: {{ {many} }}")).fails(&["100 sinks"]);
    ours(&format!("alarms: [{}]", "{ kind: reject },".repeat(10_001))).fails(&["10000 alarms"]);
}

#[test]
fn dynamic_tps_items_change_the_defaults_of_all_six() {
    let file = "
        dynamictp:
          collectorTypes: micrometer,logging
          monitorInterval: 10
          platforms:
          - { platform: ding, platformId: 1, urlKey: hush, secret: hush, receivers: 138 }
          - { platform: WeChat, platformId: 2, urlKey: hush, secret: hush }
          - { platform: email, platformId: 3, receivers: hush }
          globalExecutorProps: { queueTimeout: 100 }
          executors:
          - threadPoolName: a
            runTimeout: 200
            platformIds: [1, 3]
            notifyItems:
            - { type: capacity, threshold: 80, count: 3, interval: 30, platforms: [wechat] }
            - { type: reject, threshold: 5 }
            - { type: run_timeout, threshold: 100, count: 2, period: 30, silencePeriod: 0 }
            - { type: change, enabled: false, threshold: 7, platformIds: '2,9' }";
    let run = check("a.yml", file);
    run.hides("hush").has("a", json!({ "run_timeout_ms": 200, "queue_timeout_ms": 100 }));
    run.warns(&["platforms[2]", "notifyItems[3].platformIds"]);
    assert_eq!(run.report()["monitor"]["log_every_ms"], 10_000);
    assert_eq!(
        alarms(&run.report()),
        [
            "a capacity true 80 20000 30000 [wechat[1]]",
            "a reject true 5 120000 120000 [ding[0]]",
            "a run_timeout true 2 30000 0 [ding[0]]",
            "a change false 1 0 0 [wechat[1]]",
            "a liveness true 70 0 120000 [ding[0]]",
            "a queue_timeout true 10 120000 120000 [ding[0]]",
        ]
    );
}

#[test]
fn dynamic_tp_stays_quiet_unless_asked() {
    let file = "
        dynamictp:
          enabledCollect: false
          collectorType: logging
          executors: [{ threadPoolName: a }, { threadPoolName: b, notifyEnabled: false }]";
    let report = check("a.yml", file).clean();
    assert_eq!(report["monitor"]["log_every_ms"], Value::Null);
    let is_off = |alarm: &String| alarm.starts_with("b ") && alarm.contains(" false ");
    assert_eq!(alarms(&report).iter().map(is_off).collect::<Vec<_>>(), [true; 6]);
}
