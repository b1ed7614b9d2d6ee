//! Decides a pool's size from its samples.
//!
//! With a backlog, it measures the throughput at one size, tries another, and compares. Steps grow
//! while the result is clear, and shrink when it is not. Once a small step has failed both ways, the
//! controller rests. Without a backlog there is nothing to learn, and the size sinks towards its use.

use std::ops::RangeInclusive;

use super::comparison::{Comparison, Measured};
use super::measurement::Measurement;
use super::reason::Reason;
use super::sample::{FunctionId, Sample};
use super::search::{Direction, LARGE_STEP, SMALL_STEP, Search};

/// Room to grow need not show in the throughput, so a rest ends after this many seconds.
const REST: f64 = 10.0;
/// A change of the throughput by this factor ends it sooner.
const CHANGE: f64 = 1.2;
/// A fall to this share calls for large steps.
const COLLAPSE: f64 = 0.5;

/// So many seconds with no backlog halve the threads that go unused.
const SINK_PERIOD: f64 = 1.0;
/// A sample of more seconds than this spans a time when the pool was idle or paused.
const GAP: f64 = 1.0;
/// After a gap of this many seconds, nothing that was learnt counts.
const MEMORY: f64 = 60.0;

/// When nothing has succeeded for so many seconds, so many threads are added, up to the budget.
const STALL: f64 = 0.5;
const STALL_STEP: usize = 2;
pub(super) const STALL_BUDGET: usize = 8;

/// The process has used up its CPUs at this share of them.
const CPU_FULL: f64 = 0.95;
/// Workers that use less than this share are not the cause, and more of them may still help.
const CPU_SLIGHT: f64 = 0.1;

/// How often in a row a trial is repeated, each time for twice as long, if chance may have spoilt it.
const REPEATS: i32 = 3;

pub(super) type Decision = Option<(usize, Reason)>;

#[derive(Default)]
enum Phase {
    /// Measuring the present size, to compare a trial with.
    #[default]
    Base,
    Trial(Measured),
    /// Back at the base's size, in case it was the work that changed and not the size that helped.
    Confirm(Measured),
    Rest,
}

#[derive(Default)]
pub(super) struct Controller {
    size: usize,
    bounds: Option<RangeInclusive<usize>>,
    phase: Phase,
    search: Search,
    repeats: i32,
    measurement: Measurement,
    /// By what share this measurement is made longer, at random. Pools that share a bottleneck would
    /// otherwise fall into step, and each take the end of the other's trial for a gain of its own.
    jitter: f64,
    /// Earlier measurements: the latest, the one with the quickest tasks, and the one at which the
    /// search ended.
    latest: Option<Measured>,
    quickest: Option<Measured>,
    at_rest: Option<Measured>,
    /// Seconds since the last move.
    since_move: f64,
    /// Seconds with a backlog: since the threads matched the size, since the last success, and since
    /// the rest began.
    settled: f64,
    stalled: f64,
    rested: f64,
    added_in_stall: usize,
    /// Seconds with no backlog, and the most threads that were busy in them.
    calm: (f64, usize),
    had_backlog: bool,
    ran_before: Vec<(FunctionId, f64)>,
}

impl Controller {
    pub(super) fn decide(&mut self, sample: &Sample) -> Decision {
        let is_edited = (self.size, self.bounds.as_ref()) != (sample.size, Some(&sample.bounds));
        if is_edited || sample.seconds > MEMORY {
            *self =
                Self { size: sample.size, bounds: Some(sample.bounds.clone()), ..Self::default() };
        }
        let had_backlog = std::mem::replace(&mut self.had_backlog, sample.backlog > 0);
        self.since_move += sample.seconds.min(MEMORY);
        let decision = if sample.seconds > GAP {
            None
        } else if sample.backlog == 0 {
            self.sink(sample)
        } else {
            self.calm = (0.0, 0);
            had_backlog.then(|| self.learn(sample)).flatten()
        };
        self.ran_before.clone_from(&sample.running);

        let (to, reason) = decision.filter(|&(to, _)| to != self.size)?;
        (self.size, self.since_move, self.settled) = (to, 0.0, 0.0);
        self.measurement = self.measurement.successor();
        Some((to, reason))
    }

    /// The work has changed, so what was measured of it no longer holds. Gives the size to go back
    /// to, if a trial was under way.
    fn restart(&mut self, direction: Direction, step: f64) -> Option<usize> {
        self.search = Search::new(direction, step);
        self.measurement = self.measurement.successor();
        (self.latest, self.at_rest, self.repeats) = (None, None, 0);
        match std::mem::take(&mut self.phase) {
            Phase::Trial(base) => Some(base.size),
            _ => None,
        }
    }

