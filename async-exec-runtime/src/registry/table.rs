//! The registry's state, and the five steps of resolution.

use std::collections::BTreeSet;
use std::panic::Location;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard};

use super::declared::Declared;
use super::entry::{ExecutorRef, GUARD_DROPPED};
use super::plan;
use super::slot::{Slot, at};
use crate::adapters::ThreadPerTask;
use crate::base::error::{Error, error};
use crate::base::log;
use crate::base::sync::lock;
use crate::executor::Managed;
use crate::failure::{Cause, ErrorKind};
use crate::task::current;

const CONVENTIONAL_DEFAULT: &str = "taskExecutor";
const FALLBACK: &str = "thread-per-task";

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Open,
    Draining,
    Closed,
}

struct Table {
    phase: Phase,
    slots: Vec<Arc<Slot>>,
    default: Option<String>,
    /// The plan's, which beats the code's.
    planned_default: Option<String>,
    fallback: Option<ExecutorRef>,
    /// Pools of the plan whose name `register` has taken. They may still have tasks.
    displaced: Vec<ExecutorRef>,
    /// Whether `start()` has built the executors.
    is_started: bool,
}

static TABLE: LazyLock<Mutex<Table>> = LazyLock::new(|| {
    Mutex::new(Table {
        phase: Phase::Open,
        slots: declared(),
        default: None,
        planned_default: None,
        fallback: None,
        displaced: Vec::new(),
        is_started: false,
    })
});

/// Goes up with every change, which tells call sites to resolve again.
static GENERATION: AtomicU64 = AtomicU64::new(1);

#[inline]
pub(super) fn generation() -> u64 {
    GENERATION.load(Ordering::Acquire)
}

fn change() -> MutexGuard<'static, Table> {
    let table = lock(&TABLE);
    GENERATION.fetch_add(1, Ordering::Release);
    table
}

fn declared() -> Vec<Arc<Slot>> {
    let mut declared: Vec<_> = inventory::iter::<Declared>().collect();
    declared.sort_by_key(|declared| declared.place);
    declared.into_iter().map(Slot::declared).map(Arc::new).collect()
}

/// Why a name gives no executor.
pub(crate) enum Unresolved {
    Missing(Error),
    Closed,
}

impl Unresolved {
    pub(super) fn into_error(self) -> Error {
        match self {
            Self::Missing(error) => error,
            Self::Closed => error(GUARD_DROPPED),
        }
    }

    pub(crate) fn into_cause(self) -> Cause {
        match self {
            Self::Missing(error) => Cause::new(ErrorKind::NoExecutor, error.to_string()),
            Self::Closed => Cause::rejected(GUARD_DROPPED),
        }
    }
}

impl Table {
    fn holders(&self, name: &str) -> impl Iterator<Item = &Arc<Slot>> {
        self.slots.iter().filter(move |slot| slot.names().any(|own| own == name))
    }

    fn named(&self, name: &str) -> Result<&Arc<Slot>, Error> {
        let mut holders = self.holders(name);
        match (holders.next(), holders.next()) {
            (Some(slot), None) => Ok(slot),
            (Some(first), Some(second)) => Err(used_twice(name, &first.place(), &second.place())),
            (None, _) => Err(self.unknown(name)),
        }
    }

    fn unknown(&self, name: &str) -> Error {
        let hint = closest(name, self.slots.iter().flat_map(|slot| slot.names()).collect());
        error(format!(
            "no executor is named `{name}`; {hint}. Declare it with `#[executor]`, or `register` \
             it. If another crate declares it, link that with `use that_crate as _;`"
        ))
    }

    fn declared_default(&self) -> Result<Option<&Arc<Slot>>, Error> {
        let mut defaults = self.slots.iter().filter(|slot| slot.is_declared_default());
        match (defaults.next(), defaults.next()) {
            (Some(first), Some(second)) => Err(error(format!(
                "two executors are declared as the default: `{}` at {} and `{}` at {}. Keep one",
                first.name,
                first.place(),
                second.name,
                second.place()
            ))),
            (only, _) => Ok(only),
        }
    }

