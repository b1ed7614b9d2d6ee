//! Which documents of a file count, by Spring's profiles and cloud platforms.

use std::slice;

use async_exec_runtime::integration::error;

use super::profile_expression::{self, Profiles};
use crate::Error;
use crate::settings::keys::{Context, Environment, Key, Warnings, spelling};
use crate::settings::syntax::Node;

/// How long a chain of documents may be in which each includes the profile of the next.
const MAX_INCLUDES: usize = 32;

/// What a document asks for before it counts.
struct Conditions<'a> {
    document: &'a Node,
    root: Key<'a>,
    on_profile: Key<'a>,
    /// Until Boot 2.4, the condition was `spring.profiles` itself.
    is_legacy: bool,
    on_platform: Option<String>,
}

pub(super) fn active(
    documents: &[Node],
    environment: &Environment,
    warnings: &Warnings,
) -> Result<Vec<Node>, Error> {
    let context = |document| Context::new(slice::from_ref(document), environment, warnings);
    let contexts: Vec<_> = documents.iter().map(context).collect();
    let all = documents
        .iter()
        .zip(&contexts)
        .map(|(document, context)| Conditions::read(document, context));
    let mut all = all.collect::<Result<Vec<_>, _>>()?;
    // With nothing to decide, the keys that would decide it are someone else's.
    if all.iter().any(|each| each.on_platform.is_some()) {
        let unconditional = unconditional(&all, |each| each.on_platform.is_none());
        let here = cloud_platform(&Context::new(&unconditional, environment, warnings))?;
        all.retain(|each| each.on_platform.as_ref().is_none_or(|it| spelling::is_same(it, &here)));
    }
    let mut profiles = Profiles::new();
    if all.iter().any(|each| each.on_profile.is_present()) {
        let unconditional = unconditional(&all, |_| true);
        profiles = active_profiles(&Context::new(&unconditional, environment, warnings), &all)?;
    }
    let mut active = Vec::new();
    for each in &all {
        active.extend(each.holds(&profiles)?.then(|| each.document.clone()));
    }
    Ok(active)
}

/// The documents that ask for no profile, and that `is_wanted` picks.
fn unconditional(all: &[Conditions<'_>], is_wanted: fn(&Conditions<'_>) -> bool) -> Vec<Node> {
    let wanted = all.iter().filter(|each| !each.on_profile.is_present() && is_wanted(each));
    wanted.map(|each| each.document.clone()).collect()
}

fn root<'a>(context: &'a Context<'a>) -> Key<'a> {
    Key::root(context).java().keeping_placeholders()
}

impl<'a> Conditions<'a> {
    fn read(document: &'a Node, context: &'a Context<'a>) -> Result<Self, Error> {
        let root = root(context);
        let legacy = root.at("spring.profiles");
        let is_legacy = legacy.is_value() || legacy.is_list();
        let on_profile =
            if is_legacy { legacy } else { root.at("spring.config.activate.on-profile") };
        let on_platform = root.at("spring.config.activate.on-cloud-platform").word()?;
        Ok(Self { document, root, on_profile, is_legacy, on_platform })
    }

    fn holds(&self, profiles: &Profiles) -> Result<bool, Error> {
        let expressions = self.on_profile.words()?;
        let malformed =
            || self.on_profile.bad("it must be like `prod`, `!dev` or `prod & (eu | us)`");
        expressions.iter().try_fold(expressions.is_empty(), |holds, expression| {
            Ok(holds | profile_expression::holds(expression, profiles).ok_or_else(malformed)?)
        })
    }
}

fn active_profiles<'a>(
    context: &'a Context<'a>,
    all: &[Conditions<'_>],
) -> Result<Profiles, Error> {
    let section = root(context).overridden_by("").at("spring.profiles");
    let mut pending = section.at("active").words()?;
    // Unlike any other list, this one adds up over the documents and the environment.
    for include in section.at("include").by_source() {
        pending.extend(include.words()?);
    }
    if pending.is_empty() {
        pending = section.at("default").words()?;
    }
    if pending.is_empty() {
        pending.push("default".into());
    }
    let (groups, mut profiles) = (section.at("group"), Profiles::new());
    for _ in 0..MAX_INCLUDES {
        while let Some(profile) = pending.pop() {
            if !profiles.contains(&profile) {
                pending.extend(groups.at_exactly(&profile).words()?);
                profiles.insert(profile);
            }
        }
        // Before Boot 2.4, a profile's own document could include others.
        for each in all.iter().filter(|each| each.is_legacy) {
            let include = each.root.at("spring.profiles").at("include");
            if include.is_present() && each.holds(&profiles)? {
                pending.extend(include.words()?.into_iter().filter(|it| !profiles.contains(it)));
            }
        }
        if pending.is_empty() {
            return Ok(profiles);
        }
    }
    Err(error("its profiles include each other more than 32 deep. Use `spring.profiles.group`"))
}

/// The one that the settings force, or else the first whose variables are all set.
fn cloud_platform<'a>(context: &'a Context<'a>) -> Result<String, Error> {
    const SIGNS: [(&str, &[&str]); 7] = [
        ("cloud-foundry", &["VCAP_APPLICATION"]),
        ("cloud-foundry", &["VCAP_SERVICES"]),
        ("heroku", &["DYNO"]),
        ("sap", &["HC_LANDSCAPE"]),
        ("nomad", &["NOMAD_ALLOC_ID"]),
        ("kubernetes", &["KUBERNETES_SERVICE_HOST"]),
        (
            "azure-app-service",
            &["WEBSITE_SITE_NAME", "WEBSITE_INSTANCE_ID", "WEBSITE_RESOURCE_GROUP", "WEBSITE_SKU"],
        ),
    ];
    let is_set = |variable: &&str| context.environment.get(variable).is_some();
    let detected = SIGNS.iter().find(|(_, variables)| variables.iter().all(is_set));
    let forced = root(context).overridden_by("").at("spring.main.cloud-platform").word()?;
    Ok(forced.unwrap_or_else(|| detected.map_or("none", |(name, _)| name).into()))
}
