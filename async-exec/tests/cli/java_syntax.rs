//! What Java's parsers accept beyond the formats' own rules.

use serde_json::json;

use crate::spring::{POOL, core};
use crate::tool::check;

fn prefix(foreign: &str, value: &str) -> String {
    let run =
        check("a.yml", format!("{foreign}\nexecutors:\n  p:\n    thread-name-prefix: {value}\n"));
    run.clean()["executors"]["p"]["thread_name_prefix"].as_str().unwrap().into()
}

#[test]
fn a_maven_token_may_stand_anywhere() {
    for foreign in [
        "a:\n  b: @artifact.id@.jar",
        "a:\n- @one@\n- @two@/@three@",
        "a: [@one@, { b: @two@ }]",
        "a:\n  @key@: 1\n  'b c':   @é@ # note",
        "a:\n  b:\n    @next.line@",
    ] {
        assert_eq!(prefix(foreign, "x"), "x", "{foreign}");
    }
    check("a.yml", "a: @alone").fails(&["line 1", "not valid YAML"]);
    check("a.yml", "a: @b@\nc: d: e").fails(&["line 2", "not valid YAML"]);
}

#[test]
fn a_maven_token_in_a_setting_is_named() {
    check("a.yml", format!("{POOL}.core-size: @threads@")).fails(&["`@threads@`", "Maven token"]);
    check("a.yml", "spring.task.execution.thread-name-prefix: @name@-")
        .has("taskExecutor", json!({ "thread_name_prefix": "@name@-" }))
        .warns(&["Maven token"]);
}

#[test]
fn a_yaml_comment_needs_no_blank_after_a_quote_or_a_bracket() {
    for foreign in ["a: {b: \"é\"}#c", "a: [1]#c", "a:\n- 'x'#it's", "a: [#c\n  1,#c\n  2]"] {
        assert_eq!(prefix(foreign, "'x'#c"), "x", "{foreign}");
    }
}

#[test]
fn repairs_change_no_value() {
    let foreign = "a: [@token@]#c";
    for (written, value) in [
        ("a,#b", "a,#b"),
        ("a]#b'#c #d", "a]#b'#c"),
        ("\"a,#b: @c@\"#d", "a,#b: @c@"),
        ("'a''#b'", "a'#b"),
        ("|-\n      k: @v@ [x]#y", "k: @v@ [x]#y"),
    ] {
        assert_eq!(prefix(foreign, written), value);
    }
}

#[test]
fn a_document_without_keys_is_passed_over() {
    let run = check("a.yml", format!("{POOL}.core-size: 3\n---\nThe end"));
    run.has("taskExecutor", json!({ "core_threads": 3 })).warns(&["a single value"]);
}

#[test]
fn joined_files_may_each_have_a_byte_order_mark() {
    for name in ["a.yml", "a.properties"] {
        assert_eq!(core(&check(name, format!("\u{FEFF}a: 1\n\u{FEFF}{POOL}.core-size: 3"))), 3);
    }
}

#[test]
fn dashes_beside_a_comment_are_a_comment() {
    // A new document would replace the list.
    let pools = |between| {
        let pool = |n| format!("dynamictp.executors[{n}].threadPoolName=p{n}");
        let report = check("a.properties", format!("{}\n{between}\n{}", pool(0), pool(1))).clean();
        report["executors"].as_object().unwrap().len()
    };
    for banner in [
        "#---\n# b\n#---",
        "# a\n#---",
        "!---\n! b",
        "# a\n#---\n#---",
        "#---\n\n# b",
        " #---",
        "#----",
    ] {
        assert_eq!(pools(banner), 2, "{banner}");
    }
    for separator in ["#---", "!--- ", "# a\n\n#---", "! a\n#---", "#---\n\n#---"] {
        assert_eq!(pools(separator), 1, "{separator}");
    }
}

#[test]
fn a_condition_under_a_banner_is_a_warning() {
    let file = |between| {
        let condition = "spring.config.activate.on-profile=live";
        check(
            "a.properties",
            format!("{POOL}.core-size=1\n{between}\n{condition}\n{POOL}.core-size=2"),
        )
    };
    file("#---\n# Live").warns(&["line 2 starts no document", "nothing in it concerns pools"]);
    file("#---\n\n# Live").has("taskExecutor", json!({ "core_threads": 1 })).warns(&[]);
}

#[test]
fn empty_brackets_mark_a_list_in_properties() {
    let file = format!(
        "spring.profiles.active[]=a, b\n#---\nspring.config.activate.on-profile=a & b\n{POOL}.core-size=2"
    );
    assert_eq!(core(&check("a.properties", file)), 2);
}
