//! Where dynamic-tp's alarms go, and what becomes of faults in them.

use serde_json::json;

use crate::monitoring::alarms;
use crate::tool::{Run, check};

const PLATFORMS: &str = "[{ platform: lark, platformId: l, urlKey: k }, { platform: wechat, platformId: w, urlKey: k }]";

fn file(platforms: &str, global: &str, own: &str) -> Run {
    let file = format!(
        "dynamictp:
           platforms: {platforms}
           globalExecutorProps: {{ {global} }}
           executors: [{{ threadPoolName: a, {own} }}]"
    );
    check("a.yml", file)
}

/// The alarm of one kind, without its pool and its kind.
#[track_caller]
fn alarm(run: &Run, kind: &str) -> String {
    let (all, start) = (alarms(&run.report()), format!("a {kind} "));
    let found: Vec<_> = all.iter().filter_map(|alarm| alarm.strip_prefix(&start)).collect();
    assert_eq!((all.len(), found.len()), (6, 1), "{all:?}");
    found[0].into()
}

#[test]
fn global_items_and_platforms_reach_a_pool_whose_own_lists_are_empty() {
    let global = "platformIds: [w], notifyItems: [{ type: reject, count: 4 }, { type: change, platformIds: l }]";
    for own in ["", "platformIds: [], notifyItems: []", "platformIds: '', notifyItems: ~"] {
        let run = file(PLATFORMS, global, own);
        run.warns(&[]);
        assert_eq!(alarm(&run, "reject"), "true 4 120000 120000 [wechat[1]]");
        assert_eq!(alarm(&run, "change"), "true 1 0 0 [lark[0]]");
    }
    let own_platform = file(PLATFORMS, global, "platformIds: [l]");
    assert_eq!(alarm(&own_platform, "reject"), "true 4 120000 120000 [lark[0]]");
    let own_items = file(PLATFORMS, global, "notifyItems: [{ type: liveness }]");
    assert_eq!(alarm(&own_items, "reject"), "true 1 120000 120000 [wechat[1]]");
}

#[test]
fn alarms_for_a_platform_that_we_lack_go_to_the_log_alone() {
    let mixed = "[{ platform: lark, platformId: l, urlKey: k }, { platform: sms, platformId: s }]";
    for (platforms, own, to) in [
        (mixed, "platformIds: [s]", "[(log)]"),
        (mixed, "platformIds: [gone]", "[(log)]"),
        (mixed, "platformIds: [l], notifyItems: [{ type: change, platformIds: [s] }]", "[(log)]"),
        ("[{ platform: sms }]", "", "[(log)]"),
        (mixed, "platformIds: [s, l, l]", "[lark[0]]"),
        (mixed, "", "[]"),
    ] {
        let run = file(platforms, "", own);
        assert_eq!(alarm(&run, "change"), format!("true 1 0 0 {to}"), "{own}");
        assert_eq!(
            run.report()["monitor"]["sinks"]["(log)"] == json!({ "type": "log" }),
            to == "[(log)]"
        );
    }
}

#[test]
fn a_platform_that_cannot_be_reached_does_not_stop_the_pools() {
    for (platform, cause) in [
        ("platform: ding, urlKey: '${UNSET}'", "`UNSET` is not set"),
        ("platform: ding, urlKey: k, secret: '${UNSET}'", "`UNSET` is not set"),
        ("platform: ding, webhook: fill me in", "its URL"),
        ("platform: ding", "no `urlKey`"),
        ("urlKey: k", "none of the platforms"),
    ] {
        let run = file(&format!("[{{ platformId: 1, {platform} }}]"), "", "platformIds: 1");
        run.warns(&[cause]);
        assert_eq!(alarm(&run, "change"), "true 1 0 0 [(log)]");
    }
    file("[{ platform: ding, urlKey: k, timeout: -1, secret: '' }]", "", "").warns(&[]);
}

#[test]
fn a_fault_in_an_item_does_not_stop_the_pools() {
    let default = "true 70 0 120000 []";
    for (items, cause, expected) in [
        ("{ type: pin_timeout }", "`pin_timeout`", default),
        ("{ threshold: 5 }", "has no `type`", default),
        ("{ type: capacity, treshold: 5 }", "nearest is `threshold`", default),
        ("{ type: capacity, threshold: 80%, interval: 9 }", "`80%`", "true 70 0 9000 []"),
        ("{ type: capacity, threshold: 101 }", "never fires", "false 100 0 120000 []"),
        (
            "{ type: capacity, threshold: 5 }, { type: CAPACITY }",
            "first item",
            "true 5 0 120000 []",
        ),
    ] {
        let run = file(PLATFORMS, "", &format!("notifyItems: [{items}]"));
        run.warns(&[cause]);
        assert_eq!(alarm(&run, "capacity"), expected);
    }
    let negative =
        file(PLATFORMS, "", "notifyItems: [{ type: capacity, threshold: -1, count: -1 }]");
    assert_eq!(alarm(&negative, "capacity"), default);
}

#[test]
fn an_interval_of_zero_is_the_default() {
    let run = check("a.yml", "dynamictp: { monitorInterval: 0, collectorTypes: logging }");
    run.warns(&["monitorInterval"]);
    assert_eq!(run.report()["monitor"]["log_every_ms"], 5000);
}
