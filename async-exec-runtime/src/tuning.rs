//! Putting the settings of functions in force.

use std::collections::BTreeMap;
use std::sync::Mutex;

use crate::base::error::{Error, error};
use crate::base::log;
use crate::base::sync::lock;
use crate::call::path;
use crate::call::site::{Listed, Site, timeout_problem};
use crate::registry::{self, FunctionSettings, Occasion, Plan};
use crate::schedule::declared::{self, Scheduled};

/// Puts `plan` in force, for all pools and functions or for none, and logs what that changes under
/// the name `origin`. At first, a function's faults are left for `start()` to report.
pub fn apply(origin: &str, plan: &Plan, occasion: Occasion) -> Result<(), Error> {
    if occasion == Occasion::Change
        && let Some(problem) = resolve(plan).problems.into_iter().next()
    {
        return Err(problem.context(origin));
    }
    registry::apply(origin, plan, occasion)?;
    let (changes, problems) = follow();
    // A program need not call `start()`.
    problems.iter().for_each(|problem| log::warn(&format!("{origin}: {problem}")));
    changes.iter().for_each(|change| log::info(&format!("{origin}: {change}")));
    Ok(())
}

/// What is wrong with the settings in force.
pub(crate) fn problems() -> Vec<Error> {
    resolve(&registry::current_plan()).problems
}

#[derive(Default)]
struct Resolved<'a> {
    /// By the address of the site, with the name that the settings use.
    settings: BTreeMap<*const Site, (&'a str, &'a FunctionSettings)>,
    problems: Vec<Error>,
}

fn sites() -> impl Iterator<Item = &'static Site> {
    inventory::iter::<Listed>().map(|listed| listed.0)
}

fn resolve(plan: &Plan) -> Resolved<'_> {
    let mut resolved = Resolved::default();
    for (name, settings) in &plan.functions {
        let found = find(name).and_then(|site| {
            check(site, settings)?;
            match resolved.settings.insert(site, (name, settings)) {
                Some((first, _)) => Err(error(format!("`{first}` is the same function. Keep one"))),
                None => Ok(()),
            }
        });
        let place = || format!("the settings of the function `{name}`");
        resolved.problems.extend(found.err().map(|problem| problem.context(place())));
    }
    resolved
}

fn find(name: &str) -> Result<&'static Site, Error> {
    // This spares nearly every site the parsing of its path.
    let last = name.rsplit("::").next().unwrap_or(name);
    let is_named = |site: &&Site| {
        let path = site.function.name();
        path.contains(last) && path::is_tail(name, path)
    };
    let mut found: Vec<_> = sites().filter(is_named).collect();
    if found.iter().any(|site| path::is_whole(name, site.function.name())) {
        found.retain(|site| path::is_whole(name, site.function.name()));
    }
    let mut paths: Vec<_> = found.iter().map(|site| site.function.name()).collect();
    paths.sort_unstable();
    match found[..] {
        [site] => Ok(site),
        [] => Err(error(format!(
            "no annotated function has a path that ends with that name{}",
            closest(last)
        ))),
        _ => Err(error(format!(
            "several functions have a path that ends with that name: `{}`. Write more of the path",
            paths.join("`, `")
        ))),
    }
}

fn closest(last: &str) -> String {
    let last: String = last.chars().take(100).collect();
    let distance =
        |path: &&str| strsim::osa_distance(path.rsplit("::").next().unwrap_or(path), &last);
    let closest =
        sites().map(|site| site.function.name()).min_by_key(|path| (distance(path), *path));
    closest.map(|path| format!("; the closest is `{path}`")).unwrap_or_default()
}

fn check(site: &'static Site, settings: &FunctionSettings) -> Result<(), Error> {
    let is_lacking = |key: &&str| site.tunable.is_none_or(|tunable| !tunable.takes(key));
    if let Some(key) = settings.entries().into_iter().map(|(key, _)| key).find(is_lacking) {
        let known =
            site.tunable.map_or("none".into(), |own| format!("`{}`", own.keys().join("`, `")));
        return Err(error(format!(
            "`{key}` is not among the options of `{}` that settings can change, which are {known}. \
             Add it to the attribute first",
            site.function.name()
        )));
    }
    let [delay, timeout] = site.tunable.map(|own| own.literals).unwrap_or_default();
    let counts = site.tunable.is_some_and(|own| own.timeout_includes_delay);
    let delay = settings.delay.or(delay).filter(|_| counts);
    if let Some(problem) = timeout_problem(delay, settings.timeout.or(timeout)) {
        return Err(error(problem));
    }
    if settings.retry.max_delay.zip(settings.retry.delay).is_some_and(|(max, first)| max < first) {
        return Err(error("`retry.max-delay` is shorter than `retry.delay`; make it longer"));
    }
    let is_its = |scheduled: &&Scheduled| std::ptr::eq(scheduled.site, site);
    inventory::iter::<Scheduled>().find(is_its).map_or(Ok(()), |own| own.check(settings))
}

/// Brings every function up to date. Says what has changed, and what is wrong.
fn follow() -> (Vec<String>, Vec<Error>) {
    static FOLLOWING: Mutex<()> = Mutex::new(());
    let following = lock(&FOLLOWING);
    let (plan, mut changed) = (registry::current_plan(), Vec::new());
    let Resolved { settings, problems } = resolve(&plan);
    for (site, tunable) in sites().filter_map(|site| Some((site, site.tunable?))) {
        let new = settings.get(&std::ptr::from_ref(site)).map(|&(_, new)| new.clone());
        let new = new.unwrap_or_default();
        let old = tunable.replace(new.clone());
        changed.extend((old != new).then_some((site, old, new)));
    }
    // What follows wakes tasks.
    drop(following);
    for (site, ..) in &changed {
        site.tunable.inspect(|tunable| tunable.update_throttle());
        declared::retime(site);
    }
    (changed.iter().map(|(site, old, new)| describe(site, old, new)).collect(), problems)
}

fn describe(site: &Site, old: &FunctionSettings, new: &FunctionSettings) -> String {
    let mut values = BTreeMap::<_, [Option<String>; 2]>::new();
    for (side, settings) in [old, new].into_iter().enumerate() {
        for (key, value) in settings.entries() {
            values.entry(key).or_default()[side] = Some(value);
        }
    }
    let changes = values.into_iter().filter(|(_, [old, new])| old != new).map(|(key, values)| {
        let [old, new] = values.map(|value| value.unwrap_or_else(|| "the code's".into()));
        format!("{key}: {old} -> {new}")
    });
    format!("function `{}`: {}", site.function.name(), Vec::from_iter(changes).join(", "))
}
