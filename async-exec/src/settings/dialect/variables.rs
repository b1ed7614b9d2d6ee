//! Our own keys as environment variables. They override a file of any dialect.

use async_exec_runtime::integration::{Plan, error, loose};

use super::native;
use crate::Error;
use crate::settings::keys::{Context, Environment, Key, Section, Warnings, spelling};
use crate::settings::syntax::{Node, quoted};

const PREFIX: &str = "ASYNC_EXEC_";
const POOL_PREFIX: &str = "ASYNC_EXEC_EXECUTORS_";
const THREADS: &str = "threads";

pub(super) fn read(
    environment: &Environment,
    warnings: &Warnings,
    plan: &mut Plan,
) -> Result<(), Error> {
    let nothing = Context::new(&[], environment, warnings);
    let shared = Key::root(&nothing).overridden_by(PREFIX);
    native::read_shared(&mut Section::open(shared)?, plan)?;

    let keys = Section::keys_of(&Key::root(&nothing), native::read_pool);
    let mut sizes = Vec::new();
    for (variable, value) in environment.iter() {
        let Some(rest) = variable.strip_prefix(POOL_PREFIX) else { continue };
        let (name, key) = split(variable, rest, &keys, plan)?;
        // Only this one variable, and the key that it stands for.
        let document = [Node::of_pairs([(key.into(), value.into())])];
        let context = Context::new(&document, environment, warnings);
        let values = native::read_pool(&mut Section::open(Key::root(&context))?)
            .map_err(|cause| error(format!("the variable {}: {cause}", quoted(variable))))?;
        if let Some(count) = values.core_threads.or(values.max_threads) {
            sizes.push(Size { variable, pool: loose(name), sets_both: key == THREADS, count });
        }
        let pool = plan.variables.entry(loose(name)).or_default();
        *pool = values.over(pool);
    }
    expect_agreement(&sizes)
}

/// A variable that sets a number of threads.
struct Size<'a> {
    variable: &'a str,
    pool: String,
    sets_both: bool,
    count: usize,
}

fn expect_agreement(sizes: &[Size<'_>]) -> Result<(), Error> {
    for both in sizes.iter().filter(|size| size.sets_both) {
        if let Some(other) = sizes.iter().find(|s| s.pool == both.pool && s.count != both.count) {
            return Err(error(format!(
                "the variable {} contradicts {}, which sets both the core and the maximum; unset \
                 one of the two",
                quoted(other.variable),
                quoted(both.variable)
            )));
        }
    }
    Ok(())
}

/// Parts `MAIL_OUT_CORE_THREADS` into a pool's name and one of `keys`.
fn split<'a>(
    variable: &str,
    rest: &'a str,
    keys: &[&'static str],
    plan: &Plan,
) -> Result<(&'a str, &'static str), Error> {
    let splits = rest.match_indices('_').map(|(at, _)| (&rest[..at], &rest[at + 1..]));
    let candidates = splits.flat_map(|(name, written)| {
        keys.iter().map(move |&key| (spelling::distance(written, key), name, key))
    });
    // `MAIL_COR_THREADS` is more likely a slip than the `threads` of a pool `mail-cor`.
    let is_slip =
        candidates.clone().any(|(distance, _, key)| distance <= 1 && key.ends_with("-threads"));
    let is_planned = |name| plan.pools.keys().any(|pool| loose(pool) == loose(name));
    let candidates =
        candidates.filter(|&(_, name, key)| key != THREADS || !is_slip || is_planned(name));
    let cure = match candidates.min_by_key(|&(distance, ..)| distance) {
        Some((0, name, key)) => return Ok((name, key)),
        Some((_, name, key)) => {
            let key = key.to_uppercase().replace('-', "_");
            format!("the nearest is {}", quoted(&format!("{POOL_PREFIX}{name}_{key}")))
        }
        None => format!("write `{POOL_PREFIX}`, the pool's name, `_` and the key"),
    };
    Err(error(format!("the variable {} names no known key; {cure}", quoted(variable))))
}
