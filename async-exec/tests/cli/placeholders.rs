use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::spring::{POOL, core};
use crate::tool::{check, check_with};

#[test]
fn placeholders_read_variables_then_keys_then_their_default() {
    let with = |variables: &[_], value| {
        let file = format!("app.size=3\napp.loop=${{app.loop}}\n{POOL}.core-size={value}");
        check_with(variables, "a.properties", file)
    };
    assert_eq!(core(&with(&[], "${N:5}")), 5);
    assert_eq!(core(&with(&[("N", "6")], "1${N:5}")), 16);
    assert_eq!(core(&with(&[], "${N:${app.size}}")), 3);
    assert_eq!(core(&with(&[("APP_SIZE", "4")], "${app.size}")), 4);
    with(&[], "${N}").fails(&["core-size", "`N` is not set"]);
    with(&[], "${N:5").fails(&["never closed"]);
    with(&[], "${app.loop}").fails(&["without end"]);
    with(&[("N", "x")], "${N}").fails(&["`x`, from `${N}`"]);
    with(&[("DB_PASSWORD", "hunter2")], "${DB_PASSWORD}").fails(&["whole number"]).hides("hunter2");
}

#[test]
fn placeholders_that_multiply_are_refused() {
    let level = |n| format!("k{n}={}\n", format!("${{k{}:}}", n + 1).repeat(9));
    let file: String = (0..14).map(level).collect();
    check("a.properties", format!("{file}{POOL}.core-size=${{k0}}")).fails(&["placeholders"]);
}

#[test]
fn only_a_canonical_name_matches_loosely_in_javas_sections() {
    let with = |variables: &[_], value| {
        let keys = "app: { workerCount: 9, sizes: [3, 4] }\nworker-count: 7";
        check_with(variables, "a.yml", format!("{keys}\n{POOL}.core-size: {value}"))
    };
    for (value, expected) in [
        ("${WORKER_COUNT:2}", 2),
        ("${workerCount:2}", 2),
        ("${app.worker_count:2}", 2),
        ("${app.worker-count:2}", 9),
        ("${app.workercount:2}", 9),
        ("${app.workerCount:2}", 9),
        ("${app.sizes[1]:2}", 4),
    ] {
        with(&[], value).has("taskExecutor", json!({ "core_threads": expected })).warns(&[]);
    }
    for (variable, value, expected) in [
        ("A_MAXSIZE", "${a.max-size:2}", 6),
        ("A_MAX_SIZE", "${a.max-size:2}", 6),
        ("A_MAXSIZE", "${a.maxSize:2}", 6),
        ("A_MAX_SIZE", "${a.maxSize:2}", 2),
        ("MAXSIZE", "${MAX_SIZE:2}", 2),
    ] {
        assert_eq!(core(&with(&[(variable, "6")], value)), expected, "{variable} for {value}");
    }
    let no_default = with(&[], "${WORKER_COUNT}");
    no_default.has("taskExecutor", json!({ "core_threads": 7 })).warns(&["Spell both alike"]);
}

#[test]
fn any_name_matches_loosely_in_our_sections() {
    check("a.yml", "app.worker-count: 9\nexecutors.p.core-threads: ${app.workerCount:2}")
        .has("p", json!({ "core_threads": 9 }));
}

#[test]
fn a_thread_name_keeps_a_placeholder_that_nothing_fills() {
    let prefix = |value| {
        check(
            "a.yml",
            format!("app: shop\nnone:\nspring.task.execution.thread-name-prefix: {value}"),
        )
    };
    let named = |prefix| json!({ "thread_name_prefix": prefix });
    prefix("${app}-${zone}-")
        .has("taskExecutor", named("shop-${zone}-"))
        .warns(&["`zone` is not set"]);
    prefix("a${none}-").has("taskExecutor", named("a-")).warns(&[]);
    check("a.yml", "executors.p.thread-name-prefix: ${zone}").fails(&["`zone` is not set"]);
}

#[test]
fn random_placeholders_keep_to_their_form() {
    let pools = |value| {
        let pool = |n| format!("- {{ threadPoolName: p{n}, threadNamePrefix: '{value}' }}\n");
        let file = format!("dynamictp.executors:\n{}", (0..200).map(pool).collect::<String>());
        let report = check("a.yml", file).clean();
        let prefix = |pool: &Value| {
            pool["thread_name_prefix"].as_str().unwrap().trim_end_matches('-').to_owned()
        };
        report["executors"].as_object().unwrap().values().map(prefix).collect::<BTreeSet<_>>()
    };
    assert_eq!(Vec::from_iter(pools("${random.int(3)}")), ["0", "1", "2"]);
    assert_eq!(Vec::from_iter(pools("${random.long[7,9]}")), ["7", "8"]);
    assert!(pools("${random.int}").iter().all(|n| n.parse::<i32>().is_ok()));
    assert!(pools("${random.value}").iter().all(|hex| hex.len() == 32));
    let uuids = pools("${random.uuid}");
    assert_eq!(uuids.len(), 200);
    assert!(uuids.iter().all(|uuid| uuid.split('-').map(str::len).eq([8, 4, 4, 4, 12])));
    check("a.yml", format!("{POOL}.core-size: ${{random.int(0)}}")).fails(&["random.int(0)"]);
}

#[test]
fn a_global_placeholder_counts_once_against_the_limit() {
    let file = |pools, own| {
        let pool = |n| format!("  - {{ threadPoolName: p{n}, {own} }}\n");
        let global = "globalExecutorProps: { queueCapacity: '${app.queue}', notifyItems: [{ type: reject, count: '${N:2}' }] }";
        let pools: String = (0..pools).map(pool).collect();
        check("a.yml", format!("app.queue: 77\ndynamictp:\n  {global}\n  executors:\n{pools}"))
    };
    file(2000, "").has("p1999", json!({ "queue_capacity": 77 })).warns(&[]);
    file(998, "corePoolSize: '${N:1}'").warns(&[]);
    file(999, "corePoolSize: '${N:1}'").fails(&["1,000 placeholders"]);
}

#[test]
fn a_very_long_name_is_simply_not_set() {
    let name = "a.".repeat(30_000);
    let file = json!({ &name: 1, POOL: { "core-size": format!("${{{name}:2}}") } });
    assert_eq!(core(&check("a.json", file.to_string())), 2);
}
