use serde_json::json;

use crate::tool::{check, check_with};

#[test]
fn every_plain_setting_has_a_key() {
    let file = r#"
        default = "disk"
        shutdown-timeout = "1m 5s"
        [executors.disk]
        core-threads = 3
        max-threads = 9
        queue-capacity = "unbounded"
        growth = "threads-first"
        keep-alive = "never"
        allow-core-timeout = true
        prestart = true
        rejection-policy = { block = "1.5s" }
        max-in-flight = 70
        stack-size = "512KiB"
        thread-name-prefix = "d"
        run-timeout = "2s"
        queue-timeout = "250ms"
    "#;
    let disk = json!({
        "aliases": [], "core_threads": 3, "max_threads": 9, "queue_capacity": null,
        "growth": "threads-first", "keep_alive_ms": null, "allow_core_timeout": true,
        "prestart": true, "rejection_policy": { "block_ms": 1500 }, "max_in_flight": 70,
        "stack_size": 524_288, "thread_name_prefix": "d", "run_timeout_ms": 2000,
        "queue_timeout_ms": 250,
    });
    assert_eq!(
        check("a.toml", file).clean(),
        json!({
            "default": "disk", "shutdown_timeout_ms": 65_000, "executors": { "disk": disk },
            "monitor": { "log_every_ms": null, "alarms": [], "sinks": {} },
        })
    );
}

#[test]
fn an_own_runtime_and_the_settings_of_functions_are_shown() {
    let file = r#"
        executors.disk.runtime = "own"
        functions."Mailer::send" = { rate = "50/s", retry = { delay = "1s" } }
    "#;
    let report = check("a.toml", file).clean();
    assert_eq!(report["executors"]["disk"]["runtime"], "own");
    let send = json!({ "rate": "50/s", "retry.delay": "1s" });
    assert_eq!(report["functions"], json!({ "Mailer::send": send }));
}

#[test]
fn the_settings_for_overload_are_shown() {
    let file = "executors.disk = { max-queue-wait = '2s', low-priority = true, auto-size = true }";
    let expected = json!({ "max_queue_wait_ms": 2000, "low_priority": true, "auto_size": true, "max_threads": 512 });
    check("a.toml", file).has("disk", expected);
}

#[test]
fn what_is_not_set_follows_from_the_rest() {
    let expected = json!({
        "max_threads": 5, "queue_capacity": 1 << 20, "keep_alive_ms": 60_000,
        "max_in_flight": (1 << 20) + 5, "rejection_policy": "abort", "thread_name_prefix": "a.b-",
    });
    check("a.toml", "executors.'a.b'.core-threads = 5").has("a.b", expected.clone());
    check("a.properties", "executors[a.b].core-threads=5").has("a.b", expected);
}

#[test]
fn each_policy_has_a_word() {
    for policy in ["abort", "caller-runs", "discard", "discard-oldest", "new-thread"] {
        check("a.properties", format!("executors.p.rejection-policy={policy}"))
            .has("p", json!({ "rejection_policy": policy }));
    }
    for block in ["=block 2s", ".block=PT2S"] {
        check("a.properties", format!("executors.p.rejection-policy{block}"))
            .has("p", json!({ "rejection_policy": { "block_ms": 2000 } }));
    }
}

