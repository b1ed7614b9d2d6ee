//! What the settings in force say. Executors follow it whenever they are built.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock, Mutex};
use std::time::Duration;

use super::entry::ExecutorRef;
use super::function_settings::FunctionSettings;
use crate::base::error::{Error, error};
use crate::base::sync::lock;
use crate::pool::{Changes, Overlay, PoolSettings};

const DEFAULT_SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(30);

/// A settings file and the environment, as far as they concern the registry.
#[derive(Clone, Debug, Default)]
pub struct Plan {
    /// The executor of calls that name none.
    pub default: Option<String>,
    /// The deadline of the drain, which beats the code's.
    pub shutdown_timeout: Option<Duration>,
    /// The dialect's default for it, which the code beats.
    pub default_shutdown_timeout: Option<Duration>,
    /// By name. Each is created unless the code has it.
    pub pools: BTreeMap<String, Planned>,
    /// By the name that the file gives, which is a tail of the function's path.
    pub functions: BTreeMap<String, FunctionSettings>,
    /// From the environment, by [`loose`] name. These create no pool.
    pub variables: BTreeMap<String, PoolSettings>,
}

/// One pool of a [`Plan`].
#[derive(Clone, Debug, Default)]
pub struct Planned {
    /// Other names, which find the code's pool too.
    pub aliases: Vec<String>,
    /// Its settings.
    pub overlay: Overlay,
}

/// What is left of a name without its case and its separators.
pub fn loose(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

impl Plan {
    /// What the file and the environment say together about the executor `name`.
    pub fn overlay(&self, name: &str) -> Overlay {
        let by_alias = || self.pools.values().find(|pool| pool.aliases.iter().any(|a| a == name));
        let planned = self.pools.get(name).or_else(by_alias);
        let mut overlay = planned.map(|pool| pool.overlay.clone()).unwrap_or_default();
        if let Some(variables) = self.variables.get(&loose(name)) {
            overlay.values = variables.over(&overlay.values);
        }
        overlay
    }

    /// The deadline of the drain, given what the code has asked for.
    pub fn shutdown_timeout(&self, in_code: Option<Duration>) -> Duration {
        let chosen = self.shutdown_timeout.or(in_code).or(self.default_shutdown_timeout);
        chosen.unwrap_or(DEFAULT_SHUTDOWN_TIMEOUT)
    }

    /// Whether `executor` could follow this plan now.
    pub(super) fn check(&self, executor: &ExecutorRef) -> Result<(), Error> {
        let (name, overlay) = (executor.name(), self.overlay(executor.name()));
        match executor.as_pool() {
            Some(pool) => pool.check_overlay(name, &overlay),
            None if overlay.values.is_empty() => Ok(()),
            None => Err(error(format!(
                "the settings size `{name}`, which is not a thread pool. Remove it from them, or \
                 make it a `ThreadPool`"
            ))),
        }
    }
}

static PLAN: LazyLock<Mutex<Arc<Plan>>> = LazyLock::new(Mutex::default);

pub(crate) fn current() -> Arc<Plan> {
    Arc::clone(&lock(&PLAN))
}

/// Puts `new` in force, unless another plan has replaced `old`.
pub(super) fn replace(old: &Arc<Plan>, new: &Arc<Plan>) -> bool {
    let mut plan = lock(&PLAN);
    let is_current = Arc::ptr_eq(&plan, old);
    if is_current {
        *plan = Arc::clone(new);
    }
    is_current
}

/// Brings `executor` up to date. One that is `made_by_plan` keeps its settings once the plan has
/// dropped it, because it has no others.
pub(super) fn follow(executor: &ExecutorRef, made_by_plan: bool) -> Result<Changes, Error> {
    let name = executor.name();
    let Some(pool) = executor.as_pool() else {
        return current().check(executor).map(|()| Changes::default());
    };
    pool.follow(name, || {
        let plan = current();
        (!made_by_plan || plan.pools.contains_key(name)).then(|| plan.overlay(name))
    })
}
