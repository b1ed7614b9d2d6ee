use serde_json::json;

use crate::tool::{Run, check, check_with};

fn pool(keys: &str) -> Run {
    check("a.yml", format!("dynamictp.executors:\n- {{ threadPoolName: 'p#1', {keys} }}"))
}

#[test]
fn its_defaults_apply() {
    let cpus = std::thread::available_parallelism().unwrap().get();
    let expected = json!({
        "core_threads": 1, "max_threads": cpus, "queue_capacity": 1024, "keep_alive_ms": 60_000,
        "thread_name_prefix": "dtp-", "allow_core_timeout": false, "rejection_policy": "abort",
    });
    assert_eq!(pool("").has("p#1", expected).clean()["shutdown_timeout_ms"], 3000);
    pool("corePoolSize: 5000").has("p#1", json!({ "max_threads": 5000 }));
}

#[test]
fn every_key_of_a_pool_is_read() {
    let run = pool(
        "executorType: eager, core-pool-size: 2, maximum_pool_size: 2147483647, keepAliveTime: 5, \
         unit: MINUTES, queueType: SynchronousQueue, queueCapacity: 9, threadNamePrefix: x, \
         rejectedHandlerType: DiscardOldestPolicy, allowCoreThreadTimeOut: true, \
         preStartAllCoreThreads: true, waitForTasksToCompleteOnShutdown: true, \
         awaitTerminationSeconds: 12, runTimeout: 10, queueTimeout: 20, platformIds: [1, 2], \
         notifyItems: [{ type: reject, count: 2, receivers: 123 }], threadPoolAliasName: 订单",
    );
    let expected = json!({
        "growth": "threads-first", "core_threads": 2, "max_threads": null, "queue_capacity": 9,
        "keep_alive_ms": 300_000, "thread_name_prefix": "x-", "allow_core_timeout": true,
        "prestart": true, "rejection_policy": "discard-oldest",
    });
    assert_eq!(run.has("p#1", expected).clean()["shutdown_timeout_ms"], 12_000);
}

#[test]
fn a_pool_beats_the_global_keys_under_any_prefix() {
    let keys = [
        "globalExecutorProps.queueCapacity=30",
        "globalExecutorProps.unit=MILLISECONDS",
        "executors[10].threadPoolName=b",
        "executors[10].queueCapacity=40",
        "executors[2].threadPoolName=a",
        "executors[2].keepAliveTime=250",
    ];
    let json = r#"{"globalExecutorProps": {"queueCapacity": 30, "unit": "MILLISECONDS"},
        "executors": [{"threadPoolName": "a", "keepAliveTime": 250},
                      {"threadPoolName": "b", "queueCapacity": 40}]}"#;
    let under = |prefix| check("a.properties", keys.map(|key| format!("{prefix}{key}\n")).concat());
    for run in [under("dynamictp."), under("spring.dynamic.tp."), check("a.json", json)] {
        run.has("a", json!({ "queue_capacity": 30, "keep_alive_ms": 250 }));
        run.has("b", json!({ "queue_capacity": 40 })).warns(&[]);
    }
    check_with(&[("DYNAMICTP_EXECUTORS_1_QUEUECAPACITY", "41")], "a.json", json)
        .has("b", json!({ "queue_capacity": 41 }));
}

#[test]
fn a_later_document_replaces_the_list() {
    let list = |name| format!("dynamictp.executors: [{{ threadPoolName: {name} }}]\n");
    let report = check("a.yml", format!("{}---\n{}", list("a"), list("b"))).clean();
    assert_eq!(report["executors"].as_object().unwrap().keys().collect::<Vec<_>>(), ["b"]);
}

#[test]
fn the_keys_that_only_java_needs_share_one_warning() {
    let file = "
        dynamictp:
          undertowTp: { corePoolSize: '${UNSET}', nonsense: 1 }
          logPath: /logs
          executors:
          - { threadPoolName: a, fair: true, executorType: ordered }
          - { threadPoolName: b, fair: false, queueType: DelayQueue }";
    let listed = "no meaning here, and are ignored: `dynamictp.executors[0].fair`, \
                  `dynamictp.logPath`, `dynamictp.undertowTp`\n";
    check("a.yml", file).warns(&[listed, "executorType", "queueType"]);
    let off = check("a.yml", "dynamictp: { enabled: false, executors: [{ threadPoolName: a }] }");
    off.warns(&["enabled"]);
    assert_eq!(off.report()["executors"], json!({}));
}

#[test]
fn mistakes_are_errors() {
    pool("rejectedHandlerType: CallerRuns").fails(&["value is `CallerRunsPolicy`"]);
    pool("notifyItems: [{ treshold: 1 }]").fails(&["notifyItems[0].treshold", "`threshold`"]);
    let list = |items| check("a.yml", format!("dynamictp.executors: {items}"));
    list("[{ threadPoolName: a }, { threadPoolName: a }]").fails(&["[1]", "`a`", "named twice"]);
    list("[{ corePoolSize: 1 }]").fails(&["has no `threadPoolName`"]);
    list("[{ threadPoolNmae: a }]").fails(&["has no `threadPoolName`", "[0].threadPoolNmae`"]);
    list("{ a: { corePoolSize: 1 } }").fails(&["must be a list"]);
}

