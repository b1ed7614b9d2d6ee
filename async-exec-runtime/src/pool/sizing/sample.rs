//! All that the controller learns of a pool.

use std::ops::RangeInclusive;
use std::time::Duration;

/// How often a pool that has work is sampled.
pub(super) const INTERVAL: Duration = Duration::from_millis(50);

pub(super) type FunctionId = usize;

/// What has happened since the previous sample, and how things stand now.
pub(super) struct Sample {
    /// How long ago the previous sample was.
    pub(super) seconds: f64,
    pub(super) bounds: RangeInclusive<usize>,
    /// How many threads are allowed, how many there are, and how many of those have a task.
    pub(super) size: usize,
    pub(super) threads: usize,
    pub(super) busy: usize,
    /// How many tasks wait for a thread. `usize::MAX` if calls are turned away, which hides the number.
    pub(super) backlog: usize,
    pub(super) runs: Vec<Run>,
    /// The tasks that are on a thread now, and for how many seconds they have been.
    pub(super) running: Vec<(FunctionId, f64)>,
    pub(super) cpu: Option<CpuUse>,
    /// A number from 0 to 1, drawn at random.
    pub(super) random: f64,
}

/// One task's stay on a worker.
#[derive(Clone, Copy)]
pub(super) struct Run {
    pub(super) function: FunctionId,
    pub(super) seconds: f64,
    pub(super) succeeded: bool,
    /// How many runs this one stands for, since not all are timed.
    pub(super) weight: f64,
}

/// Shares of all the CPUs that the process may use, from 0 to 1.
#[derive(Clone, Copy, Default)]
pub(super) struct CpuUse {
    pub(super) process: f64,
    pub(super) workers: f64,
}

impl Sample {
    /// An empty one. The first has no time `since` a previous one.
    pub(super) fn new(since: Option<Duration>) -> Self {
        let seconds = since.map_or(f64::INFINITY, |since| since.as_secs_f64());
        let (size, threads, busy, backlog, runs, running, cpu) = Default::default();
        Self {
            seconds,
            bounds: 1..=1,
            size,
            threads,
            busy,
            backlog,
            runs,
            running,
            cpu,
            random: fastrand::f64(),
        }
    }
}
