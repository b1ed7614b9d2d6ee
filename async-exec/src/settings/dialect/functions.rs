//! The section `functions`, whose keys are named after the attributes' options.

use std::time::Duration;

use async_exec_runtime::integration::{FunctionSettings, Plan, Rate, RetrySettings};

use crate::Error;
use crate::settings::keys::{BareNumber, Key, Section, spelling};
use crate::settings::syntax::quoted;

/// Each name is matched against every annotated function.
const MOST: usize = 10_000;

pub(super) fn read(key: Key<'_>, plan: &mut Plan) -> Result<(), Error> {
    let functions = key.named()?;
    if functions.len() > MOST {
        return Err(key.fault("has more than 10,000 functions"));
    }
    for (name, key) in functions {
        if name.trim().is_empty() || name.contains(char::is_control) {
            return Err(key.fault(&format!(
                "names the function {}, which is not a path. Write a name such as `Mailer::send`",
                quoted(name)
            )));
        }
        let mut section = Section::open(key)?;
        let settings = read_function(&mut section)?;
        section.finish()?;
        plan.functions.insert(name.into(), settings);
    }
    Ok(())
}

/// The section, unless it is the application's: other tools have one of this name too.
pub(super) fn at_top_level<'a>(root: &Key<'a>) -> Option<Key<'a>> {
    let key = root.at("functions");
    let (known, unknown) = count_keys(&key);
    if known > 0 && unknown > 0 {
        key.warn(
            "has keys that are not ours, so all of it is left to the application. If it is ours, \
             move it under `async-exec`",
        );
    }
    (known > 0 && unknown == 0).then_some(key)
}

pub(super) fn is_ours(key: &Key<'_>) -> bool {
    matches!(count_keys(key), (1.., 0))
}

/// How many of the keys below its functions are ours, or typos for ours, and how many are not.
fn count_keys(key: &Key<'_>) -> (usize, usize) {
    let ours = Section::keys_of(key, read_function);
    let is_known = |name: &&str| {
        let is_near = |known: &&str| {
            name.len() <= 2 * known.len()
                && spelling::distance(name, known) <= (known.len() / 5).clamp(1, 2)
        };
        ours.iter().any(is_near)
    };
    let functions = key.named().unwrap_or_default();
    let names: Vec<_> = functions.iter().flat_map(|(_, function)| function.names()).collect();
    let known = names.iter().copied().filter(is_known).count();
    // No other tool names a function by a Rust path.
    let has_path = functions.iter().any(|(name, _)| name.contains("::"));
    if has_path { (names.len().max(1), 0) } else { (known, names.len() - known) }
}

fn read_function(section: &mut Section<'_>) -> Result<FunctionSettings, Error> {
    Ok(FunctionSettings {
        priority: section.key("priority").parsed("a whole number", |word| word.parse().ok())?,
        limit: section.key("limit").limit(1)?,
        rate: section.key("rate").parsed(Rate::FORM, Rate::parse)?,
        max_waiting: section.key("max-waiting").limit(0)?,
        delay: section.key("delay").duration(BareNumber::Refused)?,
        timeout: nonzero(section.key("timeout"))?,
        retry: read_retry(section.key("retry"))?,
        fixed_rate: nonzero(section.key("fixed-rate"))?,
        fixed_delay: nonzero(section.key("fixed-delay"))?,
        initial_delay: section.key("initial-delay").duration(BareNumber::Refused)?,
        cron: section.key("cron").word()?,
        zone: section.key("zone").word()?,
    })
}

fn read_retry(key: Key<'_>) -> Result<RetrySettings, Error> {
    let attempts = |word: &str| word.parse().ok().filter(|&attempts| attempts > 0);
    let multiplier = |word: &str| word.parse().ok().filter(|x| (1.0..f64::INFINITY).contains(x));
    let mut section = Section::open(key)?;
    let retry = RetrySettings {
        attempts: section.key("attempts").parsed("a whole number, at least 1", attempts)?,
        delay: section.key("delay").duration(BareNumber::Refused)?,
        multiplier: section.key("multiplier").parsed("a number, at least 1", multiplier)?,
        max_delay: section.key("max-delay").duration(BareNumber::Refused)?,
        timeout: nonzero(section.key("timeout"))?,
    };
    section.finish().map(|()| retry)
}

fn nonzero(key: Key<'_>) -> Result<Option<Duration>, Error> {
    match key.duration(BareNumber::Refused)? {
        Some(Duration::ZERO) => Err(key.bad("it must be longer than zero")),
        duration => Ok(duration),
    }
}
