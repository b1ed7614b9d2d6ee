use serde_json::json;

use crate::tool::{Run, check, check_with};

pub const POOL: &str = "spring.task.execution.pool";

pub fn core(run: &Run) -> u64 {
    run.report()["executors"]["taskExecutor"]["core_threads"].as_u64().unwrap()
}

#[test]
fn boots_defaults_apply() {
    let run = check("a.yml", "spring:\n  task:\n    execution:\n      pool:\n        core-size:");
    let expected = json!({
        "aliases": ["applicationTaskExecutor"], "core_threads": 8, "max_threads": null,
        "queue_capacity": null, "keep_alive_ms": 60_000, "allow_core_timeout": true,
        "thread_name_prefix": "task-",
    });
    assert_eq!(run.has("taskExecutor", expected).clean()["default"], "taskExecutor");
}

#[test]
fn every_key_is_read_however_it_is_spelled() {
    let file = "
        spring.task:
          execution.pool.coreSize: 2
          execution:
            pool: { max_size: '7', QUEUE-CAPACITY: -1, keep-alive: 1500 }
            pool.allow-core-thread-timeout: off
            thread-name-prefix: 007
            shutdown: { await-termination: true, await-termination-period: 2M }
          scheduling.pool.size: 3";
    let run = check("a.yml", file);
    let expected = json!({
        "core_threads": 2, "max_threads": 7, "queue_capacity": 0, "keep_alive_ms": 1500,
        "allow_core_timeout": false, "thread_name_prefix": "007",
    });
    assert_eq!(run.has("taskExecutor", expected).clean()["shutdown_timeout_ms"], 120_000);
}

#[test]
fn what_has_no_effect_or_is_unknown_is_a_warning() {
    let file = format!("{POOL}.max-size=20\nspring.task.execution.simple.concurrency-limit=3");
    check("a.properties", file).warns(&["execution.simple`", "never reached"]);
    let run = check("a.properties", format!("{POOL}.cor-size=2\nspring.task.execution.zeal=1"));
    let typo =
        "cor-size` (set to `2`) is not a known key, and is ignored; the nearest is `core-size`";
    run.has("taskExecutor", json!({ "core_threads": 8 })).warns(&[typo, "execution.zeal`"]);
}

#[test]
fn boots_variables_and_ours_override_the_file() {
    let file = format!("{POOL}.core-size=1");
    for name in [
        "SPRING_TASK_EXECUTION_POOL_CORESIZE",
        "SPRING_TASK_EXECUTION_POOL_CORE_SIZE",
        "ASYNC_EXEC_EXECUTORS_TASK_EXECUTOR_CORE_THREADS",
    ] {
        assert_eq!(core(&check_with(&[(name, "9")], "a.properties", &file)), 9, "{name}");
    }
}

#[test]
fn boots_variables_are_not_ignored_silently() {
    let variables = [("SPRING_TASK_EXECUTION_POOL_CORESIZE", "9")];
    check_with(&variables, "a.yml", "executors.p: {}").warns(&["Add that section"]);
    assert_eq!(core(&check_with(&variables, "a.yml", "spring.task.execution:")), 9);
}

#[test]
fn of_two_spellings_the_canonical_one_counts_or_else_the_first() {
    let cases = [
        (["coreSize=2", "core-size=3"], 3),
        (["core-size=3", "core_size=2"], 3),
        (["core_size=4", "coreSize=5"], 4),
        (["coreSize=5", "core_size=4"], 5),
    ];
    for (lines, expected) in cases {
        let run = check("a.properties", lines.map(|line| format!("{POOL}.{line}\n")).concat());
        run.has("taskExecutor", json!({ "core_threads": expected })).warns(&["set twice"]);
    }
    let nested_and_dotted = format!("{POOL}: {{ core-size: 2 }}\n{POOL}.core-size: 3");
    assert_eq!(core(&check("a.yml", nested_and_dotted)), 3);
    check("a.yml", format!("{POOL}: {{ core-size: 2, core-size: 3 }}")).fails(&["set twice"]);
}

#[test]
fn a_key_may_have_both_a_value_and_keys() {
    let file = format!("{POOL}=main\n{POOL}.core-size=3\n{POOL}.core-size.note=x");
    let run = check("a.properties", file);
    run.has("taskExecutor", json!({ "core_threads": 3 })).warns(&["value beside its keys"]);
    check("a.properties", format!("{POOL}=main")).fails(&["must be a section"]);
}

