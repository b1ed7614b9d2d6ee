//! `ThreadPool` and its handles, used directly.

#[path = "../support/mod.rs"]
mod support;

mod admission;
mod handles;
mod many;
mod model;
mod permits;
mod policies;
#[cfg(target_os = "linux")]
mod priority;
mod queue_wait;
mod reconfigure;
mod reentry;
mod shutdown;
#[cfg(feature = "auto-size")]
mod sizing;
mod threads;
mod wakes;
