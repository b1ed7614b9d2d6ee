//! What `async-exec check` prints.

use std::collections::BTreeSet;
use std::time::Duration;

use async_exec_runtime::integration::{PoolSettings, error, loose};
use serde_json::{Map, Value, json};

use super::keys::spelling;
use super::snapshot::Settings;
use super::syntax::quoted;
use crate::monitor::{Alarms, Rule, Sink};
use crate::{Error, Growth, RejectionPolicy};

impl Settings {
    /// The effective settings as JSON, and all warnings, for a program that declares no pool. Only
    /// for the command-line tool.
    #[doc(hidden)]
    pub fn __report(&self) -> Result<(String, Vec<String>), Error> {
        let (origin, reading) = (self.origin(), self.reading()?);
        let (plan, mut warnings, mut executors) = (reading.plan, reading.warnings, Map::new());
        for (name, pool) in &plan.pools {
            let effective = plan.overlay(name).effective(name);
            let (values, warning) = effective.map_err(|why| error(format!("{origin}: {why}")))?;
            warnings.extend(warning);
            executors.insert(name.clone(), describe(&values, &pool.aliases));
        }
        let names = || plan.pools.iter().flat_map(|(name, pool)| pool.aliases.iter().chain([name]));
        if let Some(default) = plan.default.as_ref().filter(|&d| names().all(|name| name != d)) {
            let nearest = spelling::nearest(default, names().map(String::as_str));
            let nearest = nearest.map(|name| format!("; the nearest here is {}", quoted(name)));
            warnings.push(format!(
                "`default` is {}, which the program itself must declare{}",
                quoted(default),
                nearest.unwrap_or_default()
            ));
        }
        let undeclared = plan.variables.keys().filter(|&sized| names().all(|n| loose(n) != *sized));
        warnings.extend(undeclared.map(|name| {
            format!("the environment sizes a pool `{name}`, which the program itself must declare")
        }));
        let watched = reading.alarms.rules.iter().filter_map(|rule| rule.executor.as_ref());
        let watched: BTreeSet<_> = watched.collect();
        warnings.extend(watched.difference(&names().collect()).map(|name| {
            format!("an alarm is for {}, which the program itself must declare", quoted(name))
        }));
        let conventional = plan.pools.keys().find(|name| *name == "taskExecutor");
        let mut report = json!({
            "default": plan.default.as_ref().or(conventional),
            "shutdown_timeout_ms": millis(plan.shutdown_timeout(None)),
            "executors": executors,
            "monitor": describe_monitor(reading.log_every, &reading.alarms),
        });
        for (name, settings) in &plan.functions {
            report["functions"][name] = Value::from_iter(settings.entries());
        }
        let warnings = warnings.iter().map(|warning| format!("{origin}: {warning}"));
        Ok((format!("{report:#}"), warnings.collect()))
    }
}

fn describe(pool: &PoolSettings, aliases: &[String]) -> Value {
    let bound = |n: Option<usize>| n.filter(|&n| n != usize::MAX);
    let is_eager = pool.growth == Some(Growth::ThreadsFirst);
    let policy = match &pool.rejection_policy {
        Some(RejectionPolicy::CallerRuns) => json!("caller-runs"),
        Some(RejectionPolicy::Discard) => json!("discard"),
        Some(RejectionPolicy::DiscardOldest) => json!("discard-oldest"),
        Some(RejectionPolicy::NewThread) => json!("new-thread"),
        Some(RejectionPolicy::Block(wait)) => json!({ "block_ms": millis(*wait) }),
        _ => json!("abort"),
    };
    let mut described = json!({
        "aliases": aliases,
        "core_threads": pool.core_threads,
        "max_threads": bound(pool.max_threads),
        "queue_capacity": bound(pool.queue_capacity),
        "growth": if is_eager { "threads-first" } else { "queue-first" },
        "keep_alive_ms": pool.keep_alive.map(millis),
        "allow_core_timeout": pool.allow_core_timeout,
        "prestart": pool.prestart,
        "rejection_policy": policy,
        "max_in_flight": bound(pool.max_in_flight),
        "stack_size": pool.stack_size,
        "thread_name_prefix": pool.thread_name_prefix,
        "run_timeout_ms": unless_off(pool.run_timeout),
        "queue_timeout_ms": unless_off(pool.queue_timeout),
    });
    // These are shown only where they are not the default.
    let runtime = pool.runtime.as_ref().map(|runtime| format!("{runtime:?}"));
    let if_on = |switch: Option<bool>| switch.filter(|&on| on).map(Value::from);
    for (key, value) in [
        ("runtime", runtime.filter(|runtime| runtime != "caller").map(Value::from)),
        ("max_queue_wait_ms", pool.max_queue_wait.map(millis).filter(|wait| !wait.is_null())),
        ("low_priority", if_on(pool.low_priority)),
        ("auto_size", if_on(pool.auto_size)),
    ] {
        value.into_iter().for_each(|value| described[key] = value);
    }
    described
}

/// Of a sink, only its type: the rest may be secret.
fn describe_monitor(log_every: Option<Duration>, alarms: &Alarms) -> Value {
    let rule = |rule: &Rule| {
        json!({
            "kind": rule.kind.name(),
            "executor": rule.executor,
            "enabled": rule.is_enabled,
            "threshold": rule.threshold,
            "window_ms": millis(rule.window),
            "silence_ms": millis(rule.silence),
            "to": rule.sinks,
        })
    };
    let sink = |(name, sink): &(String, Sink)| (name.clone(), json!({ "type": sink.type_name() }));
    // The log stands in for a name that no sink has.
    let mut named = alarms.rules.iter().flat_map(|rule| &rule.sinks);
    let log = named.find(|&name| alarms.sinks.iter().all(|(own, _)| own != name));
    let log = log.map(|name| (name.clone(), Sink::log()));
    json!({
        "log_every_ms": unless_off(log_every),
        "alarms": alarms.rules.iter().map(rule).collect::<Value>(),
        "sinks": alarms.sinks.iter().chain(&log).map(sink).collect::<Map<_, _>>(),
    })
}

fn unless_off(d: Option<Duration>) -> Option<Value> {
    d.filter(|d| !d.is_zero()).map(millis)
}

/// Null for never, and a fraction only where there is one.
fn millis(d: Duration) -> Value {
    match u64::try_from(d.as_millis()) {
        Ok(whole) if d == Duration::from_millis(whole) => whole.into(),
        Ok(_) => (d.as_nanos() as f64 / 1e6).into(),
        Err(_) => Value::Null,
    }
}
