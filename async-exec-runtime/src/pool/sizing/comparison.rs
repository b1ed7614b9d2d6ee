//! A trial of another size, and how it came out.

use std::fmt;

use super::measurement::Measurement;

/// The gain that more threads must bring, and how much less must be lost before they go again.
const LEAST_GAIN: f64 = 0.25;
const HYSTERESIS: f64 = 0.1;
/// From this gain on, the work scales with the threads.
const LINEAR: f64 = 0.8;
/// Tasks may become slower by this factor before threads must bring more than the least gain.
const FREE_SLOWDOWN: f64 = 1.2;

/// The throughput at one size.
#[derive(Clone)]
pub(super) struct Measured {
    pub(super) size: usize,
    pub(super) throughput: Measurement,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Comparison {
    pub(super) base: usize,
    pub(super) trial: usize,
    /// The trial's throughput as a multiple of the base's, and the standard error as a share of that.
    pub(super) ratio: f64,
    pub(super) error: f64,
}

impl Comparison {
    /// `None` if the two ran mostly different functions.
    pub(super) fn of_same_work(base: &Measured, trial: &Measured) -> Option<Self> {
        Self::of(base, trial).filter(|_| trial.throughput.resembles(&base.throughput))
    }

    /// `None` if the base got nothing done.
    pub(super) fn of(base: &Measured, trial: &Measured) -> Option<Self> {
        let ratio = trial.throughput.relative_to(&base.throughput)?;
        let error = trial.throughput.error().hypot(base.throughput.error());
        Some(Self { base: base.size, trial: trial.size, ratio, error })
    }

    fn is_up(self) -> bool {
        self.trial > self.base
    }

    /// The rise in throughput over the rise in threads, from the smaller size to the larger, if the
    /// larger's throughput were off by so many standard `errors`. It is 1 where the work scales, and
    /// 0 at a bottleneck.
    fn gain(self, errors: f64) -> f64 {
        let threads = self.trial as f64 / self.base as f64;
        let [ratio, threads] =
            [self.ratio, threads].map(|x| if self.is_up() { x } else { 1.0 / x });
        (ratio * (1.0 + errors * self.error) - 1.0) / (threads - 1.0)
    }

    /// The step from the base to the size at which the work would stop scaling, if it scales up to there.
    pub(super) fn step_to_bottleneck(self) -> f64 {
        if self.is_up() { self.ratio - 1.0 } else { 1.0 / self.slowdown() - 1.0 }
    }

    /// How much longer a task takes in the trial.
    pub(super) fn slowdown(self) -> f64 {
        self.trial as f64 / self.base as f64 / self.ratio
    }

    /// Whether the trial's size is the better one, if tasks there have this `slowdown`.
    ///
    /// Pools that share a bottleneck each gain by taking from the other, and would do so without end.
    /// That makes their tasks slower, so the slower tasks are, the more gain is needed.
    pub(super) fn is_better(self, slowdown: f64) -> bool {
        let needed = (LEAST_GAIN + slowdown - FREE_SLOWDOWN).clamp(LEAST_GAIN, LINEAR);
        if self.is_up() { self.gain(0.0) >= needed } else { self.gain(0.0) < needed - HYSTERESIS }
    }

    /// Whether the next step can be a longer one.
    pub(super) fn is_clear(self) -> bool {
        if self.is_up() { self.gain(1.0) >= LINEAR } else { self.gain(0.0) <= HYSTERESIS }
    }

    /// Whether the trial had threads to spare that nothing held up.
    pub(super) fn scales(self) -> bool {
        self.is_up() && self.trial >= self.base + self.base / 3 && self.gain(0.0) >= 0.9
    }

    /// Threads cannot bring more than their share. If they seem to, something else has changed.
    pub(super) fn is_plausible(self) -> bool {
        !self.is_up() || self.gain(-2.0) <= 1.15
    }

    /// Whether chance alone could have hidden a clear result.
    pub(super) fn may_be_chance(self) -> bool {
        self.is_up() && self.gain(2.5) >= 1.0
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { base, trial, ratio, .. } = self;
        let threads = if *trial == 1 { "thread" } else { "threads" };
        write!(f, "{trial} {threads} gave {:.0}% of the throughput of {base}", ratio * 100.0)
    }
}
