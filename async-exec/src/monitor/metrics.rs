//! Prometheus metrics, read from the counters at each scrape.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use async_exec_runtime::PoolStats;
use async_exec_runtime::monitor::{ExecutorReport, FunctionReport, Timings, executors, functions};
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, MetricEncoder, NoLabelSet, prometheus_text};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Registry;

/// The histograms' upper bounds, in microseconds.
const BOUNDS: [u64; 16] = [
    10, 100, 500, 1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000, 500_000,
    1_000_000, 2_500_000, 10_000_000, 60_000_000,
];

/// Metrics of every executor and function, under Micrometer's names. Needs the feature
/// `prometheus`.
///
/// ```
/// use async_exec::{monitor::Metrics, prelude::*};
///
/// async_exec::register("mail", ThreadPool::fixed(2))?;
/// async_exec::lookup("mail")?.submit(|| ()).join()?;
/// assert!(Metrics::new().render().contains("executor_completed_tasks_total{name=\"mail\"} 1"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Metrics {
    dynamic_tp_app: Option<String>,
}

impl Metrics {
    /// The `Content-Type` to serve [`render`](Self::render)'s text with.
    pub const CONTENT_TYPE: &str = prometheus_text::CONTENT_TYPE;

    /// With Micrometer's names, and ours in their style.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds dynamic-tp's `thread_pool_*` gauges, with this as their label `app_name`.
    pub fn dynamic_tp_names(self, app_name: impl Into<String>) -> Self {
        Self { dynamic_tp_app: Some(app_name.into()) }
    }

    /// The metrics now, in Prometheus's text format. It may be appended to other text of that
    /// format.
    pub fn render(&self) -> String {
        let mut registry = Registry::default();
        registry.register_collector(Box::new(Scrape {
            executors: executors(),
            functions: functions(),
            dynamic_tp_app: self.dynamic_tp_app.clone(),
        }));
        let mut text = String::new();
        prometheus_text::encode(&mut text, &registry).expect("a `String` takes any text");
        text
    }
}

/// A metric's name, its help, and how to read it from a `T`.
type Metric<T, V> = (&'static str, &'static str, fn(&T) -> V);
type Timer<T> = (&'static str, &'static str, fn(&T) -> &Timings);

#[rustfmt::skip]
const TASK_GAUGES: [Metric<PoolStats, f64>; 4] = [
    ("executor_active_threads", "Tasks that are running.", |s| s.active as f64),
    ("executor_queued_tasks", "Tasks that wait for a thread.", |s| s.queued as f64),
    ("executor_suspended_tasks", "Async bodies that wait to be woken.", |s| s.suspended as f64),
    ("executor_waiting_tasks", "Tasks that an option or a policy holds.", |s| s.waiting as f64),
];

#[rustfmt::skip]
const POOL_GAUGES: [Metric<PoolStats, f64>; 4] = [
    ("executor_pool_size_threads", "Workers, busy or idle.", |s| s.threads as f64),
    ("executor_pool_core_threads", "The setting core_threads.", |s| s.core_threads as f64),
    ("executor_pool_max_threads", "The setting max_threads.", max_threads),
    ("executor_queue_remaining_tasks", "Room left in the queue.", room),
];

#[rustfmt::skip]
const COUNTERS: [Metric<ExecutorReport, u64>; 8] = [
    ("executor_submitted_tasks", "Tasks offered, accepted or not.", |r| r.stats.submitted),
    ("executor_completed_tasks", "Tasks that succeeded.", |r| r.stats.completed),
    ("executor_failed_tasks", "Tasks that panicked or returned an error.", |r| r.stats.failed),
    ("executor_cancelled_tasks", "Tasks that were cancelled or timed out.", |r| r.stats.cancelled),
    ("executor_rejected_tasks", "Tasks that were refused or discarded.", |r| r.stats.rejected),
    ("executor_overflowed_tasks", "Uses of the rejection policy.", |r| r.stats.overflowed),
    ("executor_run_timeouts", "Tasks that passed the run_timeout.", |r| r.run_timeouts),
    ("executor_queue_timeouts", "Tasks that passed the queue_timeout.", |r| r.queue_timeouts),
];

