//! Prometheus metrics and the periodic log line.

use std::collections::BTreeMap;
use std::io;
use std::time::Duration;

use async_exec::monitor::{self, Metrics};
use async_exec::prelude::*;
use serde_json::Value;

use crate::shop::*;
use crate::support::*;

/// By name and labels. No series may come twice.
fn samples(metrics: &Metrics) -> BTreeMap<String, f64> {
    let mut samples = BTreeMap::new();
    for line in metrics.render().lines().filter(|line| !line.starts_with('#')) {
        let (series, value) = line.rsplit_once(' ').unwrap();
        assert_eq!(samples.insert(series.to_owned(), value.parse().unwrap()), None, "{line}");
    }
    samples
}

#[test]
fn micrometers_names_and_by_choice_dynamic_tps() {
    in_own_process(|| {
        let mail = pool("mail", ThreadPool::single().max_threads(2).queue_capacity(3));
        value(mail.submit(|| ()));
        failure(mail.submit(|| panic!()));
        let gate = hold();
        mail.pause();
        (0..3).for_each(|_| quick());
        mail.reconfigure(|pool| pool.max_threads(1)).unwrap();
        quick();
        mail.reconfigure(|pool| pool.max_threads(6).queue_capacity(10)).unwrap();

        assert!(!Metrics::new().render().contains("thread_pool_"));
        let samples = samples(&Metrics::new().dynamic_tp_names("shop"));
        for (name, expected) in [
            ("active_threads", 1),
            ("pool_size_threads", 1),
            ("pool_core_threads", 1),
            ("pool_max_threads", 6),
            ("queued_tasks", 3),
            ("queue_remaining_tasks", 7),
            ("submitted_tasks_total", 7),
            ("completed_tasks_total", 1),
            ("failed_tasks_total", 1),
            ("rejected_tasks_total", 1),
            ("seconds_count", 2),
            ("idle_seconds_count", 3),
        ] {
            assert_eq!(
                samples[&format!("executor_{name}{{name=\"mail\"}}")],
                f64::from(expected),
                "{name}"
            );
        }
        let labels = r#"{thread_pool_name="mail",thread_pool_alias="mail",app_name="shop"}"#;
        let names = "core_size maximum_size current_size largest_size active_count task_count \
            completed_task_count wait_task_count queue_size queue_capacity \
            queue_remaining_capacity reject_count run_timeout_count queue_timeout_count";
        let values =
            names.split(' ').map(|name| samples[&format!("thread_pool_{name}{labels}")] as u8);
        assert_eq!(values.collect::<Vec<_>>(), [1, 6, 1, 1, 1, 6, 2, 3, 3, 10, 7, 1, 0, 0]);
        let quick = |name| {
            samples[&format!("executor_function_{name}_total{{function=\"monitor::shop::quick\"}}")]
        };
        assert_eq!([quick("calls"), quick("rejected_calls")], [4.0, 1.0]);
        mail.resume();
        gate.open();
    });
}

#[test]
fn buckets_add_up_and_functions_of_one_name_share_a_series() {
    in_own_process(|| {
        pool("mail", ThreadPool::single());
        {
            #[async_exec("mail")]
            fn twin() -> JoinHandle<()> {
                std::thread::sleep(Duration::from_millis(30));
            }
            value(twin());
        }
        #[async_exec("mail")]
        fn twin() -> JoinHandle<()> {
            std::thread::sleep(Duration::from_millis(30));
        }
        value(twin());
        let samples = samples(&Metrics::new());
        let twin = |name: &str, end: &str| {
            let mut all = samples.iter().filter(|(series, _)| series.contains("::twin\""));
            *all.find(|(series, _)| series.contains(name) && series.ends_with(end)).unwrap().1
        };
        let bucket = |le| twin("function_seconds_bucket", &format!("le=\"{le}\"}}"));
        assert_eq!(["0.025", "60", "+Inf"].map(bucket), [0.0, 2.0, 2.0]);
        assert_eq!(twin("function_calls_total", ""), 2.0);
        assert!(twin("function_seconds_sum", "") >= 0.06);
    });
}

#[test]
fn names_stay_labels_and_no_limit_is_infinite() {
    in_own_process(|| {
        pool("a\"} 1\nb\\", ThreadPool::cached());
        async_exec::register("inline", async_exec::Inline).unwrap();
        let samples = samples(&Metrics::new());
        assert_eq!(samples[r#"executor_pool_max_threads{name="a\"} 1\nb\\"}"#], f64::INFINITY);
        assert!(samples.contains_key("executor_active_threads{name=\"inline\"}"));
        assert!(!samples.contains_key("executor_pool_max_threads{name=\"inline\"}"));
    });
}

struct Lines(Log<String>);

impl io::Write for Lines {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.0.push(String::from_utf8_lossy(line).into());
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn capture_log() -> Log<String> {
    let log = Log::default();
    let lines = log.clone();
    tracing_subscriber::fmt().with_writer(move || Lines(lines.clone())).init();
    log
}

#[test]
fn a_file_overrides_the_period_of_the_code() {
    in_own_process(|| {
        let log = capture_log();
        pool("mail", ThreadPool::single());
        monitor::log_every(Duration::from_secs(86_400));
        apply("monitor.log-every: 100ms");
        assert_says(&log.await_len(1)[0], &[r#""name":"mail""#]);
    });
}

#[test]
fn the_log_line_is_json_and_follows_a_new_period() {
    const NAME: &str = "mail\n\u{7f}\u{9b}\"";
    in_own_process(|| {
        let log = capture_log();
        value(pool(NAME, ThreadPool::single()).submit(|| ()));
        monitor::log_every(Duration::from_secs(86_400));
        monitor::log_every(Duration::from_millis(1));
        for line in log.await_len(2) {
            let json: Value = serde_json::from_str(&line[line.find('{').unwrap()..]).unwrap();
            assert_eq!([&json["name"], &json["state"]], [NAME, "running"]);
            assert_eq!([&json["completed"], &json["run"]["count"]], [1, 1]);
        }
    });
}

#[test]
fn retries_are_counted_for_their_function() {
    #[async_exec(retry(attempts = 3))]
    fn flaky() -> JoinHandle<Result<(), &'static str>> {
        Err("refused")
    }

    in_own_process(|| {
        assert_eq!(value(flaky()), Err("refused"));
        let samples = samples(&Metrics::new());
        let is_it = |name: &str| {
            name.starts_with("executor_function_retries_total") && name.contains("flaky")
        };
        assert_eq!(samples.iter().find(|(name, _)| is_it(name)).unwrap().1, &2.0);
    });
}
