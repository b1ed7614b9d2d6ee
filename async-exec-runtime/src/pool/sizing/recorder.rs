//! What one worker has run since the last sample.
//!
//! Reading the clock would double the cost of a tiny task. So a worker times only its first tasks
//! after each sample, and merely counts the rest.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use super::cpu;
use super::sample::{FunctionId, Run, Sample};
use crate::base::sync::lock;
use crate::failure::Function;

const MOST_TIMED: usize = 128;

/// The thread's CPU time costs a system call, so it is read no more often than this.
const CPU_INTERVAL: Duration = Duration::from_millis(10);

#[derive(Default)]
pub(in crate::pool) struct Recorder {
    is_full: AtomicBool,
    /// The worker alone writes these two.
    is_timing: AtomicBool,
    untimed: AtomicU64,
    log: Mutex<Log>,
}

#[derive(Default)]
struct Log {
    running: Option<(FunctionId, Instant)>,
    runs: Vec<Run>,
    /// The thread's CPU time, and when it was read.
    cpu: Duration,
    cpu_read_at: Option<Instant>,
    /// What the last sample included of `untimed` and `cpu`.
    drained: (u64, Duration),
}

impl Recorder {
    #[inline]
    pub(in crate::pool) fn begin(&self, function: &'static Function) {
        if self.is_full.load(Relaxed) {
            self.untimed.store(self.untimed.load(Relaxed) + 1, Relaxed);
        } else {
            self.begin_timing(function);
        }
    }

    #[inline]
    pub(in crate::pool) fn end(&self, succeeded: bool) {
        if self.is_timing.load(Relaxed) {
            self.end_timing(succeeded);
        }
    }

    #[inline(never)]
    fn begin_timing(&self, function: &'static Function) {
        self.is_timing.store(true, Relaxed);
        lock(&self.log).running = Some((std::ptr::from_ref(function).addr(), Instant::now()));
    }

    #[inline(never)]
    fn end_timing(&self, succeeded: bool) {
        self.is_timing.store(false, Relaxed);
        let (now, mut log) = (Instant::now(), lock(&self.log));
        if let Some((function, began)) = log.running.take() {
            let seconds = (now - began).as_secs_f64();
            log.runs.push(Run { function, seconds, succeeded, weight: 1.0 });
        }
        self.is_full.store(log.runs.len() >= MOST_TIMED, Relaxed);
        if log.cpu_read_at.is_none_or(|then| now - then >= CPU_INTERVAL) {
            (log.cpu, log.cpu_read_at) = (cpu::of_thread().unwrap_or_default(), Some(now));
        }
    }

    /// Adds the worker's part to the sample, and gives the CPU time that it has used since the last.
    pub(super) fn drain(&self, sample: &mut Sample) -> Duration {
        let mut log = lock(&self.log);
        let now = (self.untimed.load(Relaxed), log.cpu);
        let before = std::mem::replace(&mut log.drained, now);
        let weight = 1.0 + (now.0 - before.0) as f64 / log.runs.len().max(1) as f64;
        sample.runs.extend(log.runs.drain(..).map(|run| Run { weight, ..run }));
        let age = |(function, began): (_, Instant)| (function, began.elapsed().as_secs_f64());
        sample.running.extend(log.running.map(age));
        self.is_full.store(false, Relaxed);
        now.1.saturating_sub(before.1)
    }
}