    /// Steps 1 to 4. `None` means the fallback.
    fn choose(&self, name: &str) -> Result<Option<&Arc<Slot>>, Error> {
        let default = self.planned_default.as_deref().or(self.default.as_deref());
        if let Some(name) = Some(name).filter(|name| !name.is_empty()).or(default) {
            return self.named(name).map(Some);
        }
        if let Some(default) = self.declared_default()? {
            return Ok(Some(default));
        }
        match &*self.slots {
            [only] => Ok(Some(only)),
            _ if self.holders(CONVENTIONAL_DEFAULT).next().is_none() => Ok(None),
            _ => self.named(CONVENTIONAL_DEFAULT).map(Some),
        }
    }

    fn fallback_warning(&self) -> String {
        let names: Vec<_> = self.slots.iter().map(|slot| &*slot.name).collect();
        let (why, cure) = match &*names {
            [] => ("no executor is registered".into(), "Declare one with `#[executor]`"),
            _ => (
                format!("none of `{}` is the default", names.join("`, `")),
                "Name one in the attribute, or choose one with `#[executor(default)]` or `set_default`",
            ),
        };
        format!("calls that name no executor get a thread per task, because {why}. {cure}")
    }

    fn check_vacant(&self, name: &str, place: &Location<'_>) -> Result<(), Error> {
        if name.is_empty() {
            return Err(error(format!(
                "{}: an executor needs a name that is not empty",
                at(place)
            )));
        }
        let holder = self.holders(name).find(|slot| !slot.is_planned());
        holder.map_or(Ok(()), |slot| Err(used_twice(name, &slot.place(), &at(place))))
    }

    /// Gives a slot to each pool of the plan that has none, and returns the new ones.
    fn adopt_plan(&mut self) -> Vec<Arc<Slot>> {
        let plan = plan::current();
        self.planned_default.clone_from(&plan.default);
        let is_planned = |slot: &Slot| plan.pools.contains_key(&slot.name);
        self.slots.retain(|slot| !slot.is_planned() || slot.built().is_some() || is_planned(slot));
        let taken: BTreeSet<_> = self.slots.iter().flat_map(|slot| slot.names()).collect();
        let mut added = Vec::new();
        for (name, pool) in plan.pools.iter().filter(|(name, _)| !taken.contains(name.as_str())) {
            let aliases = pool.aliases.iter().filter(|alias| !taken.contains(alias.as_str()));
            added.push(Arc::new(Slot::planned(name, aliases.cloned().collect())));
        }
        self.slots.extend_from_slice(&added);
        added
    }
}

pub(super) fn closest(name: &str, mut known: Vec<&str>) -> String {
    known.sort_unstable();
    known.dedup();
    let lower = name.to_lowercase();
    match known.iter().min_by_key(|known| strsim::osa_distance(&known.to_lowercase(), &lower)) {
        Some(closest) => format!("the closest is `{closest}` (known: `{}`)", known.join("`, `")),
        None => "there are none".into(),
    }
}

fn used_twice(name: &str, first: &str, second: &str) -> Error {
    error(format!(
        "the executor name `{name}` is used twice: at {first} and at {second}. Rename one"
    ))
}

pub(crate) fn resolve(name: &str) -> Result<ExecutorRef, Unresolved> {
    let table = lock(&TABLE);
    let phase = table.phase;
    let slot = table.choose(name).map(Option::<&_>::cloned);
    drop(table);
    match slot {
        _ if phase == Phase::Closed => Err(Unresolved::Closed),
        Ok(Some(slot)) if phase == Phase::Open || slot.built().is_some() => {
            slot.executor().map_err(Unresolved::Missing)
        }
        Ok(Some(_)) => Err(Unresolved::Closed),
        Ok(None) => fallback(),
        Err(error) => Err(Unresolved::Missing(error)),
    }
}

/// Step 5.
fn fallback() -> Result<ExecutorRef, Unresolved> {
    if let Some(fallback) = &lock(&TABLE).fallback {
        return Ok(fallback.clone());
    }
    let new = ExecutorRef::of(FALLBACK, ThreadPerTask::new()).map_err(Unresolved::Missing)?;
    let mut table = lock(&TABLE);
    if table.phase == Phase::Closed || table.phase == Phase::Draining && !current::is_in_task() {
        return Err(Unresolved::Closed);
    }
    let warning = table.fallback.is_none().then(|| table.fallback_warning());
    let fallback = table.fallback.get_or_insert_with(|| new.clone()).clone();
    drop(table);
    warning.inspect(|warning| log::warn(warning));
    Ok(fallback)
}

pub(super) fn check_vacant(name: &str, place: &Location<'_>) -> Result<(), Error> {
    lock(&TABLE).check_vacant(name, place)
}

