//! The last 15 minutes of every executor. A thread takes a reading each second, two readings make an
//! `interval`, and a `series` keeps one executor's intervals within its share of the memory.

mod interval;
mod series;

use std::collections::BTreeMap;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant, SystemTime};

use async_exec_runtime::ExecutorRef;
use async_exec_runtime::integration::{executors, lock, log};
use async_exec_runtime::monitor::Usage;

use interval::Reading;
use series::Series;

const PERIOD: Duration = Duration::from_secs(1);
/// For all executors together. The manual gives the memory that this takes.
const MOST_INTERVALS: usize = 32_768;
/// For each executor, however many there are.
const FEWEST_INTERVALS: usize = 8;

/// Keeps the thread recording. Every router holds the same one.
pub(super) struct Recorder {
    history: Arc<Mutex<History>>,
    /// Dropping it ends the thread.
    _stop: mpsc::Sender<()>,
}

impl Recorder {
    pub(super) fn shared() -> Arc<Self> {
        static SHARED: Mutex<Weak<Recorder>> = Mutex::new(Weak::new());
        // Taken and dropped outside every lock: the last handle to an executor runs user code.
        let executors = executors();
        let mut shared = lock(&SHARED);
        if let Some(recorder) = shared.upgrade() {
            return recorder;
        }
        let (history, (stop, stopped)) =
            (Arc::new(Mutex::new(History::new(&executors))), mpsc::channel());
        let recorder = Arc::new(Self { history: Arc::clone(&history), _stop: stop });
        *shared = Arc::downgrade(&recorder);
        drop(shared);
        let thread = std::thread::Builder::new().name("async-exec-history".into());
        if let Err(cause) = thread.spawn(move || record(&history, &stopped)) {
            log::error(&format!(
                "the console will have no history: no thread could start: {cause}"
            ));
        }
        recorder
    }

    /// The answer of `GET /history`, with the intervals that end after `since`.
    pub(super) fn to_json(&self, since: u64) -> String {
        let executors = executors();
        let history = lock(&self.history);
        let (started, now) = (history.started, history.now());
        // One executor at a time, because a tree of values takes several times the room of its text.
        let each = read(&executors).map(|(name, reading)| {
            let intervals = match history.series.get(&name) {
                Some(series) => series.since(since, now, &reading),
                None => {
                    Series::new(history.recorded_at, Reading::default()).since(0, now, &reading)
                }
            };
            interval::to_json(&name, &intervals).to_string()
        });
        let (each, next) = (each.collect::<Vec<_>>().join(","), history.recorded_before);
        format!(r#"{{"started":{started},"now":{now},"next":{next},"executors":[{each}]}}"#)
    }
}

fn record(history: &Mutex<History>, stopped: &mpsc::Receiver<()>) {
    while stopped.recv_timeout(PERIOD) == Err(RecvTimeoutError::Timeout) {
        let executors = executors();
        let mut history = lock(history);
        let now = history.now();
        history.record(now, read(&executors).collect());
    }
}

fn read(executors: &[ExecutorRef]) -> impl Iterator<Item = (String, Reading)> {
    executors.iter().map(Usage::of).map(|usage| {
        let reading = Reading::of(&usage);
        (usage.stats.name, reading)
    })
}

/// Times are milliseconds since 1970, but follow the monotonic clock from `started` on.
struct History {
    started: u64,
    origin: Instant,
    /// The times of the last reading, and of the one before it.
    recorded_at: u64,
    recorded_before: u64,
    series: BTreeMap<String, Series>,
}

impl History {
    /// What these executors have done so far belongs to no interval.
    fn new(executors: &[ExecutorRef]) -> Self {
        let started = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64;
        let origin = Instant::now();
        let series = read(executors).map(|(name, first)| (name, Series::new(started, first)));
        let (recorded_at, recorded_before) = (started, started);
        Self { started, origin, recorded_at, recorded_before, series: series.collect() }
    }

    fn now(&self) -> u64 {
        self.started + self.origin.elapsed().as_millis() as u64
    }

    fn record(&mut self, now: u64, readings: BTreeMap<String, Reading>) {
        self.series.retain(|name, _| readings.contains_key(name));
        let share = (MOST_INTERVALS / readings.len().max(1)).max(FEWEST_INTERVALS);
        for (name, reading) in readings {
            // An executor is built by its first call, so its first second may be its worst.
            let new = || Series::new(self.recorded_at, Reading::default());
            self.series.entry(name).or_insert_with(new).record(now, reading, share);
        }
        self.recorded_before = std::mem::replace(&mut self.recorded_at, now);
    }
}

#[cfg(test)]
mod tests {
    use super::interval::Interval;
    use super::*;

    #[test]
    fn many_busy_pools_share_four_megabytes_and_those_that_are_gone_leave_nothing() {
        let mut history = History::new(&[]);
        // The first pools have had more than their later share.
        for second in 1..=1000 {
            let pools = if second <= 920 { 10 } else { 1000 };
            let readings = (0..pools).map(|n| (n.to_string(), Reading::with_calls(second)));
            history.record(history.started + second * 1000, readings.collect());
        }
        let intervals: usize = history.series.values().map(Series::capacity).sum();
        assert!((30_000..=MOST_INTERVALS).contains(&intervals), "{intervals}");
        assert!(intervals * size_of::<Interval>() <= 4 << 20, "{}", size_of::<Interval>());

        history.record(history.recorded_at + 1000, BTreeMap::new());
        assert!(history.series.is_empty());
    }
}
