//! The throughput of a pool at one size.
//!
//! Only successes count, each weighted by its function's usual run time, so a shift towards short
//! tasks is not read as a gain. A running task counts for the share of that time that it has had.
//! Without that, threads that finish in step would make the count jump by the size of the pool.

use std::collections::{BTreeMap, BTreeSet};

use super::sample::{CpuUse, FunctionId, Sample};

/// A function's share of the threads' time fades by a factor of e in so many seconds.
const FADING: f64 = 10.0;
/// The most seconds that a task counts for before it has ended. Some never do.
const LONGEST_AGE: f64 = 2.0;
/// It takes so many timed runs to show how quick a function can be.
const ENOUGH_RUNS: f64 = 5.0;

#[derive(Clone, Default)]
pub(super) struct Measurement {
    pub(super) seconds: f64,
    /// The longest backlog.
    pub(super) backlog: usize,
    /// How long the running tasks show that a task takes, which the past runs may not.
    age: f64,
    /// In seconds of all the CPUs.
    cpu: CpuUse,
    functions: BTreeMap<FunctionId, Tally>,
}

#[derive(Clone, Copy, Default)]
struct Tally {
    successes: f64,
    failures: f64,
    /// How much further the running tasks are than they were at the start, in tasks.
    progress: f64,
    /// The successes that were timed from start to end, their seconds, and the squares of those.
    timed: f64,
    seconds: f64,
    squares: f64,
    /// As `seconds`, but across measurements, and fading.
    recent_seconds: f64,
    /// The least usual time of any earlier measurement.
    quickest: Option<f64>,
}

impl Tally {
    fn usual(&self) -> Option<f64> {
        (self.timed > 0.0).then(|| self.seconds / self.timed)
    }

    fn success_share(&self) -> f64 {
        1.0 - self.failures / (self.successes + self.failures).max(1.0)
    }

    fn done(&self) -> f64 {
        (self.successes + self.progress * self.success_share()).max(0.0)
    }

    fn work(&self) -> f64 {
        self.done() * self.weight().unwrap_or(0.0)
    }

    /// What a success is worth. Time spent waiting for a bottleneck is no part of that.
    fn weight(&self) -> Option<f64> {
        self.quickest.into_iter().chain(self.usual()).reduce(f64::min)
    }

    /// The variance of `work`. A count of runs that follow each other varies as their times do.
    fn variance(&self) -> f64 {
        let Some((usual, weight)) = self.usual().zip(self.weight()) else { return 0.0 };
        let spread = (self.squares / self.timed / (usual * usual) - 1.0).max(0.0);
        // A few runs that happen to be alike prove little.
        let unseen = 1.0 / (self.timed * self.timed);
        self.successes * weight * weight * (spread + unseen + 1.0 - self.success_share())
    }
}

impl Measurement {
    /// `ran_before` is what was running at the previous sample. A run that is longer than
    /// `since_move` began at another size, so its time says nothing about this one.
    pub(super) fn add(
        &mut self,
        sample: &Sample,
        ran_before: &[(FunctionId, f64)],
        since_move: f64,
    ) {
        self.seconds += sample.seconds;
        self.backlog = self.backlog.max(sample.backlog);
        let cpu = sample.cpu.unwrap_or_default();
        self.cpu.process += cpu.process * sample.seconds;
        self.cpu.workers += cpu.workers * sample.seconds;
        let fading = (-sample.seconds / FADING).exp();
        self.functions.values_mut().for_each(|tally| tally.recent_seconds *= fading);
        for run in &sample.runs {
            let tally = self.functions.entry(run.function).or_default();
            *if run.succeeded { &mut tally.successes } else { &mut tally.failures } += run.weight;
            if run.succeeded && run.seconds <= since_move {
                tally.timed += run.weight;
                tally.seconds += run.weight * run.seconds;
                tally.recent_seconds += run.weight * run.seconds;
                tally.squares += run.weight * run.seconds * run.seconds;
            }
        }
        for (running, sign) in [(&*sample.running, 1.0), (ran_before, -1.0)] {
            for (function, age) in running {
                if let Some(tally) = self.functions.get_mut(function) {
                    tally.progress +=
                        tally.usual().map_or(0.0, |usual| sign * (age / usual).min(1.0));
                }
            }
        }
    }