const TIMERS: [Timer<ExecutorReport>; 2] = [
    ("executor_seconds", "Time on a thread.", |r| &r.run),
    ("executor_idle_seconds", "Time in the queue.", |r| &r.wait),
];

#[rustfmt::skip]
const FUNCTION_COUNTERS: [Metric<FunctionReport, u64>; 8] = [
    ("executor_function_calls", "Calls, however they ended.", |f| f.calls),
    ("executor_function_completed_calls", "Calls that succeeded.", |f| f.completed),
    ("executor_function_failed_calls", "Calls that panicked or returned an error.", |f| f.failed),
    ("executor_function_cancelled_calls", "Calls cancelled or timed out.", |f| f.cancelled),
    ("executor_function_rejected_calls", "Calls that were refused or discarded.", |f| f.rejected),
    ("executor_function_retries", "Attempts that failed and were repeated.", |f| f.retries),
    ("executor_function_run_timeouts", "Calls past the run_timeout.", |f| f.run_timeouts),
    ("executor_function_queue_timeouts", "Calls past the queue_timeout.", |f| f.queue_timeouts),
];

const FUNCTION_TIMERS: [Timer<FunctionReport>; 2] = [
    ("executor_function_seconds", "Time on a thread.", |f| &f.run),
    ("executor_function_idle_seconds", "Time in the queue.", |f| &f.wait),
];

/// As in the JDK, a task counts once it is accepted, and is completed even if it failed.
#[rustfmt::skip]
const DYNAMIC_TP_GAUGES: [Metric<ExecutorReport, f64>; 14] = [
    ("thread_pool_core_size", "The setting core_threads.", |r| r.stats.core_threads as f64),
    ("thread_pool_maximum_size", "The setting max_threads.", |r| max_threads(&r.stats)),
    ("thread_pool_current_size", "Workers, busy or idle.", |r| r.stats.threads as f64),
    ("thread_pool_largest_size", "The most workers at once.", |r| r.stats.largest_threads as f64),
    ("thread_pool_active_count", "Tasks that are running.", |r| r.stats.active as f64),
    ("thread_pool_task_count", "Tasks that were accepted.",
        |r| r.stats.submitted.saturating_sub(r.stats.rejected) as f64),
    ("thread_pool_completed_task_count", "Tasks that ran to their end.",
        |r| (r.stats.completed + r.stats.failed) as f64),
    ("thread_pool_wait_task_count", "Tasks that wait for a thread.", |r| r.stats.queued as f64),
    ("thread_pool_queue_size", "Tasks that wait for a thread.", |r| r.stats.queued as f64),
    ("thread_pool_queue_capacity", "The setting queue_capacity.", |r| capacity(&r.stats)),
    ("thread_pool_queue_remaining_capacity", "Room left in the queue.", |r| room(&r.stats)),
    ("thread_pool_reject_count", "Uses of the rejection policy.", |r| r.stats.overflowed as f64),
    ("thread_pool_run_timeout_count", "Tasks past the run_timeout.", |r| r.run_timeouts as f64),
    ("thread_pool_queue_timeout_count", "Tasks past the queue_timeout.",
        |r| r.queue_timeouts as f64),
];

fn max_threads(stats: &PoolStats) -> f64 {
    if stats.max_threads == usize::MAX { f64::INFINITY } else { stats.max_threads as f64 }
}

fn capacity(stats: &PoolStats) -> f64 {
    stats.queue_capacity.map_or(f64::INFINITY, |capacity| capacity as f64)
}

fn room(stats: &PoolStats) -> f64 {
    (capacity(stats) - stats.queued as f64).max(0.0)
}

#[derive(Debug)]
struct Scrape {
    executors: Vec<ExecutorReport>,
    functions: Vec<FunctionReport>,
    dynamic_tp_app: Option<String>,
}

/// The reports behind each set of labels. Two functions can have one name, but two series cannot.
struct Series<'a, T>(BTreeMap<Vec<(&'static str, &'a str)>, Vec<&'a T>>);

