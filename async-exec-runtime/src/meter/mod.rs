//! Counting and timing calls, for the feature `monitor`. `unmetered.rs` stands in without it.

mod busy;
pub(crate) mod clock;
pub(crate) mod functions;
mod sample;
mod sampler;
mod timings;

use std::sync::atomic::AtomicU64;

pub use timings::Timings;

pub(crate) use busy::BusyTimer;
pub(crate) use functions::{attempt_ended, ended, retried};
pub(crate) use sample::{Sample, Stopwatch, attempted, called};

/// What is measured of a function and of an executor alike.
#[derive(Default)]
pub(crate) struct Meter {
    pub(crate) wait: timings::Recorder,
    pub(crate) run: timings::Recorder,
    pub(crate) run_timeouts: AtomicU64,
    pub(crate) queue_timeouts: AtomicU64,
    /// Only a pool has any.
    pub(crate) busy: busy::BusyTime,
}
