//! Prometheus metrics, read from the counters at each scrape.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use async_exec_runtime::monitor::{ExecutorReport, FunctionReport, Timings, executors, functions};
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, MetricEncoder, NoLabelSet, prometheus_text};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Registry;

use super::metrics::{
    COUNTERS, DurableGauge, FUNCTION_COUNTERS, FUNCTION_TIMERS, Metric, POOL_GAUGES, TASK_GAUGES,
    TIMERS, Timer, capacity, durable_gauges, is_pool, max_threads, room,
};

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
    /// format. With durable functions, this may wait up to half a second for their store.
    pub fn render(&self) -> String {
        let mut registry = Registry::default();
        registry.register_collector(Box::new(Scrape {
            executors: executors(),
            functions: functions(),
            durable: durable_gauges(),
            dynamic_tp_app: self.dynamic_tp_app.clone(),
        }));
        let mut text = String::new();
        prometheus_text::encode(&mut text, &registry).expect("a `String` takes any text");
        text
    }
}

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

#[derive(Debug)]
struct Scrape {
    executors: Vec<ExecutorReport>,
    functions: Vec<FunctionReport>,
    durable: Vec<DurableGauge>,
    dynamic_tp_app: Option<String>,
}

/// The reports behind each set of labels. Two functions can have one name, but two series cannot.
struct Series<'a, T>(BTreeMap<Vec<(&'static str, &'a str)>, Vec<&'a T>>);

impl Collector for Scrape {
    fn encode(&self, mut out: DescriptorEncoder) -> fmt::Result {
        let out = &mut out;
        let stats = || self.executors.iter().map(|report| &report.stats);
        Series::of(stats(), |s| vec![("name", &s.name)]).gauges(out, &TASK_GAUGES)?;
        let pools = stats().filter(|stats| is_pool(stats));
        Series::of(pools, |s| vec![("name", &s.name)]).gauges(out, &POOL_GAUGES)?;

        let executors = Series::of(&self.executors, |r| vec![("name", &r.stats.name)]);
        executors.counters(out, &COUNTERS)?;
        executors.timers(out, &TIMERS)?;
        let functions = Series::of(&self.functions, |f| vec![("function", &f.name)]);
        functions.counters(out, &FUNCTION_COUNTERS)?;
        functions.timers(out, &FUNCTION_TIMERS)?;
        for (name, help, values) in &self.durable {
            let series = Series::of(values, |(function, _)| vec![("name", function)]);
            series.gauges(out, &[(name, help, |(_, value)| *value)])?;
        }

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