impl Collector for Scrape {
    fn encode(&self, mut out: DescriptorEncoder) -> fmt::Result {
        let out = &mut out;
        let stats = || self.executors.iter().map(|report| &report.stats);
        let is_pool = |stats: &PoolStats| stats.max_threads > 0;
        Series::of(stats(), |s| vec![("name", &s.name)]).gauges(out, &TASK_GAUGES)?;
        let pools = stats().filter(|stats| is_pool(stats));
        Series::of(pools, |s| vec![("name", &s.name)]).gauges(out, &POOL_GAUGES)?;

        let executors = Series::of(&self.executors, |r| vec![("name", &r.stats.name)]);
        executors.counters(out, &COUNTERS)?;
        executors.timers(out, &TIMERS)?;
        let functions = Series::of(&self.functions, |f| vec![("function", &f.name)]);
        functions.counters(out, &FUNCTION_COUNTERS)?;
        functions.timers(out, &FUNCTION_TIMERS)?;

        let Some(app) = &self.dynamic_tp_app else { return Ok(()) };
        let pools = Series::of(self.executors.iter().filter(|r| is_pool(&r.stats)), |r| {
            let name = &r.stats.name;
            vec![("thread_pool_name", name), ("thread_pool_alias", name), ("app_name", app)]
        });
        pools.gauges(out, &DYNAMIC_TP_GAUGES)
    }
}

impl<'a, T> Series<'a, T> {
    fn of(
        reports: impl IntoIterator<Item = &'a T>,
        labels: impl Fn(&'a T) -> Vec<(&'static str, &'a str)>,
    ) -> Self {
        let mut series = BTreeMap::<_, Vec<_>>::new();
        reports.into_iter().for_each(|each| series.entry(labels(each)).or_default().push(each));
        Self(series)
    }

    fn family(
        &self,
        out: &mut DescriptorEncoder,
        (name, help, kind): (&str, &str, MetricType),
        encode: impl Fn(&mut MetricEncoder, &[&T]) -> fmt::Result,
    ) -> fmt::Result {
        let mut family = out.encode_descriptor(name, help, None, kind)?;
        self.0.iter().try_for_each(|(labels, all)| encode(&mut family.encode_family(labels)?, all))
    }

    fn gauges(&self, out: &mut DescriptorEncoder, metrics: &[Metric<T, f64>]) -> fmt::Result {
        metrics.iter().try_for_each(|&(name, help, read)| {
            self.family(out, (name, help, MetricType::Gauge), |out, all| {
                out.encode_gauge(&all.iter().copied().map(read).sum::<f64>())
            })
        })
    }

    fn counters(&self, out: &mut DescriptorEncoder, metrics: &[Metric<T, u64>]) -> fmt::Result {
        metrics.iter().try_for_each(|&(name, help, read)| {
            self.family(out, (name, help, MetricType::Counter), |out, all| {
                let sum: u64 = all.iter().copied().map(read).sum();
                out.encode_counter::<NoLabelSet, _, f64>(&sum, None)
            })
        })
    }

    fn timers(&self, out: &mut DescriptorEncoder, metrics: &[Timer<T>]) -> fmt::Result {
        metrics.iter().try_for_each(|&(name, help, read)| {
            self.family(out, (name, help, MetricType::Histogram), |out, all| {
                histogram(out, &all.iter().copied().map(read).collect::<Vec<_>>())
            })
        })
    }
}

fn histogram(out: &mut MetricEncoder, all: &[&Timings]) -> fmt::Result {
    let count = all.iter().map(|timings| timings.count()).sum();
    let bounded = BOUNDS.into_iter().map(|micros| {
        let within = all.iter().map(|each| each.count_within(Duration::from_micros(micros)));
        (micros as f64 / 1e6, within.sum())
    });
    // The encoder takes each bucket's own count, and adds them up itself.
    let mut below = 0;
    let own = |(bound, within): (f64, u64)| (bound, within - std::mem::replace(&mut below, within));
    let buckets: Vec<_> = bounded.chain([(f64::INFINITY, count)]).map(own).collect();
    let sum = all.iter().map(|timings| timings.total().as_secs_f64()).sum();
    out.encode_histogram::<NoLabelSet>(sum, count, &buckets, None)
}
