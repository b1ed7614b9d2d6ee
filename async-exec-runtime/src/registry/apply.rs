//! Putting a new plan in force, for all pools or for none.
//!
//! No lock spans the steps, because resizing a pool runs users' code. The plan changes in one
//! step, and each pool then follows whichever plan is the latest.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::plan::{self, Plan, Planned, loose};
use super::slot::Slot;
use super::{drain, near_miss, table};
use crate::base::error::{Error, error};
use crate::base::log;
use crate::pool::Overlay;

/// When a plan arrives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Occasion {
    /// At start-up, which is too early to run factories. `start()` checks what they give.
    First,
    /// While the program runs. The pools that it names are built, so that all can be checked.
    Change,
}

/// Puts `plan` in force, and logs what that changes under the name `origin`.
pub(crate) fn apply(origin: &str, plan: &Plan, occasion: Occasion) -> Result<(), Error> {
    let notes = loop {
        if let Some(notes) = attempt(plan, occasion).map_err(|error| error.context(origin))? {
            break notes;
        }
    };
    notes.warnings.iter().for_each(|warning| log::warn(&format!("{origin}: {warning}")));
    notes.changes.iter().for_each(|change| log::info(&format!("{origin}: {change}")));
    Ok(())
}

#[derive(Default)]
struct Notes {
    warnings: Vec<String>,
    changes: Vec<String>,
}

/// `None` if another plan came between.
fn attempt(plan: &Plan, occasion: Occasion) -> Result<Option<Notes>, Error> {
    let (old, slots) = (plan::current(), table::slots());
    let new = Arc::new(with_registered_names(plan, &slots)?);
    if occasion == Occasion::Change {
        let is_named = |plan: &Plan, name: &str| {
            plan.pools.contains_key(name) || !plan.overlay(name).values.is_empty()
        };
        let named = slots.iter().filter(|s| is_named(&old, &s.name) || is_named(&new, &s.name));
        // A factory that fails is reported by the calls that need it.
        named.for_each(|slot| drop(table::resolve(&slot.name)));
    }
    check(&old, &new, &slots, occasion)?;
    if !plan::replace(&old, &new) {
        return Ok(None);
    }
    match follow_all() {
        Ok(changes) => Ok(Some(describe(&old, &new, &slots, changes))),
        // Someone has reconfigured a pool since the check.
        Err(error) => {
            plan::replace(&new, &old);
            follow_all().and(Err(error))
        }
    }
}

/// Renames each pool that the code has under another name.
fn with_registered_names(plan: &Plan, slots: &[Arc<Slot>]) -> Result<Plan, Error> {
    let in_code = slots.iter().filter(|slot| !slot.is_planned());
    let holders: BTreeMap<_, _> =
        in_code.flat_map(|slot| slot.names().map(|name| (name, &slot.name))).collect();
    let (mut pools, mut written) = (BTreeMap::new(), BTreeMap::new());
    for (name, pool) in &plan.pools {
        let mut names = std::iter::once(name).chain(&pool.aliases);
        let holder = names.find_map(|name| holders.get(&**name).copied());
        let is_free = |alias: &&String| holder.is_none() && !plan.pools.contains_key(*alias);
        let aliases = pool.aliases.iter().filter(is_free).cloned().collect();
        let registered = holder.unwrap_or(name);
        if let Some(first) = written.insert(registered, name) {
            return Err(one_pool(first, name));
        }
        pools.insert(registered.clone(), Planned { aliases, overlay: pool.overlay.clone() });
    }
    Ok(Plan { pools, ..plan.clone() })
}

fn one_pool(first: &str, second: &str) -> Error {
    error(format!("`{first}` and `{second}` are the same pool. Keep the settings of one"))
}