#[test]
fn a_mistake_gives_the_file_the_key_the_value_and_the_cure() {
    let mistakes: [(&str, &[&str]); 14] = [
        ("core-treads = 7", &["`executors.p.core-treads`", "`7`", "nearest is `core-threads`"]),
        ("queue = 7", &["nearest is `queue-capacity`"]),
        ("growth = 'thread-frist'", &["p.growth` is `thread-frist`", "value is `threads-first`"]),
        ("core-threads = -1", &["`-1`", "0 or more"]),
        ("core-threads = '1.000'", &["`1.000`", "whole number"]),
        ("core-threads = '99999999999999999999'", &["whole number"]),
        ("core-threads = [1]", &["must be one value"]),
        ("max-threads = 0", &["`0`", "1 or more"]),
        ("keep-alive = 60", &["`60`", "with its unit"]),
        ("rejection-policy = 'block'", &["for how long"]),
        ("queue-size = 7", &["nearest is `queue-capacity`"]),
        ("queue-time-limit = 7", &["nearest is `queue-timeout`"]),
        ("core-threads = 1\ncoreThreads = 2", &["is set twice"]),
        ("core-threads = 5\nmax-threads = 4", &["pool `p`", "(4) is less than", "(5)"]),
    ];
    for (lines, parts) in mistakes {
        check("a.toml", format!("[executors.p]\n{lines}")).fails(&["error: a.toml: "]).fails(parts);
    }
    check("a.json", r#"{"executors":{"p":{"queue_capacity":null}}}"#).fails(&["has no value"]);
}

#[test]
fn a_typo_in_a_section_name_is_not_taken_for_another_section() {
    check("a.toml", "[executor.p]\ncore-threads = 1").fails(&["nearest is `executors`"]);
    check("a.toml", "defualt = 'p'\n[executors.p]").fails(&["nearest is `default`"]);
    check("a.toml", "port = 80\n[executors.p]").fails(&["`port`", "under `async-exec`"]);
    check("a.toml", "shutdown-timout = '5s'").fails(&["nearest is `shutdown-timeout`"]);
    check("a.toml", "[async-exce.executors.p]").fails(&["nearest is `async-exec`"]);
    check("a.yml", "spring.task.executon.pool.core-size: 1").fails(&["nearest is `execution`"]);
}

#[test]
fn a_pool_named_twice_is_an_error() {
    check("a.toml", "[executors.p]\n[executors.p]").fails(&["line 2", "`p`", "twice"]);
    check("a.json", r#"{"executors":{"p":{},"p":{}}}"#).fails(&["`executors.p` is named twice"]);
    check("a.yml", "executors:\n  p:\n    prestart: no\n  p:\n").fails(&["named twice"]);
    check("a.yml", "async-exec.executors.taskExecutor: {}\nspring.task.execution: {}")
        .fails(&["`taskExecutor`", "named twice"]);
}

#[test]
fn other_sections_are_left_alone_with_their_placeholders() {
    let foreign = "[db]\nurl = '${UNSET}'\nsince = 2020-01-01\n[defaults]\nx = 1\n";
    for ours in ["[executors.p]", "[async_exec.executors.p]"] {
        let run = check("a.toml", format!("{foreign}{ours}\ncore-threads = 3"));
        run.has("p", json!({ "core_threads": 3 })).warns(&[]);
    }
    check("a.toml", foreign).warns(&["nothing in it concerns pools"]);
    check("a.toml", "[async-exec]\n[executors.p]").warns(&["move it under `async-exec`"]);
}

#[test]
fn a_default_that_the_file_lacks_may_be_the_programs() {
    check("a.toml", "default = 'dsik'\n[executors.disk]").warns(&["nearest here is `disk`"]);
}

#[test]
fn variables_override_the_file() {
    let variables = [
        ("ASYNC_EXEC_EXECUTORS_MAIL_OUT_CORE_THREADS", "6"),
        ("ASYNC_EXEC_EXECUTORS_MAILOUT_REJECTIONPOLICY", "block 1s"),
        ("ASYNC_EXEC_SHUTDOWN_TIMEOUT", "7s"),
        ("ASYNC_EXEC_DEFAULT", "mail-out"),
    ];
    let file = "shutdown-timeout = '1s'\n[executors.mail-out]\ncore-threads = 1\nprestart = true";
    let run = check_with(&variables, "a.toml", file);
    let policy = json!({ "block_ms": 1000 });
    run.has("mail-out", json!({ "core_threads": 6, "prestart": true, "rejection_policy": policy }));
    assert_eq!(run.clean()["shutdown_timeout_ms"], 7000);
    assert_eq!(run.clean()["default"], "mail-out");

    let with = |name, value| check_with(&[(name, value)], "a.toml", file);
    with("ASYNC_EXEC_EXECUTORS_A_CORE_THREDS", "1").fails(&["ASYNC_EXEC_EXECUTORS_A_CORE_THREADS"]);
    with("ASYNC_EXEC_EXECUTORS_A_PRESTART", "2").fails(&["EXECUTORS_A_PRESTART`", "`2`"]);
    with("ASYNC_EXEC_SHUTDOWN_TIMEOUT", "soon").fails(&["`ASYNC_EXEC_SHUTDOWN_TIMEOUT` is `soon`"]);
    with("ASYNC_EXEC_EXECUTORS_MIAL_PRESTART", "no").warns(&["`mial`"]);
}

#[test]
fn users_text_cannot_forge_a_line() {
    let run = check("a.json", r#"{"executors":{"p":{"x\n\u001b[2J":"y\nerror: forged"}}}"#);
    run.fails(&["\\n"]).hides("\x1b");
    assert_eq!(run.err.lines().count(), 1);
    check("a.json", r#"{"executors":{"p\n":{}}}"#).fails(&["control character"]);
    check("a.json", r#"{"executors":{"":{}}}"#).fails(&["blank"]);
}

#[test]
fn threads_sets_core_and_maximum() {
    let both = |n: usize| json!({ "core_threads": n, "max_threads": n });
    check("a.toml", "executors.a.threads = 7").has("a", both(7));
    check("a.toml", "executors.a = { threads = 7, max-threads = 7 }").has("a", both(7));
    check("a.toml", "executors.a.threads = 0").fails(&["threads", "1 or more"]);
    for key in ["core-threads", "max-threads"] {
        let file = format!("executors.a = {{ threads = 7, {key} = 8 }}");
        check("a.toml", file).fails(&[key, "contradicts `threads` (7)", "remove one"]);
    }
}

#[test]
fn threads_is_a_variable_too() {
    let (threads, max) = ("ASYNC_EXEC_EXECUTORS_A_THREADS", "ASYNC_EXEC_EXECUTORS_A_MAX_THREADS");
    let sized = |core: usize, max: usize| json!({ "core_threads": core, "max_threads": max });
    let run = |variables: &[_]| check_with(variables, "a.toml", "executors.a.threads = 2");
    run(&[(threads, "5")]).has("a", sized(5, 5));
    run(&[(max, "5")]).has("a", sized(2, 5));
    run(&[(threads, "5"), (max, "6")]).fails(&[threads, max, "contradicts"]);
    run(&[("ASYNC_EXEC_EXECUTORS_A_MAC_THREADS", "5")]).fails(&["the nearest is", max]);
    let tax = [("ASYNC_EXEC_EXECUTORS_SALES_TAX_THREADS", "5")];
    check_with(&tax, "a.toml", "[executors.sales-tax]").has("sales-tax", sized(5, 5));
}
