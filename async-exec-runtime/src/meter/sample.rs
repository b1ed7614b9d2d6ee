//! Timing the calls that were chosen.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Meter;
use super::functions::{self, FunctionMeter};
use crate::failure::Function;

/// A call that is to be timed.
#[derive(Clone, Copy)]
pub(crate) struct Sample {
    function: &'static FunctionMeter,
    weight: u32,
}

/// Counts a call, and says whether to time it.
#[inline]
pub(crate) fn called(function: &'static Function) -> Option<Sample> {
    functions::count_call(function).map(|(function, weight)| Sample { function, weight })
}

/// Notes an attempt of a durable call, and says whether to time it.
pub(crate) fn attempted(function: &'static Function) -> Option<Sample> {
    functions::count_attempt(function).map(|(function, weight)| Sample { function, weight })
}

impl Sample {
    pub(crate) fn start(self, executor: &Arc<Meter>) -> Stopwatch {
        self.function.ran_on(executor);
        let executor = Arc::clone(executor);
        Stopwatch { sample: self, executor, queued_at: Some(Instant::now()), ran: None }
    }
}

/// Travels with a task, and records its run time when dropped.
pub(crate) struct Stopwatch {
    sample: Sample,
    executor: Arc<Meter>,
    queued_at: Option<Instant>,
    ran: Option<Duration>,
}

impl Stopwatch {
    fn meters(&self) -> [&Meter; 2] {
        [&self.sample.function.meter, &self.executor]
    }

    /// A wait that an option asked for says nothing about the queue.
    pub(crate) fn skip_wait(&mut self) {
        self.queued_at = None;
    }

    /// Times one turn, even if it panics.
    pub(crate) fn lap(&mut self) -> impl Drop {
        struct Lap<'a>(&'a mut Option<Duration>, Instant);
        impl Drop for Lap<'_> {
            fn drop(&mut self) {
                *self.0.get_or_insert_default() += self.1.elapsed();
            }
        }
        if let Some(wait) = self.queued_at.take().map(|at| at.elapsed()) {
            self.meters().iter().for_each(|meter| meter.wait.record(wait, self.sample.weight));
        }
        Lap(&mut self.ran, Instant::now())
    }
}

impl Drop for Stopwatch {
    fn drop(&mut self) {
        if let Some(ran) = self.ran {
            self.meters().iter().for_each(|meter| meter.run.record(ran, self.sample.weight));
        }
    }
}