/// Takes over the names of a pool that only the plan has, if `executor` has one of them.
pub(super) fn insert(
    executor: &ExecutorRef,
    place: &'static Location<'static>,
) -> Result<(), Error> {
    let mut table = change();
    table.check_vacant(executor.name(), place)?;
    let planned = table.holders(executor.name()).next().cloned();
    let names = planned.iter().flat_map(|slot| slot.names());
    let aliases = names.filter(|&name| name != executor.name()).map(String::from).collect();
    table.slots.retain(|slot| planned.as_ref().is_none_or(|planned| !Arc::ptr_eq(slot, planned)));
    table.slots.push(Arc::new(Slot::registered(executor, aliases, place)));
    let displaced = planned.as_ref().and_then(|slot| slot.built());
    table.displaced.extend(displaced.cloned());
    drop(table);
    match displaced.and_then(ExecutorRef::as_pool) {
        Some(pool) => {
            pool.reconfigure(|pool| pool.prestart(false).allow_core_timeout(true)).map(drop)
        }
        None => Ok(()),
    }
}

pub(super) fn slots() -> Vec<Arc<Slot>> {
    lock(&TABLE).slots.clone()
}

/// Takes in the plan's pools and its default. Gives the new slots that `start()` has missed.
pub(super) fn adopt_plan() -> Vec<Arc<Slot>> {
    let mut table = change();
    let added = table.adopt_plan();
    if table.is_started && table.phase == Phase::Open { added } else { Vec::new() }
}

pub(super) fn set_default(name: &str) -> Result<(), Error> {
    let mut table = change();
    table.named(name)?;
    table.default = Some(name.into());
    Ok(())
}

/// Every executor that has been built, the fallback too.
pub fn executors() -> Vec<ExecutorRef> {
    let table = lock(&TABLE);
    table.slots.iter().filter_map(|slot| slot.built()).chain(&table.fallback).cloned().collect()
}

/// The registered executor that a call with this name would get, if it has been built.
pub(crate) fn built(name: &str) -> Option<ExecutorRef> {
    lock(&TABLE).choose(name).ok()??.built().cloned()
}

/// Every executor that can have tasks.
pub(super) fn to_drain() -> Vec<ExecutorRef> {
    let mut executors = executors();
    executors.extend_from_slice(&lock(&TABLE).displaced);
    executors
}

/// The registered name of the executor with this name or alias, which need not be built.
#[cfg(feature = "monitor")]
pub fn registered_name(name: &str) -> Result<String, Error> {
    lock(&TABLE).named(name).map(|slot| slot.name.clone())
}

/// Accepts calls again, builds every declared executor, and lists what is wrong.
pub(crate) fn open() -> Vec<Error> {
    let mut table = lock(&TABLE);
    if table.phase == Phase::Closed {
        table.phase = Phase::Open;
    }
    table.is_started = true;
    let mut names: Vec<_> = table.slots.iter().flat_map(|slot| slot.names()).collect();
    names.sort_unstable();
    names.dedup();
    let mut problems: Vec<_> = names.iter().filter_map(|name| table.named(name).err()).collect();
    problems.extend(table.declared_default().err());
    let slots = table.slots.clone();
    drop(table);
    problems.extend(slots.iter().filter_map(|slot| slot.executor().err()));
    problems
}

/// What is wrong with a name that a call uses. `open` has reported all else.
pub(crate) fn check_known(name: &str) -> Result<(), Error> {
    let table = lock(&TABLE);
    let is_known = name.is_empty() || table.holders(name).next().is_some();
    if is_known { Ok(()) } else { Err(table.unknown(name)) }
}

pub(crate) fn begin_drain() {
    lock(&TABLE).phase = Phase::Draining;
    to_drain().iter().for_each(Managed::begin_drain);
}

/// Forgets every executor, and gives those that were built.
pub(super) fn close() -> Vec<ExecutorRef> {
    let fresh = declared();
    let mut table = change();
    let (slots, fallback) = (std::mem::replace(&mut table.slots, fresh), table.fallback.take());
    let displaced = std::mem::take(&mut table.displaced);
    table.adopt_plan();
    table.default = table.default.take().filter(|name| table.named(name).is_ok());
    (table.phase, table.is_started) = (Phase::Closed, false);
    drop(table);
    slots.iter().filter_map(|slot| slot.built()).cloned().chain(fallback).chain(displaced).collect()
}
