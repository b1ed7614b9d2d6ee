//! Our own keys as environment variables. They override a file of any dialect.

use async_exec_runtime::integration::{Plan, error, loose};

use super::native;
use crate::Error;
use crate::settings::keys::{Context, Environment, Key, Section, Warnings, spelling};
use crate::settings::syntax::{Node, quoted};

const PREFIX: &str = "ASYNC_EXEC_";
const POOL_PREFIX: &str = "ASYNC_EXEC_EXECUTORS_";

pub(super) fn read(
    environment: &Environment,
    warnings: &Warnings,
    plan: &mut Plan,
) -> Result<(), Error> {
    let nothing = Context::new(&[], environment, warnings);
    let shared = Key::root(&nothing).overridden_by(PREFIX);
    native::read_shared(&mut Section::open(shared)?, plan)?;

    let mut blank = Section::open(Key::root(&nothing))?;
    native::read_pool(&mut blank)?;
    for (variable, value) in environment.iter() {
        let Some(rest) = variable.strip_prefix(POOL_PREFIX) else { continue };
        let (name, key) = split(variable, rest, blank.known())?;
        // Only this one variable, and the key that it stands for.
        let document = [Node::of_pairs([(key.into(), value.into())])];
        let context = Context::new(&document, environment, warnings);
        let values = native::read_pool(&mut Section::open(Key::root(&context))?)
            .map_err(|cause| error(format!("the variable {}: {cause}", quoted(variable))))?;
        let pool = plan.variables.entry(loose(name)).or_default();
        *pool = values.over(pool);
    }
    Ok(())
}

/// Parts `MAIL_OUT_CORE_THREADS` into a pool's name and one of `keys`.
fn split<'a>(
    variable: &str,
    rest: &'a str,
    keys: &[&'static str],
) -> Result<(&'a str, &'static str), Error> {
    let splits = rest.match_indices('_').map(|(at, _)| (&rest[..at], &rest[at + 1..]));
    let candidates = splits.flat_map(|(name, written)| {
        keys.iter().map(move |&key| (spelling::distance(written, key), name, key))
    });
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
