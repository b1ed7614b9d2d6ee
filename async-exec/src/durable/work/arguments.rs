//! Reading a stored call's arguments, which another release of the program may have written.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Mutex;

use async_exec_runtime::integration::{lock, log, remote};

use super::consumer::Body;
use crate::durable::format::envelope::Envelope;
use crate::durable::function::{BodyError, Durable, Shown, Stored, Work};

/// Any program can store calls, so the names that are remembered are bounded in number and length.
const MAX_NAMES: usize = 32;
const MAX_NAME_CHARS: usize = 64;

/// The unknown arguments that each function has warned of.
static WARNED: Mutex<BTreeMap<&str, BTreeSet<String>>> = Mutex::new(BTreeMap::new());

/// Gives the body with its arguments, and those that reports show.
///
/// An argument that cannot be read is always worth retrying, because a newer worker may read it.
/// The function's `when` has no say, as it judges only the body's errors.
pub fn open(
    function: &Durable,
    body: &Body,
    envelope: &Envelope,
) -> Result<(Work, Shown), BodyError> {
    let mut stored = Stored { envelope, known: Vec::new(), shown: Shown::default() };
    let work = (body.open)(&mut stored)
        .map_err(|text| BodyError { cause: remote::failed(text), is_worth_retrying: true })?;
    for name in envelope.argument_names().filter(|name| !stored.known.contains(name)) {
        warn_once(function, name);
    }
    Ok((work, stored.shown))
}

fn warn_once(function: &Durable, name: &str) {
    let name = String::from_iter(name.chars().take(MAX_NAME_CHARS));
    let mut warned = lock(&WARNED);
    let names = warned.entry(function.name).or_default();
    let is_new = names.len() < MAX_NAMES && names.insert(name.clone());
    drop(warned);
    if is_new {
        let line = format!(
            "a stored call of {function} has the argument {name:?}, which the function does not \
             know, so it is ignored. If the argument is new, upgrade this worker"
        );
        log::enqueue(line.len(), move || log::warn(&line));
    }
}