#[test]
fn secrets_are_never_printed() {
    let file = |text: &str| check("a.yml", format!("dynamictp:\n  {text}"));
    file("platforms: [{ platform: ding, secret: hush, urlKey: hush }]").hides("hush").warns(&[]);
    file("platforms: [{ sign: hush }]").fails(&["platforms[0].sign"]).hides("hush");
    file("platforms: [hush]").fails(&["platforms[0]"]).hides("hush");
    file("secrte: hush").hides("hush").warns(&["secrte"]);
    file("platforms: [{ platform: ding, urlKey: k, sign: hush }]").hides("hush").warns(&["sign"]);
    file("platforms: [{ platform: ding, urlKey: '@hush@' }]").hides("hush").warns(&["Maven token"]);
    file("platforms: [{ platform: ding, webhook: hush }]").hides("hush").warns(&["its URL"]);
    file("secret: 'hush").fails(&["not valid YAML"]).hides("hush");
    check("a.toml", "secret = 'hush' x").fails(&["line 1"]).hides("hush");
    check("a.json", r#"{"secret": "hush" x}"#).fails(&["line 1"]).hides("hush");
}

#[test]
fn an_unknown_key_is_one_warning_however_many_pools_have_it() {
    let file = "
        dynamictp.executors:
        - { threadPoolName: a, corePoolSzie: 2, queueCapacity: 7 }
        - { threadPoolName: b, corePoolSzie: 3 }";
    check("a.yml", file).has("a", json!({ "core_threads": 1, "queue_capacity": 7 })).warns(&[
        "`dynamictp.executors[0].corePoolSzie` (set to `2`) is not a known key, and is ignored; \
         the nearest is `corePoolSize`",
    ]);
    let beside = "dynamictp.executors[0].threadPoolName=a\ndynamictp.executors.corePoolSize=4";
    check("a.properties", beside).has("a", json!({ "core_threads": 1 })).warns(&["executors.core"]);
}

#[test]
fn a_flood_of_unknown_keys_is_cut_short() {
    let keys: String =
        (0..500).map(|n| format!("dynamictp.k{n}=1\ndynamictp.k{n}Tp=1\n")).collect();
    let run = check("a.properties", keys);
    assert_eq!((run.code, run.err.lines().count()), (Some(0), 52));
    assert!(run.err.contains("450 more keys are not known") && run.err.contains("and 450 more"));
}

#[test]
fn eager_and_priority_build_their_own_queue() {
    for (kind, capacity) in [("common", 0), ("ordered", 0), ("eager", 70), ("priority", 70)] {
        pool(&format!("executorType: {kind}, queueType: SynchronousQueue, queueCapacity: 70"))
            .has("p#1", json!({ "queue_capacity": capacity }));
    }
    pool("executorType: eager, queueType: OwnQueue")
        .has("p#1", json!({ "queue_capacity": 1024 }))
        .warns(&[]);
    pool("queueType: OwnQueue").fails(&["queueType"]);
    pool("queueType: SynchronousQueue, queueCapacity: -1")
        .has("p#1", json!({ "queue_capacity": 0 }));
    pool("queueCapacity: -1").fails(&["queueCapacity", "0 or more"]);
}

#[test]
fn any_other_executor_type_is_common() {
    let common = json!({ "growth": "queue-first" });
    pool("executorType: eagre").has("p#1", common.clone()).warns(&["value is `eager`"]);
    pool("executorType: virtual").has("p#1", common).warns(&["`async`"]);
    pool("executorType: '${UNSET}'").fails(&["`UNSET` is not set"]);
}

#[test]
fn a_negative_timeout_is_off() {
    let file = "
        dynamictp:
          globalExecutorProps: { runTimeout: 50, queueTimeout: 50 }
          executors: [{ threadPoolName: a, runTimeout: -5, queueTimeout: '-1', awaitTerminationSeconds: -1 }]";
    let run = check("a.yml", file);
    run.has("a", json!({ "run_timeout_ms": null, "queue_timeout_ms": null }));
    assert_eq!(run.clean()["shutdown_timeout_ms"], 30_000);
}

#[test]
fn the_newer_prefix_wins_a_pool_that_both_have() {
    let file = "
        spring.dynamic.tp.executors: [{ threadPoolName: a, queueCapacity: 1 }, { threadPoolName: b }]
        dynamictp.executors: [{ threadPoolName: a, queueCapacity: 2 }]";
    let run = check("a.yml", file);
    run.has("a", json!({ "queue_capacity": 2 })).has("b", json!({ "queue_capacity": 1024 }));
    run.warns(&["`spring.dynamic.tp.executors[0]` is ignored"]);
}
