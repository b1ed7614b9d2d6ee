//! Telling a misspelt pool in the settings from a new one.

use super::plan::loose;
use super::table;
use crate::base::log;

/// For an executor that the code has registered after the settings were applied.
pub(super) fn warn_of_registered(name: &str) {
    for slot in table::slots().iter().filter(|slot| slot.is_planned()) {
        warning(&slot.name, [name]).inspect(|warning| log::warn(warning));
    }
}

/// A warning, if the settings create the pool `planned` but probably mean one of `in_code`.
pub(super) fn warning<'a>(
    planned: &str,
    in_code: impl IntoIterator<Item = &'a str>,
) -> Option<String> {
    let near = in_code.into_iter().filter_map(|name| Some((distance(planned, name)?, name)));
    let (_, meant) = near.min().filter(|&(_, name)| name != planned)?;
    Some(format!(
        "the settings create a pool `{planned}`, and the code has `{meant}`, which they do not \
         change. If that one is meant, correct the name"
    ))
}

/// How many slips apart two names are, if they are few enough for the names' length.
fn distance(first: &str, second: &str) -> Option<usize> {
    if first == second {
        return Some(0);
    }
    let (first, second) = (loose(first), loose(second));
    let stem = |name: &str| name.replace(|c: char| c.is_ascii_digit(), "");
    // Such as `shard-1` and `shard-2`.
    if first != second && stem(&first) == stem(&second) {
        return None;
    }
    let allowed = match first.chars().count().max(second.chars().count()) {
        0..=2 => 0,
        3..=8 => 1,
        _ => 2,
    };
    let slips = strsim::osa_distance(&first, &second);
    (slips <= allowed).then_some(slips + 1)
}
