//! Spring Boot's `spring.task.execution`, which describes one pool.

use std::time::Duration;

use async_exec_runtime::integration::{Overlay, Planned, PoolSettings};

use super::reading::{Reading, expect_drain, java_limit};
use crate::Error;
use crate::settings::keys::{BareNumber, Key, Section};

pub(super) fn read(key: Key<'_>, reading: &mut Reading) -> Result<(), Error> {
    let mut section = Section::open(key.clone())?;
    let mut pool = Section::open(section.key("pool"))?;
    let capacity = |n: i128| java_limit(usize::try_from(n.max(0)).unwrap_or(usize::MAX));
    let values = PoolSettings {
        core_threads: pool.key("core-size").count(0)?,
        max_threads: pool.key("max-size").count(1)?.map(java_limit),
        queue_capacity: pool.key("queue-capacity").integer()?.map(capacity),
        keep_alive: pool.key("keep-alive").duration(BareNumber::Milliseconds)?,
        allow_core_timeout: pool.key("allow-core-thread-timeout").switch()?,
        thread_name_prefix: section.key("thread-name-prefix").keeping_placeholders().text()?,
        ..PoolSettings::default()
    };
    let mut pool_shutdown = Section::open(pool.key("shutdown"))?;
    pool_shutdown.ignore(&["accept-tasks-after-context-close"]);
    pool_shutdown.finish()?;
    pool.finish()?;

    let mut shutdown = Section::open(section.key("shutdown"))?;
    expect_drain(&shutdown.key("await-termination"))?;
    let wait = shutdown.key("await-termination-period").duration_or_zero()?;
    reading.wait_at_least(wait.unwrap_or_default());
    shutdown.finish()?;

    section.ignore(&["mode", "propagate-context", "simple"]);
    section.finish()?;
    let (aliases, defaults) = (vec!["applicationTaskExecutor".into()], defaults());
    reading.add(&key, "taskExecutor", Planned { aliases, overlay: Overlay { values, defaults } })
}

/// With virtual threads, Boot has no pool and ignores the sizes, so its users often give none.
pub(super) fn warn_of_virtual_threads(root: &Key<'_>) {
    let key = root.at("spring.threads.virtual.enabled");
    // The key is not ours, so a bad value is no error.
    if key.word().is_ok_and(|word| word.is_some_and(|word| word.to_lowercase().parse() == Ok(true)))
    {
        key.warn(
            "has no effect: there are no virtual threads here, so tasks share the threads of a \
             pool. Size it with `spring.task.execution.pool`, or make the functions `async`",
        );
    }
}

fn defaults() -> PoolSettings {
    PoolSettings {
        core_threads: Some(8),
        max_threads: Some(usize::MAX),
        queue_capacity: Some(usize::MAX),
        keep_alive: Some(Duration::from_secs(60)),
        allow_core_timeout: Some(true),
        thread_name_prefix: Some("task-".into()),
        ..PoolSettings::default()
    }
}