fn check(old: &Plan, new: &Plan, slots: &[Arc<Slot>], occasion: Occasion) -> Result<(), Error> {
    let by_name: BTreeMap<_, _> = slots.iter().map(|slot| (&slot.name, slot)).collect();
    for name in new.pools.keys() {
        let overlay = new.overlay(name);
        match by_name.get(name) {
            Some(slot) if slot.built().is_some() => {}
            // Until the factory has run, only the file's own values can be classified.
            Some(slot) if !slot.is_planned() => {
                Overlay { values: overlay.values, ..Overlay::default() }.effective(name)?;
            }
            _ => drop(overlay.effective(name)?),
        }
    }
    let mut sized: Vec<(&str, _)> = Vec::new();
    for slot in slots.iter().filter(|s| !s.is_planned() || new.pools.contains_key(&s.name)) {
        let Some(executor) = slot.built() else { continue };
        new.check(executor)?;
        // Only the code can register one pool twice.
        let is_sized = !slot.is_planned() && new.pools.contains_key(&slot.name);
        if let Some(pool) = executor.as_pool().filter(|_| is_sized) {
            if let Some((first, _)) = sized.iter().find(|(_, other)| pool.is_same_pool(other)) {
                return Err(one_pool(first, &slot.name));
            }
            sized.push((&slot.name, pool.clone()));
        }
    }
    let is_news = occasion == Occasion::First || old.default != new.default;
    new.default.as_deref().filter(|_| is_news).map_or(Ok(()), |name| {
        let planned = new.pools.iter().flat_map(|(name, pool)| pool.aliases.iter().chain([name]));
        let registered = slots.iter().flat_map(|slot| slot.names());
        let known: Vec<_> = planned.map(String::as_str).chain(registered).collect();
        if known.contains(&name) {
            return Ok(());
        }
        Err(error(format!(
            "`default` is `{name}`, but no executor has that name; {}. Correct it, or add the pool",
            table::closest(name, known)
        )))
    })
}

/// Brings every executor up to date, and says what changed.
fn follow_all() -> Result<Vec<String>, Error> {
    let mut notes = Vec::new();
    for slot in table::slots() {
        let Some(executor) = slot.built() else { continue };
        let changes = plan::follow(executor, slot.is_planned())?;
        notes.extend((!changes.is_empty()).then(|| format!("pool `{}`: {changes}", slot.name)));
    }
    for slot in table::adopt_plan() {
        // The settings are sound, so this is a refused thread, and the next call tries again.
        match slot.executor() {
            Ok(_) => notes.push(format!("pool `{}` is new", slot.name)),
            Err(error) => log::warn(&error.to_string()),
        }
    }
    Ok(notes)
}

fn describe(old: &Plan, new: &Plan, slots: &[Arc<Slot>], mut changes: Vec<String>) -> Notes {
    let mut warnings = Vec::new();
    let is_removed = |name| old.pools.contains_key(name) && !new.pools.contains_key(name);
    for slot in slots.iter().filter(|slot| is_removed(&slot.name)) {
        let fate = match (slot.is_planned(), slot.built()) {
            (false, _) => "It keeps running, with the settings of the code",
            (true, Some(_)) => "It keeps running as it is, until the guard drops",
            (true, None) => continue,
        };
        warnings.push(format!("pool `{}` is no longer in the settings. {fate}", slot.name));
    }
    let in_code = || slots.iter().filter(|slot| !slot.is_planned()).flat_map(|slot| slot.names());
    let added = new.pools.keys().filter(|name| !old.pools.contains_key(*name));
    warnings.extend(added.filter_map(|name| near_miss::warning(name, in_code())));
    let names = slots.iter().map(|slot| &slot.name).chain(new.pools.keys());
    let names: Vec<_> = names.map(|name| loose(name)).collect();
    let is_stray = |name: &&String| !old.variables.contains_key(*name) && !names.contains(name);
    warnings.extend(new.variables.keys().filter(is_stray).map(|name| {
        format!(
            "the environment sizes a pool `{name}`, which does not exist. That has no effect \
             unless one is registered later"
        )
    }));
    // At start-up there is no earlier value to tell of.
    if slots.iter().any(|slot| slot.built().is_some()) {
        let default = |plan: &Plan| plan.default.clone().unwrap_or_else(|| "the code's".into());
        let timeout = |plan: &Plan| format!("{:?}", drain::timeout_under(plan));
        let pairs = [
            ("default", default(old), default(new)),
            ("shutdown_timeout", timeout(old), timeout(new)),
        ];
        let changed = pairs.into_iter().filter(|(_, old, new)| old != new);
        changes.extend(changed.map(|(key, old, new)| format!("{key}: {old} -> {new}")));
    }
    Notes { warnings, changes }
}
