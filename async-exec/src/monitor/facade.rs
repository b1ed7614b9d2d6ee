//! The metrics, pushed through the `metrics` facade.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{LazyLock, Mutex};
use std::time::Duration;

use async_exec_runtime::integration::{contain, lock, log};
use async_exec_runtime::monitor::{executors, functions};
use metrics::{counter, describe_counter, describe_gauge, describe_histogram, gauge, histogram};

use super::metrics::{
    COUNTERS, FUNCTION_COUNTERS, FUNCTION_TIMERS, Metric, POOL_GAUGES, TASK_GAUGES, TIMERS, Timer,
    durable_gauges, is_pool,
};

const PERIOD: Duration = Duration::from_secs(1);
/// For one histogram at one time. A recorder may store every sample until its next upkeep.
const MOST_SAMPLES: u64 = 1_000_000;

static HAS_THREAD: AtomicBool = AtomicBool::new(false);
static PUBLISHED: LazyLock<Mutex<Published>> = LazyLock::new(Mutex::default);

/// Gives the metrics of every executor and function to the recorder of the `metrics` crate, now and
/// then once a second. They have their Prometheus names. Needs the feature `metrics`.
///
/// Install the recorder first. Calling this again brings the figures up to date at once, as before
/// a scrape or an exit.
///
/// ```
/// use async_exec::prelude::*;
/// use metrics_exporter_prometheus::PrometheusBuilder;
///
/// let exporter = PrometheusBuilder::new().install_recorder()?;
/// async_exec::register("mail", ThreadPool::fixed(2))?;
/// async_exec::monitor::publish_metrics();
/// assert!(exporter.render().contains("executor_pool_max_threads{name=\"mail\"} 2"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn publish_metrics() {
    publish();
    if HAS_THREAD.swap(true, Relaxed) {
        return;
    }
    let spawned = std::thread::Builder::new().name("async-exec-metrics".into()).spawn(|| {
        loop {
            std::thread::sleep(PERIOD);
            publish();
        }
    });
    if let Err(cause) = spawned {
        HAS_THREAD.store(false, Relaxed);
        log::error(&format!("metrics will not be kept up to date: no thread could start: {cause}"));
    }
}

fn publish() {
    // The reading is made outside the lock, so it is made again if a newer one may have come first.
    let news = loop {
        let round = lock(&PUBLISHED).round;
        let reading = Figures::read();
        let mut published = lock(&PUBLISHED);
        if published.round == round {
            break published.advance(reading);
        }
    };
    contain("a metrics recorder", || news.record());
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Series {
    name: &'static str,
    help: &'static str,
    label: (&'static str, String),
}

/// How many there are of each duration.
type Samples = BTreeMap<Duration, u64>;

/// Two functions with one name share their series.
#[derive(Clone, Default)]
struct Figures {
    gauges: BTreeMap<Series, f64>,
    counters: BTreeMap<Series, u64>,
    histograms: BTreeMap<Series, Samples>,
}

impl Figures {
    fn read() -> Self {
        let mut figures = Self::default();
        for report in executors() {
            let (stats, label) = (&report.stats, ("name", report.stats.name.clone()));
            let of_pool = POOL_GAUGES.iter().filter(|_| is_pool(stats));
            for &(name, help, read) in TASK_GAUGES.iter().chain(of_pool) {
                let series = Series { name, help, label: label.clone() };
                *figures.gauges.entry(series).or_default() += read(stats);
            }
            figures.add(&report, &label, &COUNTERS, &TIMERS);
        }
        for report in functions() {
            let label = ("function", report.name.clone());
            figures.add(&report, &label, &FUNCTION_COUNTERS, &FUNCTION_TIMERS);
        }
        for (name, help, values) in durable_gauges() {
            let series = |function: &str| Series { name, help, label: ("name", function.into()) };
            figures
                .gauges
                .extend(values.into_iter().map(|(function, value)| (series(function), value)));
        }
        figures
    }

    fn add<T>(
        &mut self,
        report: &T,
        label: &(&'static str, String),
        counters: &[Metric<T, u64>],
        timers: &[Timer<T>],
    ) {
        let series = |name, help| Series { name, help, label: label.clone() };
        for &(name, help, read) in counters {
            *self.counters.entry(series(name, help)).or_default() += read(report);
        }
        for &(name, help, read) in timers {
            let samples = self.histograms.entry(series(name, help)).or_default();
            read(report).recorded().for_each(|(d, count)| *samples.entry(d).or_default() += count);
        }
    }

    fn record(self) {
        for (Series { name, help, label }, value) in self.gauges {
            describe_gauge!(name, help);
            gauge!(name, &[label]).set(value);
        }
        for (Series { name, help, label }, value) in self.counters {
            let name = format!("{name}_total");
            describe_counter!(name.clone(), help);
            counter!(name, &[label]).absolute(value);
        }
        for (Series { name, help, label }, samples) in self.histograms {
            describe_histogram!(name, help);
            let histogram = histogram!(name, &[label]);
            let thinning = samples.values().sum::<u64>().div_ceil(MOST_SAMPLES).max(1);
            for (duration, count) in samples {
                histogram.record_many(duration.as_secs_f64(), count.div_ceil(thinning) as usize);
            }
        }
    }
}

#[derive(Default)]
struct Published {
    round: u64,
    last: Figures,
    /// A counter of the facade never falls, but an executor that is built again starts from zero.
    totals: BTreeMap<Series, u64>,
}

impl Published {
    /// Gives what the recorder must be told to catch up with `reading`.
    fn advance(&mut self, reading: Figures) -> Figures {
        self.round += 1;
        let (last, mut news) = (std::mem::replace(&mut self.last, reading.clone()), reading);
        // The facade cannot remove the gauges of an executor that is gone.
        for series in last.gauges.into_keys() {
            news.gauges.entry(series).or_insert(0.0);
        }
        for (series, value) in &mut news.counters {
            let before = last.counters.get(series).filter(|&before| before <= value);
            let total = self.totals.entry(series.clone()).or_default();
            *total += *value - before.unwrap_or(&0);
            *value = *total;
        }
        for (series, samples) in &mut news.histograms {
            let Some(before) = last.histograms.get(series) else { continue };
            if before.iter().all(|(d, count)| samples.get(d).is_some_and(|now| now >= count)) {
                samples.iter_mut().for_each(|(d, count)| *count -= before.get(d).unwrap_or(&0));
                samples.retain(|_, count| *count > 0);
            }
        }
        news
    }
}
