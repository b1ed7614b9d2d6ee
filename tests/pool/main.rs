//! `ThreadPool` and its handles, used directly.

#[path = "../support/mod.rs"]
mod support;

mod admission;
mod handles;
mod many;
mod model;
mod policies;
mod reconfigure;
mod reentry;
mod shutdown;
mod threads;
mod wakes;