#[test]
fn numbers_are_read_as_java_reads_them() {
    let yaml = |number| check("a.yml", format!("n: 012\n{POOL}.queue-capacity: {number}"));
    let has = |run: &Run, n: u32| _ = run.has("taskExecutor", json!({ "queue_capacity": n }));
    let plain = [
        ("0x1F", 31),
        ("0b101", 5),
        ("1_000", 1000),
        ("1e3", 1000),
        ("2.5e2", 250),
        ("8.", 8),
        ("8.00", 8),
        ("07", 7),
        ("09", 9),
        ("'012'", 12),
        ("'#ff'", 255),
        ("1 000", 1000),
        ("${UNSET:012}", 12),
    ];
    for (number, expected) in plain {
        let run = yaml(number);
        has(&run, expected);
        run.warns(&[]);
    }
    let surprising = [
        ("012", 10, "octal"),
        ("${n}", 10, "octal"),
        ("1:30", 90, "sixties"),
        ("8.7", 8, "point"),
        ("1.000", 1, "point"),
    ];
    for (number, expected, cause) in surprising {
        let run = yaml(number);
        has(&run, expected);
        run.warns(&[cause]);
    }
    for number in ["1,000", "'1e3'", "0x", "0x-1", "1:60", ".inf", "1e99"] {
        yaml(number).fails(&["whole number"]);
    }
    has(&check("a.properties", format!("{POOL}.queue-capacity=012")), 12);
    has(&check("a.properties", format!("{POOL}.queue-capacity=0X10")), 16);
    check("a.yml", "executors.p.core-threads: 012")
        .has("p", json!({ "core_threads": 12 }))
        .warns(&[]);
}

#[test]
fn durations_are_read_as_java_reads_them() {
    for (duration, millis) in [("60_000", 60_000), ("0x10", 16), ("PT1,5S", 1500)] {
        check("a.yml", format!("{POOL}.keep-alive: {duration}"))
            .has("taskExecutor", json!({ "keep_alive_ms": millis }));
    }
    check("a.yml", format!("{POOL}.keep-alive: -1s")).fails(&["keep-alive"]);
    let period = |text| {
        check("a.yml", format!("spring.task.execution.shutdown.await-termination-period: {text}"))
    };
    for negative in ["-1", "-5s", "-PT5S", "PT-5S"] {
        assert_eq!(period(negative).clean()["shutdown_timeout_ms"], 30_000);
    }
    period("-soon").fails(&["a duration"]);
}

#[test]
fn an_empty_setting_is_a_warning() {
    for value in ["", "${UNSET:}", "${BLANK}"] {
        let run =
            check_with(&[("BLANK", " ")], "a.properties", format!("{POOL}.core-size={value}"));
        run.has("taskExecutor", json!({ "core_threads": 8 })).warns(&["it is empty"]);
    }
    let pool = "dynamictp.executors[0].threadPoolName=a\ndynamictp.executors[0].queueCapacity=";
    check("a.properties", pool).has("a", json!({ "queue_capacity": 1024 })).warns(&["it is empty"]);
}

#[test]
fn virtual_threads_are_a_warning() {
    let file = |value| format!("spring.threads.virtual.enabled={value}\n{POOL}.core-size=3");
    check("a.properties", file("TRUE")).warns(&["no virtual threads"]);
    for value in ["false", "maybe", "${UNSET}"] {
        check("a.properties", file(value)).warns(&[]);
    }
    check_with(&[("SPRING_THREADS_VIRTUAL_ENABLED", "true")], "a.properties", file("false"))
        .warns(&["no virtual threads"]);
}

#[test]
fn hippo4j_is_named_as_unsupported() {
    let file = "spring.dynamic.thread-pool: { enable: true, item-id: shop }";
    check("a.yml", file).warns(&["Hippo4j's keys are not supported"]);
}

#[test]
fn a_java_applications_own_sections_are_left_alone() {
    let with =
        |section| check("a.yml", format!("spring.application.name: shop\ndebug: true\n{section}"));
    for section in [
        "executor: { core-pool-size: 5, name: '${UNSET}' }",
        "executors: { mail: { core-pool-size: 5, queue-capacity: 9 } }",
        "executors: [{ name: mail, size: 5 }]",
    ] {
        let run = with(section);
        run.warns(&["is left to the application", "nothing in it concerns pools"]);
        assert_eq!(run.report()["executors"], json!({}));
    }
    with("dynamic-ip: { host: a }").warns(&["nothing in it concerns pools"]);
    with("spring.task.execution: {}\ndynamictps.executors: []").warns(&["nearest is `dynamictp`"]);

    let ours = |section| check("a.yml", format!("spring.profiles.active: dev\n{section}"));
    ours("executors.p.queue-capacity: 5").has("p", json!({ "queue_capacity": 5 })).warns(&[]);
    ours("executors.p.queue-capacity: many").fails(&["whole number"]);
    ours("executors.p: { core-threads: 1, zeal: 1 }").fails(&["zeal"]);
    ours("executor.p.core-threads: 1").fails(&["nearest is `executors`"]);
}
