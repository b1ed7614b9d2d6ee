//! Which sections of a file concern pools, and in which dialect. The others are the application's.

use std::collections::BTreeSet;

use async_exec_runtime::integration::{error, loose};

use super::reading::Reading;
use super::{dynamic_tp, functions, monitoring, native, spring};
use crate::Error;
use crate::settings::keys::{Context, Key, spelling};

const OURS: &str = "async-exec";
const SPRING: &str = "spring.task.execution";
const DYNAMIC_TP: &str = "dynamictp";
const OLD_DYNAMIC_TP: &str = "spring.dynamic.tp";
const LEFT_ALONE: &str = "is left to the application. If it is ours, move it under `async-exec`";

pub(super) fn read<'a>(context: &'a Context<'a>, reading: &mut Reading) -> Result<(), Error> {
    let root = Key::root(context);
    spring::warn_of_virtual_threads(&root.clone().java().overridden_by(""));
    let is_hippo4j = warn_of_hippo4j(&root);
    let is_found = read_prefixed(&root, reading)? || read_top_level(&root, reading)?;
    if !root.at(SPRING).is_present() {
        warn_of_spring_variables(context);
    }
    let spring_keys = ["pool", "shutdown", "thread-name-prefix"];
    let dynamic_tp_keys = ["executors", "globalExecutorProps"];
    for (path, keys) in [(SPRING, &spring_keys[..]), (DYNAMIC_TP, &dynamic_tp_keys)] {
        // A section with a similar name and none of the keys is simply someone else's.
        let typo = typo_for(&root, path)
            .filter(|(typo, _)| keys.iter().any(|key| typo.at(key).is_present()));
        match typo {
            Some((typo, name)) if is_found => typo.warn_unknown(&[name]),
            Some((typo, name)) => return Err(typo.unknown(&format!("the nearest is `{name}`"))),
            None => {}
        }
    }
    if !is_found && !is_hippo4j {
        context.warnings.add(format!(
            "nothing in it concerns pools: it has no `executors`, `{OURS}`, `{SPRING}` or \
             `{DYNAMIC_TP}`, or only for a profile that is not active"
        ));
    }
    Ok(())
}

/// Reads the sections that have a prefix, and tells whether there are any.
fn read_prefixed(root: &Key<'_>, reading: &mut Reading) -> Result<bool, Error> {
    let present = |path| Some(root.at(path)).filter(Key::is_present);
    let java = |path| present(path).map(|section| section.java().overridden_by(path));
    let sections = [java(SPRING), java(OLD_DYNAMIC_TP), java(DYNAMIC_TP), present(OURS)];
    let is_found = sections.iter().any(Option::is_some);
    let [spring, old_dynamic_tp, dynamic_tp, ours] = sections;
    if let Some(section) = spring {
        spring::read(section, reading)?;
    }
    if let Some(section) = old_dynamic_tp {
        // A file may serve two versions of dynamic-tp, each of which reads only its own prefix.
        let superseded = dynamic_tp.as_ref().map(dynamic_tp::pool_names).unwrap_or_default();
        dynamic_tp::read(section, &superseded, reading)?;
    }
    if let Some(section) = dynamic_tp {
        dynamic_tp::read(section, &BTreeSet::new(), reading)?;
    }
    if let Some(section) = ours {
        native::read_whole(section, reading)?;
    } else if let Some((typo, name)) = typo_for(root, OURS) {
        return Err(typo.unknown(&format!("the nearest is `{name}`")));
    }
    if is_found {
        let monitor = Some(root.at("monitor")).filter(monitoring::is_ours);
        let functions = Some(root.at("functions")).filter(functions::is_ours);
        let beside = [monitor, functions, present("executors")];
        beside.into_iter().flatten().for_each(|key| key.warn(LEFT_ALONE));
    }
    Ok(is_found)
}