    fn sink(&mut self, sample: &Sample) -> Decision {
        self.calm = (self.calm.0 + sample.seconds, self.calm.1.max(sample.busy));
        let (_, peak) = (self.calm.0 >= SINK_PERIOD).then(|| std::mem::take(&mut self.calm))?;
        let needed = (peak + peak / 10 + 1).max(*sample.bounds.start());
        // Threads that were only on trial stay only if they are used.
        let proven = self.restart(Direction::Up, LARGE_STEP).unwrap_or(self.size);
        self.quickest = None;
        let to = needed.max(needed.midpoint(self.size).min(proven));
        Some((to.min(self.size), Reason::Unused(peak)))
    }

    fn learn(&mut self, sample: &Sample) -> Decision {
        self.measurement.note_ages(&sample.running);
        let has_succeeded = sample.runs.iter().any(|run| run.succeeded);
        self.stalled = if has_succeeded { 0.0 } else { self.stalled + sample.seconds };
        if self.stalled >= STALL.max(3.0 * self.measurement.run_time()) {
            return self.relieve_stall(sample);
        }
        // Surplus threads must first retire, and then the tasks that began before the move must end.
        let is_settled = self.settled > self.measurement.round() || self.measurement.seconds > 0.0;
        self.settled += if sample.threads <= self.size { sample.seconds } else { 0.0 };
        if !is_settled {
            return None;
        }
        if self.measurement.seconds == 0.0 {
            self.jitter = sample.random;
        }
        self.measurement.add(sample, &self.ran_before, self.since_move);
        self.rested += sample.seconds;
        if self.search.step < LARGE_STEP && self.has_collapsed() {
            let base = self.restart(Direction::Down, LARGE_STEP);
            return base.filter(|&base| base < self.size).map(|base| (base, Reason::Inconclusive));
        }
        if !self.has_measured_enough() {
            return None;
        }
        self.added_in_stall = 0;
        let now = self.measured();
        if self.slowdown_of(&now) <= 1.0 && now.throughput.error() < 0.05 {
            self.quickest = Some(now.clone());
        }
        self.latest = Some(now.clone());
        match std::mem::take(&mut self.phase) {
            Phase::Base => self.start_trial(sample),
            Phase::Trial(base) => self.judge_trial(&base, now, sample),
            Phase::Confirm(trial) => self.confirm(&now, &trial),
            Phase::Rest => self.watch(&now, sample),
        }
    }

    /// The tasks may be waiting for each other, or for something that is down. A few threads cure the
    /// first, and no number cures the second.
    fn relieve_stall(&mut self, sample: &Sample) -> Decision {
        let seconds = std::mem::take(&mut self.stalled);
        // Many threads may have swamped what the tasks wait for.
        let is_swamped = self.size > sample.bounds.start() + 2 * STALL_BUDGET;
        let direction = if is_swamped { Direction::Down } else { Direction::Up };
        if let Some(base) = self.restart(direction, LARGE_STEP) {
            return Some((base, Reason::Inconclusive));
        }
        let is_cpu_full = sample.cpu.is_some_and(|cpu| cpu.process >= CPU_FULL);
        let more = STALL_STEP.min(STALL_BUDGET - self.added_in_stall).min(sample.backlog);
        let to = self.size.saturating_add(more).min(*sample.bounds.end());
        (!is_cpu_full).then(|| {
            self.added_in_stall += to - self.size;
            (to, Reason::Stalled(seconds))
        })
    }

    fn measured(&self) -> Measured {
        Measured { size: self.size, throughput: self.measurement.clone() }
    }

    /// A smaller step has a smaller effect, which takes longer to tell from chance.
    fn has_measured_enough(&self) -> bool {
        let step = self.search.step.max(1.0 / self.size as f64);
        let least = self.measurement.shortest() / step
            * if step < LARGE_STEP { 1.0 + 2.0 * self.jitter } else { 1.0 };
        let most = (2.0 * self.measurement.shortest() / step).max(0.5 / (step * step))
            * 2_f64.powi(self.repeats);
        let Self { measurement, .. } = self;
        measurement.has_work()
            && measurement.seconds >= least
            && (measurement.error() <= step / 14.0 * (1.0 + step / 2.0)
                || measurement.seconds >= most)
    }

    /// Slow tasks make a full measurement long, and a collapse must not wait for that.
    fn has_collapsed(&self) -> bool {
        let is_due =
            self.measurement.has_work() && self.measurement.seconds >= self.measurement.shortest();
        let latest = self.latest.as_ref().filter(|_| is_due);
        let result = latest.and_then(|latest| Comparison::of(latest, &self.measured()));
        result.is_some_and(|result| result.ratio * (1.0 + 3.0 * result.error) < COLLAPSE)
    }

    /// How much longer tasks take there than at their quickest.
    fn slowdown_of(&self, measured: &Measured) -> f64 {
        let result = self
            .quickest
            .as_ref()
            .and_then(|quickest| Comparison::of_same_work(quickest, measured));
        result.map_or(1.0, Comparison::slowdown)
    }

