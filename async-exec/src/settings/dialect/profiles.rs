//! Which documents of a file count, by Spring's profiles.

use std::collections::BTreeSet;
use std::slice;

use crate::Error;
use crate::settings::keys::{Context, Environment, Key};
use crate::settings::syntax::Node;

const MAX_DEPTH: usize = 32;

type Profiles = BTreeSet<String>;

pub(super) fn active(documents: &[Node], environment: &Environment) -> Result<Vec<Node>, Error> {
    let context = |document| Context::new(slice::from_ref(document), environment);
    let is_plain = |document| !condition(&context(document).root()).is_present();
    let plain: Vec<_> = documents.iter().filter(|document| is_plain(document)).cloned().collect();
    // With nothing to decide, `spring.profiles` is someone else's section.
    let is_needed = plain.len() < documents.len();
    let profiles = if is_needed { profiles(&plain, environment)? } else { Profiles::new() };
    let mut active = Vec::new();
    for document in documents {
        let context = context(document);
        if is_for(&condition(&context.root()), &profiles)? && is_here(&context.root(), environment)?
        {
            active.push(document.clone());
        }
    }
    Ok(active)
}

fn condition<'a>(root: &Key<'a>) -> Key<'a> {
    // Until Boot 2.4, the condition was `spring.profiles` itself.
    let old = root.at("spring.profiles");
    if old.is_value() || old.is_list() { old } else { root.at("spring.config.activate.on-profile") }
}

fn profiles(documents: &[Node], environment: &Environment) -> Result<Profiles, Error> {
    let context = Context::new(documents, environment);
    let section = context.root().overridden_by("").at("spring.profiles");
    let mut pending = [section.at("active").words()?, section.at("include").words()?].concat();
    if pending.is_empty() {
        pending = section.at("default").words()?;
    }
    if pending.is_empty() {
        pending.push("default".into());
    }
    let (groups, mut profiles) = (section.at("group").named()?, Profiles::new());
    while let Some(profile) = pending.pop() {
        let group = groups.binary_search_by_key(&&*profile, |(name, _)| name);
        if let (true, Ok(at)) = (profiles.insert(profile), group) {
            pending.extend(groups[at].1.words()?);
        }
    }
    Ok(profiles)
}

fn is_for(condition: &Key<'_>, profiles: &Profiles) -> Result<bool, Error> {
    let expressions = condition.words()?;
    let mut holds = expressions.is_empty();
    for expression in &expressions {
        let mut rest = &**expression;
        holds |= evaluate(&mut rest, profiles, 0)
            .filter(|_| rest.is_empty())
            .ok_or_else(|| condition.bad("it must be like `prod`, `!dev` or `prod & (eu | us)`"))?;
    }
    Ok(holds)
}

/// Takes operands from `rest` for as long as one kind of operator joins them, as Spring does.
fn evaluate(rest: &mut &str, profiles: &Profiles, depth: usize) -> Option<bool> {
    let mut value = operand(rest, profiles, depth)?;
    let operator = if rest.starts_with('&') { '&' } else { '|' };
    while take(rest, operator) {
        let next = operand(rest, profiles, depth)?;
        value = if operator == '&' { value && next } else { value || next };
    }
    Some(value)
}

fn operand(rest: &mut &str, profiles: &Profiles, depth: usize) -> Option<bool> {
    if depth > MAX_DEPTH {
        return None;
    }
    if take(rest, '!') {
        return operand(rest, profiles, depth + 1).map(|value| !value);
    }
    if take(rest, '(') {
        return evaluate(rest, profiles, depth + 1).filter(|_| take(rest, ')'));
    }
    let name;
    (name, *rest) = rest.split_at(rest.find(['!', '&', '|', '(', ')']).unwrap_or(rest.len()));
    (!name.trim().is_empty()).then(|| profiles.contains(name.trim()))
}

fn take(rest: &mut &str, sign: char) -> bool {
    rest.strip_prefix(sign).map(|after| *rest = after.trim_start()).is_some()
}

/// Kubernetes is the only cloud platform that is recognised.
fn is_here(root: &Key<'_>, environment: &Environment) -> Result<bool, Error> {
    let is_in_cluster = environment.get("KUBERNETES_SERVICE_HOST").is_some();
    let here = if is_in_cluster { "kubernetes" } else { "none" };
    let platform = root.at("spring.config.activate.on-cloud-platform").text()?;
    Ok(platform.is_none_or(|platform| platform.trim().eq_ignore_ascii_case(here)))
}
