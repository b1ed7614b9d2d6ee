//! What the keys mean. One file may use several dialects, for different pools.

#[cfg_attr(not(feature = "alarms"), path = "alarms/absent.rs")]
mod alarms;
mod dynamic_tp;
mod functions;
mod monitoring;
mod native;
mod profile_expression;
mod profiles;
mod reading;
mod sections;
mod spring;
mod variables;

pub(super) use reading::Reading;

use super::keys::{Context, Environment, Key, Warnings};
use super::syntax::Node;
use crate::Error;

/// Reads whatever is ours in the documents of a file, whose parser gave `parser_warnings`.
pub(super) fn read_file(
    documents: &[Node],
    parser_warnings: Vec<String>,
) -> Result<Reading, Error> {
    let (environment, warnings) = (Environment::capture(), Warnings::default());
    parser_warnings.into_iter().for_each(|line| warnings.add(line));
    let documents = profiles::active(documents, &environment, &warnings)?;
    read(&documents, &environment, warnings, sections::read)
}

/// Reads our section alone.
pub(super) fn read_section(section: Node) -> Result<Reading, Error> {
    read(&[section], &Environment::capture(), Warnings::default(), |context, reading| {
        native::read_whole(Key::root(context), reading)
    })
}

fn read(
    documents: &[Node],
    environment: &Environment,
    warnings: Warnings,
    sections: impl for<'a> FnOnce(&'a Context<'a>, &mut Reading) -> Result<(), Error>,
) -> Result<Reading, Error> {
    let mut reading = Reading::default();
    sections(&Context::new(documents, environment, &warnings), &mut reading)?;
    variables::read(environment, &warnings, &mut reading.plan)?;
    reading.warnings = warnings.into_lines();
    Ok(reading)
}