    /// No step is so small that chance would hide its effect.
    fn least_step(&self) -> f64 {
        (6.0 * self.measurement.error()).clamp(SMALL_STEP, LARGE_STEP)
    }

    fn start_trial(&mut self, sample: &Sample) -> Decision {
        while let Some(direction) = self.search.direction {
            let (to, reason) = match direction {
                Direction::Up => (self.more().min(*sample.bounds.end()), Reason::TryingMore),
                Direction::Down => (self.fewer().max(*sample.bounds.start()), Reason::TryingFewer),
            };
            if to == self.size {
                self.search.turn(self.size);
            } else if self.has_measured_enough() {
                self.phase = Phase::Trial(self.measured());
                return Some((to, reason));
            } else {
                return None;
            }
        }
        if self.has_measured_enough() {
            // An earlier one is kept, or a slow decline would never add up to a change.
            let earlier = self.at_rest.take().filter(|earlier| earlier.size == self.size);
            self.at_rest = earlier.or_else(|| Some(self.measured()));
            (self.phase, self.rested) = (Phase::Rest, 0.0);
            self.measurement = self.measurement.successor();
        }
        None
    }

    fn fewer(&self) -> usize {
        let (size, step) = (self.size as f64, self.search.step.max(self.least_step()));
        let fewer = (size / (1.0 + step)).round().min(size - 1.0) as usize;
        fewer.max(self.search.floor.min(self.size))
    }

    fn more(&self) -> usize {
        let (size, step) = (self.size as f64, self.search.step.max(self.least_step()));
        let wanted = (self.measurement.backlog as f64).max(size * SMALL_STEP);
        let mut more = (size * step).min(wanted).round().max(1.0);
        let cpu = self.measurement.cpu();
        if cpu.workers >= CPU_SLIGHT {
            let that_fit = (size * (1.0 - cpu.process) / cpu.workers).ceil();
            more = if cpu.process >= CPU_FULL { 0.0 } else { more.min(that_fit) };
        }
        self.size.saturating_add(more as usize)
    }

    fn compare(&self, base: &Measured, trial: &Measured) -> Option<Comparison> {
        // A large step is judged roughly anyway.
        Comparison::of(base, trial)
            .filter(|result| self.search.step > SMALL_STEP || result.is_plausible())
    }

    /// Whether the trial's size is the better one. If not, the search moves on.
    fn weigh(&mut self, result: Comparison, base: &Measured, trial: &Measured) -> bool {
        if result.scales() {
            // Whatever has made tasks slower, it is not the number of threads.
            self.quickest = Some(trial.clone());
        }
        let is_better = result.is_better(self.slowdown_of(trial));
        if !is_better && result.may_be_chance() && self.repeats < REPEATS {
            self.repeats += 1;
        } else if !is_better {
            self.repeats = 0;
            self.search.back_off(base.size, self.least_step(), result.step_to_bottleneck());
        }
        is_better
    }

    fn keep(&mut self, result: Comparison) {
        let step = if result.is_clear() { 2.5 * self.search.step } else { self.search.step / 2.0 };
        self.search.go_on(step.clamp(SMALL_STEP, LARGE_STEP));
        self.repeats = 0;
    }

    fn judge_trial(&mut self, base: &Measured, trial: Measured, sample: &Sample) -> Decision {
        let Some(result) = self.compare(base, &trial) else {
            return Some((base.size, Reason::Inconclusive));
        };
        if !self.weigh(result, base, &trial) {
            return Some((base.size, Reason::Reverting(result)));
        }
        if !result.is_clear() || self.search.step <= SMALL_STEP {
            self.phase = Phase::Confirm(trial);
            return Some((base.size, Reason::Confirming(result)));
        }
        self.keep(result);
        self.start_trial(sample).map(|(to, reason)| {
            let goes_on = (to > self.size) == (result.trial > result.base);
            (to, if goes_on { Reason::Continuing(result) } else { reason })
        })
    }

    fn confirm(&mut self, base: &Measured, trial: &Measured) -> Decision {
        let result = self.compare(base, trial).filter(|&result| self.weigh(result, base, trial))?;
        self.keep(result);
        Some((trial.size, Reason::Keeping(result)))
    }

    fn watch(&mut self, now: &Measured, sample: &Sample) -> Decision {
        let result = self.at_rest.as_ref().and_then(|before| Comparison::of_same_work(before, now));
        let change = result.map_or(CHANGE, |result| CHANGE.max(1.0 + 5.0 * result.error));
        match result.map(|result| result.ratio) {
            Some(ratio) if ratio < 1.0 / change => _ = self.restart(Direction::Down, SMALL_STEP),
            Some(ratio) if ratio <= change && self.rested < REST => {
                (self.phase, self.measurement) = (Phase::Rest, self.measurement.successor());
            }
            Some(ratio) if ratio <= change => {
                self.search.repeat();
                return self.start_trial(sample);
            }
            _ => _ = self.restart(Direction::Up, SMALL_STEP),
        }
        None
    }
}
