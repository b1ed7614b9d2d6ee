//! The metrics through the `metrics` facade, and one of its exporters.

use std::collections::BTreeSet;

use async_exec::monitor::{Metrics, publish_metrics};
use async_exec::prelude::*;
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};

use crate::support::{assert_says, eventually, in_own_process, value};

#[async_exec]
fn work() -> JoinHandle<()> {}

fn exporter() -> PrometheusHandle {
    PrometheusBuilder::new().set_buckets(&[60.0]).unwrap().install_recorder().unwrap()
}

#[test]
fn the_facade_gets_the_prometheus_names_and_counts_each_task_once() {
    in_own_process(|| {
        let exporter = exporter();
        async_exec::register("facade", ThreadPool::fixed(2)).unwrap();
        async_exec::set_default("facade").unwrap();
        (0..3).for_each(|_| value(work()));
        publish_metrics();
        let types = |text: String| -> BTreeSet<_> {
            text.lines().filter(|line| line.starts_with("# TYPE")).map(String::from).collect()
        };
        assert_eq!(types(exporter.render()), types(Metrics::new().render()));

        value(work());
        let lines = [
            "executor_pool_max_threads{name=\"facade\"} 2\n",
            "executor_completed_tasks_total{name=\"facade\"} 4\n",
            "executor_seconds_count{name=\"facade\"} 4\n",
            "executor_function_calls_total{function=\"monitor::facade::work\"} 4\n",
        ];
        let has_all = |text: String| lines.iter().all(|line| text.contains(line));
        eventually("the figures follow by themselves", || has_all(exporter.render()));
        publish_metrics();
        assert_says(exporter.render(), &lines);
    });
}

#[test]
fn counts_go_on_when_an_executor_is_replaced() {
    in_own_process(|| {
        let exporter = exporter();
        for (tasks, total) in [(3, 3), (1, 4)] {
            async_exec::register("mail", ThreadPool::fixed(2)).unwrap();
            async_exec::set_default("mail").unwrap();
            let guard = async_exec::start().unwrap();
            (0..tasks).for_each(|_| value(async_exec::lookup("mail").unwrap().submit(|| ())));
            publish_metrics();
            drop(guard);
            publish_metrics();
            let completed = format!("executor_completed_tasks_total{{name=\"mail\"}} {total}\n");
            let is_gone = |text: String| text.contains("max_threads{name=\"mail\"} 0\n");
            eventually("its gauges are cleared", || is_gone(exporter.render()));
            assert_says(exporter.render(), &[&completed]);
        }
    });
}
