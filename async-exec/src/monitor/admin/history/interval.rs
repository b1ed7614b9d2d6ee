//! What an executor did between two readings.

use async_exec_runtime::monitor::Usage;
use serde_json::{Value, json};

/// The names of the counts. `runs` is the number of tasks whose time is in `run_us`.
const COUNTS: [&str; 8] =
    ["submitted", "completed", "failed", "rejected", "overflowed", "timeouts", "runs", "run_us"];

/// Figures of one moment.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Levels {
    queued: u32,
    queue_capacity: Option<u32>,
    max_threads: Option<u32>,
    target_threads: Option<u32>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Reading {
    /// Since the executor was built, like `busy_us`.
    counts: [u64; COUNTS.len()],
    busy_us: Option<u64>,
    active: u64,
    levels: Levels,
}

impl Reading {
    pub(super) fn of(usage: &Usage) -> Self {
        let (stats, (runs, run)) = (&usage.stats, usage.run);
        let limit = |n: usize| u32::try_from(n).ok().filter(|&n| n != u32::MAX);
        Self {
            counts: [
                stats.submitted,
                stats.completed,
                stats.failed,
                stats.rejected,
                stats.overflowed,
                usage.timeouts,
                runs,
                run.as_micros() as u64,
            ],
            busy_us: usage.busy.map(|busy| busy.as_micros() as u64),
            active: stats.active as u64,
            levels: Levels {
                queued: limit(stats.queued).unwrap_or(u32::MAX),
                queue_capacity: stats.queue_capacity.and_then(limit),
                max_threads: limit(stats.max_threads).filter(|&max| max > 0),
                target_threads: stats.target_threads.and_then(limit),
            },
        }
    }

    #[cfg(test)]
    pub(super) fn with_calls(calls: u64) -> Self {
        Self { counts: [calls; COUNTS.len()], busy_us: Some(calls * 1000), ..Self::default() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Interval {
    pub(super) start: u64,
    pub(super) end: u64,
    counts: [u64; COUNTS.len()],
    busy_us: u64,
    /// At the end, except that `queued` is the highest of the readings.
    levels: Levels,
}

impl Interval {
    pub(super) fn between((start, before): (u64, &Reading), (end, after): (u64, &Reading)) -> Self {
        // Fewer calls than before: this is a new executor under the old name, and it counts from 0.
        let before = if after.counts[0] < before.counts[0] { &Reading::default() } else { before };
        let busy_us = match after.busy_us {
            Some(busy) => busy.saturating_sub(before.busy_us.unwrap_or(0)),
            // What is not a pool has no workers to time, so its running tasks stand in.
            None => after.active * (end - start) * 1000,
        };
        let counts = std::array::from_fn(|i| after.counts[i].saturating_sub(before.counts[i]));
        Self { start, end, counts, busy_us, levels: after.levels }
    }

    /// This one and the next as one.
    pub(super) fn join(&self, next: &Self) -> Self {
        Self {
            start: self.start,
            end: next.end,
            counts: std::array::from_fn(|i| self.counts[i].saturating_add(next.counts[i])),
            busy_us: self.busy_us + next.busy_us,
            levels: Levels { queued: self.levels.queued.max(next.levels.queued), ..next.levels },
        }
    }

    pub(super) fn is_idle(&self) -> bool {
        self.busy_us == 0 && self.counts.iter().all(|&count| count == 0)
    }

    /// Whether joining the two would lose nothing.
    pub(super) fn is_idle_like(&self, next: &Self) -> bool {
        self.is_idle() && next.is_idle() && self.levels == next.levels
    }

    /// The mean number of busy threads, to three places.
    fn busy(&self) -> f64 {
        (self.busy_us as f64 / (self.end - self.start).max(1) as f64).round() / 1e3
    }
}

/// An array for each figure, so that no key is repeated 900 times.
pub(super) fn to_json(name: &str, intervals: &[Interval]) -> Value {
    let column = |read: &dyn Fn(&Interval) -> Value| intervals.iter().map(read).collect::<Value>();
    let mut columns = json!({
        "start": column(&|each| each.start.into()),
        "end": column(&|each| each.end.into()),
        "busy": column(&|each| each.busy().into()),
        "queued": column(&|each| each.levels.queued.into()),
        "queue_capacity": column(&|each| each.levels.queue_capacity.into()),
        "max_threads": column(&|each| each.levels.max_threads.into()),
        "target_threads": column(&|each| each.levels.target_threads.into()),
    });
    for (index, count) in COUNTS.into_iter().enumerate() {
        columns[count] = column(&|each| each.counts[index].into());
    }
    json!({ "name": name, "intervals": columns })
}
