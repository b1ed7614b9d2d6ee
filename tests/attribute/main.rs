//! `#[async_exec]` in each of its forms. No test here changes the registry.

#[path = "../support/mod.rs"]
mod support;

mod arguments;
mod durations;
mod fallback;
mod hygiene;
mod instrument;
mod interop;
mod large;
pub mod lints;
mod mocks;
mod receivers;
mod reports;
mod retries;
mod returns;

use std::sync::LazyLock;

use async_exec::prelude::*;
use async_exec::{ErrorKind, PoolBuilder};
use support::{Reports, eventually};

static REPORTS: LazyLock<Reports> = LazyLock::new(Reports::default);

/// Waits for the report that mentions `mark`, and checks that there is only one.
#[track_caller]
fn report(mark: &str) -> (ErrorKind, String) {
    let found = || REPORTS.entries().into_iter().filter(|(_, text)| text.contains(mark));
    eventually("the failure is reported", || found().count() > 0);
    assert_eq!(found().count(), 1);
    found().next().unwrap()
}

#[executor(default)]
fn work() -> PoolBuilder {
    ThreadPool::cached().on_error(REPORTS.handler())
}

#[executor]
fn one() -> PoolBuilder {
    ThreadPool::single()
}

#[executor]
fn closed() -> Result<ThreadPool, async_exec::Error> {
    ThreadPool::single().on_error(REPORTS.handler()).build().inspect(ThreadPool::shutdown)
}
