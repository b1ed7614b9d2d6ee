//! Which functions an alarm is about.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use async_exec_runtime::integration::unfinished_calls;
use async_exec_runtime::monitor::{ExecutorReport, FunctionReport, functions};

use super::rule::{AlarmKind, Rule};

const TOP_FUNCTIONS: usize = 5;
/// How many snapshots span the longest window.
const SNAPSHOTS: u32 = 12;
const SHORTEST_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Default)]
struct Counts {
    calls: u64,
    rejected: u64,
    run_timeouts: u64,
    queue_timeouts: u64,
}

type Snapshot = BTreeMap<String, Counts>;

fn snapshot_of<'a>(functions: impl IntoIterator<Item = &'a FunctionReport>) -> Snapshot {
    let mut snapshot = Snapshot::new();
    for function in functions {
        let counts = snapshot.entry(function.name.clone()).or_default();
        counts.calls += function.calls;
        counts.rejected += function.rejected;
        counts.run_timeouts += function.run_timeouts;
        counts.queue_timeouts += function.queue_timeouts;
    }
    snapshot
}

/// Earlier counts of every function, so that an alarm counts only what its window holds.
#[derive(Default)]
pub(super) struct CountHistory(VecDeque<(Instant, Snapshot)>);

impl CountHistory {
    pub(super) fn record(&mut self, longest_window: Duration, now: Instant) {
        let every = (longest_window / SNAPSHOTS).max(SHORTEST_INTERVAL);
        if self.0.back().is_none_or(|&(at, _)| now - at >= every) {
            self.0.push_back((now, snapshot_of(&functions())));
            self.0.drain(..self.start_of(longest_window, now));
        }
    }

    /// The index of the last snapshot from before the window, or else of the first.
    fn start_of(&self, window: Duration, now: Instant) -> usize {
        self.0.partition_point(|&(at, _)| now - at >= window).saturating_sub(1)
    }

    pub(super) fn top_functions(
        &self,
        rule: &Rule,
        report: &ExecutorReport,
        now: Instant,
    ) -> Vec<(String, u64)> {
        let mut own = functions();
        own.retain(|function| function.executor.as_ref() == Some(&report.stats.name));
        let earlier = self.0.get(self.start_of(rule.window, now)).map(|(_, snapshot)| snapshot);
        let recent = |count: fn(&Counts) -> u64| {
            largest(snapshot_of(&own).iter().map(|(name, counts)| {
                let before = earlier.and_then(|snapshot| snapshot.get(name)).map_or(0, count);
                (name, count(counts).saturating_sub(before))
            }))
        };
        match rule.kind {
            AlarmKind::Liveness => largest(report.running.iter().map(|task| (&task.function, 1))),
            AlarmKind::Capacity => largest(own.iter().map(|f| (&f.name, unfinished_calls(f)))),
            AlarmKind::Reject => Some(recent(|counts| counts.rejected))
                .filter(|rejected| !rejected.is_empty())
                .unwrap_or_else(|| recent(|counts| counts.calls)),
            AlarmKind::RunTimeout => recent(|counts| counts.run_timeouts),
            AlarmKind::QueueTimeout => recent(|counts| counts.queue_timeouts),
            AlarmKind::Change => Vec::new(),
        }
    }
}

fn largest<'a>(counts: impl Iterator<Item = (&'a String, u64)>) -> Vec<(String, u64)> {
    let mut sums = BTreeMap::new();
    counts
        .filter(|&(_, n)| n > 0)
        .for_each(|(name, n)| *sums.entry(name.clone()).or_default() += n);
    let mut sums: Vec<(String, u64)> = sums.into_iter().collect();
    sums.sort_by_key(|&(_, sum)| std::cmp::Reverse(sum));
    sums.truncate(TOP_FUNCTIONS);
    sums
}
