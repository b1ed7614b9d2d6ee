//! The text of a recent unseen failure of each function, for the console.

use std::collections::BTreeMap;
use std::panic::Location;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use super::cause::ErrorKind;
use super::errors::Failure;
use crate::base::sync::lock;
use crate::base::unwind::catch;

const AT_MOST_EVERY: Duration = Duration::from_secs(1);
const CHARACTERS: usize = 300;

type Key = (&'static str, Option<&'static Location<'static>>);

static LATEST: Mutex<BTreeMap<Key, (Instant, String)>> = Mutex::new(BTreeMap::new());

pub(super) fn note(Failure { origin, cause }: &Failure) {
    let key = (origin.function.name(), origin.function.location());
    let is_due = || lock(&LATEST).get(&key).is_none_or(|(at, _)| at.elapsed() >= AT_MOST_EVERY);
    // An error's `Display` is user code. If it panics, the handler will say so.
    if matches!(cause.kind(), ErrorKind::Panicked | ErrorKind::Failed)
        && is_due()
        && let Ok(text) = catch(|| format!("{cause:#}").chars().take(CHARACTERS).collect())
    {
        lock(&LATEST).insert(key, (Instant::now(), text));
    }
}

/// Of the function with this name and location.
pub fn latest_failure(name: &str, location: Option<&'static Location<'static>>) -> Option<String> {
    let latest: &BTreeMap<(&str, _), _> = &lock(&LATEST);
    latest.get(&(name, location)).map(|(_, text)| text.clone())
}