    /// Notes how long the tasks have been running: most of them, or any of an unknown function.
    pub(super) fn note_ages(&mut self, running: &[(FunctionId, f64)]) {
        let is_unknown = |function| self.functions.get(function).and_then(Tally::usual).is_none();
        let unknown = running.iter().filter(|(function, _)| is_unknown(function));
        let mut ages = Vec::from_iter(running.iter().map(|&(_, age)| age));
        ages.sort_by(f64::total_cmp);
        let median = ages.get(ages.len().saturating_sub(1) / 2).copied().unwrap_or(0.0);
        self.age = unknown.map(|&(_, age)| age).fold(median, f64::max).min(LONGEST_AGE);
    }

    /// An empty measurement that starts out from the run times of this one.
    pub(super) fn successor(&self) -> Self {
        let forgotten = self.recent_seconds() / 1000.0;
        let seed = |(&function, tally): (_, &Tally)| {
            let Tally { recent_seconds, timed, quickest, .. } = *tally;
            let seconds = tally.usual().filter(|_| recent_seconds > forgotten)?;
            let quickest = if timed >= ENOUGH_RUNS { tally.weight() } else { quickest };
            let (timed, squares) = (1.0, seconds * seconds);
            Some((
                function,
                Tally { timed, seconds, squares, recent_seconds, quickest, ..Tally::default() },
            ))
        };
        Self { functions: self.functions.iter().filter_map(seed).collect(), ..Self::default() }
    }

    fn work(&self) -> f64 {
        self.functions.values().map(Tally::work).sum()
    }

    pub(super) fn has_work(&self) -> bool {
        self.functions.values().any(|tally| tally.successes > 0.0 && tally.work() > 0.0)
    }

    fn recent_seconds(&self) -> f64 {
        self.functions.values().map(|tally| tally.recent_seconds).sum()
    }

    /// How long the tasks take that fill the threads' time. Zero until one has succeeded.
    pub(super) fn run_time(&self) -> f64 {
        let weighted = |tally: &Tally| tally.usual().unwrap_or(0.0) * tally.recent_seconds;
        let sum: f64 = self.functions.values().map(weighted).sum();
        sum / self.recent_seconds().max(f64::MIN_POSITIVE)
    }

    /// How many seconds it takes for the threads to get new tasks.
    pub(super) fn round(&self) -> f64 {
        self.run_time().max(self.age)
    }

    /// The shortest measurement that is worth anything, in seconds.
    pub(super) fn shortest(&self) -> f64 {
        (1.6 * self.round()).max(0.12)
    }

    /// The standard error of the throughput, as a share of it.
    pub(super) fn error(&self) -> f64 {
        self.functions.values().map(Tally::variance).sum::<f64>().sqrt() / self.work()
    }

    pub(super) fn cpu(&self) -> CpuUse {
        CpuUse {
            process: self.cpu.process / self.seconds,
            workers: self.cpu.workers / self.seconds,
        }
    }

    /// This throughput as a multiple of the other's, if the other has any.
    pub(super) fn relative_to(&self, other: &Self) -> Option<f64> {
        let (mut ours, mut theirs) = (0.0, 0.0);
        for [a, b] in self.beside(other) {
            // One weight for both, or a function that slows down would seem to do more.
            let weight = a.weight().into_iter().chain(b.weight()).reduce(f64::min).unwrap_or(0.0);
            ours += a.done() * weight / self.seconds;
            theirs += b.done() * weight / other.seconds;
        }
        (theirs > 0.0).then(|| ours / theirs)
    }

    /// Whether the two spent much of their time on the same functions.
    pub(super) fn resembles(&self, other: &Self) -> bool {
        let (ours, theirs) = (self.work(), other.work());
        self.beside(other).map(|[a, b]| (a.work() / ours).min(b.work() / theirs)).sum::<f64>()
            >= 0.4
    }

    /// The two tallies of each function that either has.
    fn beside<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = [Tally; 2]> {
        let functions = BTreeSet::from_iter(self.functions.keys().chain(other.functions.keys()));
        let tallies =
            move |f| [self, other].map(|each| each.functions.get(f).copied().unwrap_or_default());
        functions.into_iter().map(tallies)
    }
}
