use serde_json::json;

use crate::spring::{POOL, core};
use crate::tool::{check, check_with};

const ON: &str = "spring.config.activate.on-profile";

#[test]
fn a_document_counts_only_for_an_active_profile() {
    let on = "spring.config.activate.on-profile";
    let file = format!(
        "{POOL}: {{ core-size: 1, queue-capacity: 11 }}\nspring.profiles.group.live: [prod, eu]\n\
         ---\n{on}: prod\n{POOL}.core-size: 2\n\
         ---\n{on}: 'prod & (eu | us) & !dev'\n{POOL}.core-size: 3\n\
         ---\nspring.profiles: old, older\n{POOL}.core-size: 4\n\
         ---\n{on}: broken\n{POOL}.nonsense: ${{UNSET}}\n\
         ---\nspring.config.activate.on-cloud-platform: kubernetes\n{POOL}.core-size: 5\n---\n"
    );
    let cases = [("", 1), ("prod", 2), ("prod,us", 3), ("live", 3), ("live,dev", 2), ("older", 4)];
    for (active, expected) in cases {
        check_with(&[("SPRING_PROFILES_ACTIVE", active)], "a.yml", &file)
            .has("taskExecutor", json!({ "core_threads": expected, "queue_capacity": 11 }));
    }
    assert_eq!(core(&check_with(&[("KUBERNETES_SERVICE_HOST", "h")], "a.yml", &file)), 5);

    let file = format!("{POOL}.core-size=1\n#---\n{on}=prod\n{POOL}.core-size=2");
    assert_eq!(core(&check("a.properties", &file)), 1);
    assert_eq!(core(&check("a.properties", format!("spring.profiles.active=prod\n{file}"))), 2);
    check("a.properties", file.replace("prod", "a & b | c")).fails(&["on-profile", "a & b | c"]);
}

#[test]
fn included_profiles_add_up_and_active_ones_are_replaced() {
    let with = |variables: &[_], key| {
        let file = format!(
            "spring.profiles.{key}: [a]\n{POOL}.core-size: 1\n---\nspring.profiles.{key}: b\n\
             ---\n{ON}: a & b\n{POOL}.core-size: 2\n---\n{ON}: a & b & c\n{POOL}.core-size: 3"
        );
        core(&check_with(variables, "a.yml", file))
    };
    assert_eq!(with(&[], "include"), 2);
    assert_eq!(with(&[("SPRING_PROFILES_INCLUDE", "c")], "include"), 3);
    assert_eq!(with(&[], "active"), 1);
    assert_eq!(
        with(&[("SPRING_PROFILES_ACTIVE_0", "a"), ("SPRING_PROFILES_ACTIVE_1", "b")], "active"),
        2
    );
    assert_eq!(with(&[("SPRING_PROFILES_GROUP_B", "a,c")], "active"), 3);
}

#[test]
fn before_boot_2_4_a_profile_may_include_others() {
    let file = format!(
        "{POOL}.core-size: 1\n---\nspring.profiles: big\n{POOL}.core-size: 2\n\
         ---\nspring.profiles: prod\nspring.profiles.include: [big]"
    );
    for (active, expected) in [("dev", 1), ("prod", 2)] {
        let run = check_with(&[("SPRING_PROFILES_ACTIVE", active)], "a.yml", &file);
        run.has("taskExecutor", json!({ "core_threads": expected })).warns(&[]);
    }
    let link = |n| format!("---\nspring.profiles: p{n}\nspring.profiles.include: p{}\n", n + 1);
    let chain: String = (0..40).map(link).collect();
    check("a.yml", format!("spring.profiles.active: p0\n{chain}")).fails(&["32 deep"]);
}

#[test]
fn a_group_may_have_dots_in_its_name() {
    for group in ["group.eu.west", "group[eu.west]"] {
        let file = format!(
            "spring.profiles.active=eu.west\nspring.profiles.{group}=big\n#---\n{ON}=big\n{POOL}.core-size=2"
        );
        assert_eq!(core(&check("a.properties", file)), 2);
    }
}

#[test]
fn a_profile_that_the_build_should_fill_in_is_a_warning() {
    let file = |active| {
        format!(
            "spring.profiles.active: {active}\n{POOL}.core-size: 1\n---\n{ON}: live\n{POOL}.core-size: 2"
        )
    };
    for (active, cause) in [("@env@", "Maven token"), ("${env}", "`env` is not set")] {
        check("a.yml", file(active))
            .has("taskExecutor", json!({ "core_threads": 1 }))
            .warns(&[cause]);
        check_with(&[("SPRING_PROFILES_ACTIVE", "live")], "a.yml", file(active))
            .has("taskExecutor", json!({ "core_threads": 2 }))
            .warns(&[]);
    }
    check("a.yml", format!("spring.profiles.active: @env@\n{POOL}.core-size: 1")).warns(&[]);
}

#[test]
fn a_cloud_platform_is_detected_or_forced() {
    let file = format!(
        "{POOL}.core-size: 1\n---\nspring.config.activate.on-cloud-platform: CLOUD_FOUNDRY\n\
         spring.profiles.include: big\n---\n{ON}: big\n{POOL}.core-size: 2"
    );
    let with = |variables: &[_]| core(&check_with(variables, "a.yml", &file));
    assert_eq!(with(&[]), 1);
    assert_eq!(with(&[("VCAP_SERVICES", "{}")]), 2);
    assert_eq!(with(&[("VCAP_SERVICES", "{}"), ("SPRING_MAIN_CLOUD_PLATFORM", "none")]), 1);
    assert_eq!(
        core(&check("a.yml", format!("spring.main.cloud-platform: cloud-foundry\n{file}"))),
        2
    );
}