/// Reads the keys that have no prefix, and tells whether there are any. Sections beside ours are
/// someone else's, and plain values are ours.
fn read_top_level(root: &Key<'_>, reading: &mut Reading) -> Result<bool, Error> {
    let (executors, is_java_application) = (root.at("executors"), root.at("spring").is_present());
    let has_global = root.at("globalExecutorProps").is_present();
    if has_global || executors.is_list() && (!is_java_application || has_named_pool(&executors)) {
        let section = root.clone().java().overridden_by(DYNAMIC_TP);
        return dynamic_tp::read(section, &BTreeSet::new(), reading).map(|()| true);
    }
    let lookalikes = root.fields(|name| is_typo(name, "executors", 2));
    // Java applications often bind a section `executor` to a class of their own.
    if is_java_application && !lookalikes.is_empty() && !lookalikes.iter().any(has_our_pool) {
        lookalikes.iter().for_each(|key| key.warn(LEFT_ALONE));
        return Ok(false);
    }
    let values = root.value_names();
    let monitor = Some(root.at("monitor")).filter(monitoring::is_ours);
    let functions = functions::at_top_level(root);
    let is_our_value =
        |name: &&str| is_typo(name, "default", 1) || is_typo(name, "shutdown-timeout", 2);
    let has_section = monitor.is_some() || functions.is_some() || !lookalikes.is_empty();
    if !has_section && !values.iter().any(is_our_value) {
        return Ok(false);
    }
    let is_foreign = |name: &str| !values.contains(name) && !is_typo(name, "executors", 2);
    let advise =
        |cause| error(format!("{cause}. If it is the application's, move our keys under `{OURS}`"));
    native::read(root.clone(), reading)?.finish_but(is_foreign).map_err(advise)?;
    if let Some(key) = monitor {
        monitoring::read_native(key.demanding_values(), reading)?;
    }
    if let Some(key) = functions {
        functions::read(key.demanding_values(), &mut reading.plan).map_err(advise)?;
    }
    Ok(true)
}

fn has_named_pool(list: &Key<'_>) -> bool {
    let is_named = |item: &Key<'_>| item.at("threadPoolName").is_present();
    list.items().is_ok_and(|items| items.is_empty() || items.iter().any(is_named))
}

/// Whether a pool in `section` has one of our own words for its size, or only keys of ours.
fn has_our_pool(section: &Key<'_>) -> bool {
    let is_ours = |pool: &Key<'_>| {
        let is_size =
            |name| ["core-threads", "max-threads"].iter().any(|key| is_typo(name, key, 1));
        pool.names().any(is_size) || native::has_only_pool_keys(pool)
    };
    section.is_blank()
        || section.named().is_ok_and(|pools| pools.iter().any(|(_, pool)| is_ours(pool)))
}

/// If there is no section at `path`, one whose last name is a typo for it, and the right name.
fn typo_for<'a>(root: &Key<'a>, path: &'static str) -> Option<(Key<'a>, &'static str)> {
    let (parent, last) = match path.rsplit_once('.') {
        Some((parent, last)) => (root.at(parent), last),
        None => (root.clone(), path),
    };
    if parent.at_name(last).is_present() {
        return None;
    }
    let typo = parent.names().find(|name| is_typo(name, last, 1))?;
    Some((parent.at_name(typo), last))
}

fn is_typo(written: &str, valid: &str, most: usize) -> bool {
    written.len().abs_diff(valid.len()) <= most + 2 && spelling::distance(written, valid) <= most
}

/// Tells whether the file has Hippo4j's section.
fn warn_of_hippo4j(root: &Key<'_>) -> bool {
    let section = root.at("spring.dynamic.thread-pool");
    if section.is_present() {
        section.warn(&format!(
            "is ignored, because Hippo4j's keys are not supported. Write its pools under `{OURS}` \
             or `{DYNAMIC_TP}`"
        ));
    }
    section.is_present()
}

/// Java would read these with no section in the file. Here that would add a pool, and so change the
/// default executor of a program that never asked for Spring's keys.
fn warn_of_spring_variables(context: &Context<'_>) {
    let prefix = loose(SPRING);
    if context.environment.iter().any(|(name, _)| loose(name).starts_with(&prefix)) {
        context.warnings.add(format!(
            "the variables `SPRING_TASK_EXECUTION_…` are ignored, because the file has no \
             `{SPRING}`. Add that section, which may be empty"
        ));
    }
}
