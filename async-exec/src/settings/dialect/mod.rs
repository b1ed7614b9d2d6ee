//! What the keys mean. One file may use several dialects, for different pools.

#[cfg_attr(not(feature = "alarms"), path = "alarms/absent.rs")]
mod alarms;
mod dynamic_tp;
mod monitoring;
mod native;
mod profiles;
mod reading;
mod spring;
mod variables;

pub(super) use reading::Reading;

use async_exec_runtime::integration::error;

use super::keys::{Context, Environment, Key, spelling};
use super::syntax::Node;
use crate::Error;

const OURS: &str = "async-exec";
const SPRING: &str = "spring.task.execution";
const DYNAMIC_TP: [&str; 2] = ["spring.dynamic.tp", "dynamictp"];

/// Reads whatever is ours in the documents of a file.
pub(super) fn read_file(documents: &[Node]) -> Result<Reading, Error> {
    let environment = Environment::capture();
    let documents = profiles::active(documents, &environment)?;
    read(&documents, &environment, find_sections)
}

/// Reads our section alone.
pub(super) fn read_section(section: Node) -> Result<Reading, Error> {
    read(&[section], &Environment::capture(), |context, reading| {
        native::read_whole(context.root(), reading)
    })
}

fn read(
    documents: &[Node],
    environment: &Environment,
    sections: impl for<'a> FnOnce(&'a Context<'a>, &mut Reading) -> Result<(), Error>,
) -> Result<Reading, Error> {
    let (context, mut reading) = (Context::new(documents, environment), Reading::default());
    sections(&context, &mut reading)?;
    variables::read(environment, &mut reading.plan)?;
    reading.warnings = context.warnings();
    Ok(reading)
}

fn find_sections<'a>(context: &'a Context<'a>, reading: &mut Reading) -> Result<(), Error> {
    let (root, mut is_shared) = (context.root(), false);
    let mut find = |prefix| {
        let section = section(&root, prefix)?;
        is_shared |= section.is_some();
        Ok::<_, Error>(section)
    };
    if let Some(section) = find(SPRING)? {
        spring::read(section.overridden_by(SPRING), reading)?;
    }
    for prefix in DYNAMIC_TP {
        if let Some(section) = find(prefix)? {
            dynamic_tp::read(section.overridden_by(prefix), reading)?;
        }
    }
    if let Some(section) = find(OURS)? {
        native::read_whole(section, reading)?;
    }
    let executors = root.at("executors");
    if is_shared {
        let monitor = Some(root.at("monitor")).filter(monitoring::is_ours);
        for key in monitor.into_iter().chain(executors.is_present().then_some(executors)) {
            key.warn("is left to the application. If it is ours, move it under `async-exec`");
        }
        return Ok(());
    }
    if executors.is_list() || root.at("globalExecutorProps").is_present() {
        return dynamic_tp::read(root.overridden_by("dynamictp"), reading);
    }
    read_top_level(context, reading)
}

/// The section at `path`. A typo in its last name would silently make it someone else's.
fn section<'a>(root: &Key<'a>, path: &str) -> Result<Option<Key<'a>>, Error> {
    let section = root.at(path);
    if section.is_present() {
        return Ok(Some(section));
    }
    let (parent, last) = match path.rsplit_once('.') {
        Some((parent, last)) => (root.at(parent), last),
        None => (root.clone(), path),
    };
    let typo = parent.names().find(|name| last.len() > 4 && is_typo(name, last, 1));
    typo.map_or(Ok(None), |name| Err(parent.at(name).unknown(&format!("the nearest is `{last}`"))))
}

fn is_typo(written: &str, valid: &str, most: usize) -> bool {
    written.len().abs_diff(valid.len()) <= most + 2 && spelling::distance(written, valid) <= most
}

/// Our keys with no prefix. Sections beside them are someone else's, and plain values are ours.
fn read_top_level<'a>(context: &'a Context<'a>, reading: &mut Reading) -> Result<(), Error> {
    let root = context.root();
    let values = root.value_names();
    let monitor = Some(root.at("monitor")).filter(monitoring::is_ours);
    let is_ours = monitor.is_some()
        || root.names().any(|name| is_typo(name, "executors", 2))
        || values
            .iter()
            .any(|name| is_typo(name, "default", 1) || is_typo(name, "shutdown-timeout", 2));
    if !is_ours {
        let warning = format!(
            "nothing in it concerns pools: it has no `executors`, `{OURS}`, `{SPRING}` or \
             `dynamictp`, or only for a profile that is not active"
        );
        context.warn("", warning);
        return Ok(());
    }
    let is_foreign = |name: &str| !values.contains(name) && !is_typo(name, "executors", 2);
    native::read(root.clone(), reading)?.finish_but(is_foreign).map_err(|cause| {
        error(format!("{cause}. If it is the application's, move our keys under `{OURS}`"))
    })?;
    monitor.map_or(Ok(()), |key| monitoring::read_native(key.demanding_values(), reading))
}
