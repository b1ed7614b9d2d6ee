//! Our own keys, which are named after the builder's methods.

use async_exec_runtime::integration::{Overlay, Plan, Planned, PoolSettings, RuntimeChoice};

use super::functions;
use super::monitoring::{self, needing_monitor};
use super::reading::{Reading, expect_few};
use crate::settings::keys::{BareNumber, Key, Section, spelling};
use crate::{Error, Growth, RejectionPolicy};

/// Reads a section that is all ours.
pub(super) fn read_whole(key: Key<'_>, reading: &mut Reading) -> Result<(), Error> {
    let mut section = read(key, reading)?;
    monitoring::read_native(section.key("monitor"), reading)?;
    functions::read(section.key("functions"), &mut reading.plan)?;
    section.finish()
}

/// Gives the section back unfinished, because other sections may stand in it.
pub(super) fn read<'a>(key: Key<'a>, reading: &mut Reading) -> Result<Section<'a>, Error> {
    let mut section = Section::open(key.demanding_values())?;
    read_shared(&mut section, &mut reading.plan)?;
    let executors = section.key("executors");
    for (name, key) in expect_few(&executors, executors.named()?)? {
        let mut pool = Section::open(key.clone())?;
        let overlay = Overlay { values: read_pool(&mut pool)?, ..Overlay::default() };
        pool.finish()?;
        reading.add(&key, name, Planned { overlay, ..Planned::default() })?;
    }
    Ok(section)
}

/// The keys that concern all pools.
pub(super) fn read_shared(section: &mut Section<'_>, plan: &mut Plan) -> Result<(), Error> {
    let name = |word: &str| (!word.is_empty()).then(|| word.to_owned());
    plan.default = section.key("default").parsed("a pool's name", name)?.or(plan.default.take());
    let timeout = section.key("shutdown-timeout").duration(BareNumber::Refused)?;
    plan.shutdown_timeout = timeout.or(plan.shutdown_timeout);
    Ok(())
}

pub(super) fn read_pool(pool: &mut Section<'_>) -> Result<PoolSettings, Error> {
    let growths = [("queue-first", Growth::QueueFirst), ("threads-first", Growth::ThreadsFirst)];
    let (core, max) = (pool.key("core-threads"), pool.key("max-threads"));
    let threads = pool.key("threads").count(1)?;
    let or_threads = |key: &Key<'_>, own: Option<usize>| match (own, threads) {
        (Some(own), Some(threads)) if own != threads => Err(key.bad(&format!(
            "it contradicts `threads` ({threads}), which sets both `core-threads` and \
             `max-threads`; remove one of the two keys"
        ))),
        _ => Ok(own.or(threads)),
    };
    Ok(PoolSettings {
        core_threads: or_threads(&core, core.count(0)?)?,
        max_threads: or_threads(&max, max.limit(1)?)?,
        queue_capacity: pool.key("queue-capacity").limit(0)?,
        growth: pool.key("growth").choice(&growths)?,
        keep_alive: pool.key("keep-alive").duration(BareNumber::Refused)?,
        allow_core_timeout: pool.key("allow-core-timeout").switch()?,
        prestart: pool.key("prestart").switch()?,
        rejection_policy: policy(pool.key("rejection-policy"))?,
        max_in_flight: pool.key("max-in-flight").limit(1)?,
        stack_size: pool.key("stack-size").bytes()?,
        thread_name_prefix: pool.key("thread-name-prefix").text()?,
        run_timeout: needing_monitor(pool.key("run-timeout")).duration(BareNumber::Refused)?,
        queue_timeout: needing_monitor(pool.key("queue-timeout")).duration(BareNumber::Refused)?,
        runtime: runtime(pool.key("runtime"))?,
        max_queue_wait: pool.key("max-queue-wait").duration(BareNumber::Refused)?,
        low_priority: pool.key("low-priority").switch()?,
        auto_size: auto_size(pool.key("auto-size"))?,
    })
}

fn auto_size(key: Key<'_>) -> Result<Option<bool>, Error> {
    match key.switch()? {
        Some(true) if !cfg!(feature = "auto-size") => {
            Err(key.fault("needs the feature `auto-size` of `async-exec`"))
        }
        on => Ok(on),
    }
}

#[cfg(feature = "tokio")]
fn runtime(key: Key<'_>) -> Result<Option<RuntimeChoice>, Error> {
    key.choice(&[("caller", RuntimeChoice::Caller), ("own", RuntimeChoice::Own)])
}

#[cfg(not(feature = "tokio"))]
fn runtime(key: Key<'_>) -> Result<Option<RuntimeChoice>, Error> {
    if key.choice(&[("caller", false), ("own", true)])? == Some(true) {
        return Err(key.fault("needs the feature `tokio` of `async-exec`"));
    }
    Ok(None)
}

/// Whether `key` is a section in which every key is one that a pool may have.
pub(super) fn has_only_pool_keys(key: &Key<'_>) -> bool {
    let ours = Section::keys_of(key, read_pool);
    let is_known = |name| ours.iter().any(|known| spelling::is_same(known, name));
    Section::open(key.clone()).is_ok() && key.names().all(is_known)
}

/// A word, `{ block = "2s" }`, or `block 2s` where only text will do.
fn policy(key: Key<'_>) -> Result<Option<RejectionPolicy>, Error> {
    const BLOCK: &str = "block ";
    if !key.is_value() && key.names().next().is_some() {
        let mut section = Section::open(key.latest_only())?;
        let wait = section.key("block").duration(BareNumber::Refused)?;
        return section.finish().map(|()| wait.map(RejectionPolicy::Block));
    }
    if key.text()?.is_some_and(|text| text.trim().to_lowercase().starts_with(BLOCK)) {
        return Ok(key.duration_after(BLOCK, BareNumber::Refused)?.map(RejectionPolicy::Block));
    }
    let chosen = key.choice(&[
        ("abort", Some(RejectionPolicy::Abort)),
        ("caller-runs", Some(RejectionPolicy::CallerRuns)),
        ("discard", Some(RejectionPolicy::Discard)),
        ("discard-oldest", Some(RejectionPolicy::DiscardOldest)),
        ("new-thread", Some(RejectionPolicy::NewThread)),
        ("block", None),
    ])?;
    let no_wait = || key.bad("it must say for how long, as in `block 2s` or `{ block = \"2s\" }`");
    chosen.map(|policy| policy.ok_or_else(no_wait)).transpose()
}
