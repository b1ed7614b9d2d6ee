//! What the console is told of the past: `GET /history`, and the alarms that are firing.

use std::time::{Duration, Instant};

use async_exec::monitor::{Admin, AlarmKind, Alarms, Rule};
use async_exec::prelude::*;
use serde_json::{Value, json};

use crate::admin::{get, send, serve};
use crate::shop::*;
use crate::support::*;

/// One figure of the only executor, for each interval.
fn column(history: &Value, name: &str) -> Vec<f64> {
    serde_json::from_value(history["executors"][0]["intervals"][name].clone()).unwrap()
}

fn history(url: &str) -> Value {
    get(&format!("{url}/history"))
}

/// Waits for an interval that begins after this call, and gives its mean of busy threads.
fn next_busy(url: &str) -> f64 {
    let (now, mut latest) = (history(url)["now"].as_f64().unwrap(), Value::Null);
    eventually("another interval is recorded", || {
        latest = history(url);
        column(&latest, "start").pop().unwrap() > now
    });
    column(&latest, "busy").pop().unwrap()
}

/// The busy time of all intervals, in milliseconds, and the most that rounding can have changed it.
fn busy_time(url: &str) -> (f64, f64) {
    let history = history(url);
    let [start, end, busy] = ["start", "end", "busy"].map(|name| column(&history, name));
    let lengths = start.iter().zip(end).map(|(start, end)| (end - start).max(1.0));
    lengths.zip(busy).fold((0.0, 1.0), |(sum, error), (length, busy)| {
        (sum + length * busy, error + length / 1000.0)
    })
}

fn millis(d: Duration) -> f64 {
    d.as_secs_f64() * 1000.0
}

#[test]
fn a_nested_router_records_a_burst_before_anyone_asks() {
    in_own_process(|| {
        let runtime = tokio::runtime::Runtime::new().unwrap();
        let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
        let url = format!("http://{}/admin", listener.local_addr().unwrap());
        let app = axum::Router::new().nest_service("/admin", Admin::new().router());
        runtime.spawn(axum::serve(listener, app).into_future());

        let (mail, gate) = (pool("mail", ThreadPool::single().queue_capacity(4)), hold());
        (0..504).for_each(|_| quick());
        gate.open();
        assert!(mail.await_idle(PATIENCE));
        let totals = |history: &Value| {
            ["submitted", "completed", "rejected"]
                .map(|name| column(history, name).iter().sum::<f64>())
        };
        assert_eq!(totals(&history(&url)), [505.0, 5.0, 500.0], "even before the next reading");

        eventually("the pool is seen to be idle", || next_busy(&url) == 0.0);
        let all = history(&url);
        assert_eq!(totals(&all), [505.0, 5.0, 500.0]);
        assert_eq!(column(&all, "rejected").pop(), Some(0.0));
        assert_eq!(column(&all, "queue_capacity").pop(), Some(4.0));

        let news = get(&format!("{url}/history?since={}", all["next"]));
        assert_eq!(totals(&news), [0.0; 3]);
        assert!(column(&news, "start")[0] <= column(&all, "start").pop().unwrap(), "no gap");
    });
}

#[test]
fn what_happened_before_the_first_router_is_in_no_interval() {
    in_own_process(|| {
        let mail = pool("mail", ThreadPool::single());
        value(mail.submit(|| ()));
        let (_server, url) = serve(Admin::new());
        value(mail.submit(|| ()));
        assert_eq!(column(&history(&url), "completed").iter().sum::<f64>(), 1.0);
    });
}

#[test]
fn a_long_task_counts_as_busy_while_it_runs_and_not_again_when_it_ends() {
    in_own_process(|| {
        let (_server, url) = serve(Admin::new());
        let (mail, before) = (pool("mail", ThreadPool::fixed(4)), Instant::now());
        let (gate, held) = (occupy(&mail, 3), Instant::now());
        assert!(next_busy(&url) > 0.0);
        let least = millis(held.elapsed()) * 3.0;
        let (busy, error) = busy_time(&url);
        assert!(busy + error >= least, "{busy} ms of at least {least}");

        gate.open();
        // The time of workers that have ended still counts.
        finish(&mail);
        let most = millis(before.elapsed()) * 3.0;
        assert_eq!(next_busy(&url), 0.0);
        let (busy, error) = busy_time(&url);
        assert!(least - error <= busy && busy <= most + error, "{busy} ms of {least} to {most}");
    });
}

#[test]
fn a_flood_of_tiny_tasks_is_timed_whole_and_the_rest_after_it_is_not() {
    in_own_process(|| {
        let (_server, url) = serve(Admin::new());
        let mail = pool("mail", ThreadPool::single().unbounded_queue());
        mail.pause();
        let first = mail.submit(Instant::now);
        // Far more than are timed one by one.
        (0..100_000).for_each(|_| quick());
        let (last, before) = (mail.submit(Instant::now), Instant::now());
        mail.resume();
        let least = millis(value(last) - value(first));

        // Each look shows that the worker had stopped by the start of the interval.
        eventually("the pool is seen to be idle", || next_busy(&url) == 0.0);
        let most = millis(before.elapsed()) - 1000.0;
        let (busy, error) = busy_time(&url);
        assert!(least - error <= busy && busy <= most + error, "{busy} ms of {least} to {most}");
    });
}

#[test]
fn an_async_body_is_busy_for_its_polls_before_it_has_ended() {
    #[async_exec("mail")]
    async fn work_then_wait(done: Gate) {
        std::thread::sleep(Duration::from_millis(50));
        done.pass();
        std::future::pending::<()>().await;
    }
    in_own_process(|| {
        let (_server, url) = serve(Admin::new());
        let (_mail, done) = (pool("mail", ThreadPool::single()), Gate::default());
        done.open();
        drop(work_then_wait(done.clone()));
        done.await_arrivals(1);
        eventually("the suspended body holds no thread", || next_busy(&url) == 0.0);
        let (busy, error) = busy_time(&url);
        assert!(busy + error >= 50.0, "{busy} ms");
    });
}

#[test]
fn an_executor_that_is_not_a_pool_gives_its_running_tasks() {
    in_own_process(|| {
        let (_server, url) = serve(Admin::new());
        let runtime = tokio::runtime::Runtime::new().unwrap();
        async_exec::register("mail", async_exec::TokioBlocking::new(runtime.handle().clone()))
            .unwrap();
        let gate = hold();
        assert_eq!(next_busy(&url), 1.0);
        assert_eq!(history(&url)["executors"][0]["intervals"]["max_threads"][0], Value::Null);
        gate.open();
    });
}

#[test]
#[cfg(feature = "auto-size")]
fn the_chosen_size_is_recorded_while_a_pool_sizes_itself() {
    in_own_process(|| {
        let (_server, url) = serve(Admin::new());
        let mail = pool("mail", ThreadPool::fixed(3).auto_size(true));
        next_busy(&url);
        mail.reconfigure(|pool| pool.auto_size(false)).unwrap();
        let targets = history(&url)["executors"][0]["intervals"]["target_threads"].take();
        next_busy(&url);
        let later = history(&url)["executors"][0]["intervals"]["target_threads"].take();
        assert_eq!(targets.as_array().unwrap().last(), Some(&Value::Null));
        assert_eq!(later[0], 3);
    });
}

#[test]
fn a_bad_since_is_refused() {
    let (_server, url) = serve(Admin::new());
    for since in ["", "-1", "1.5", "yesterday", "99999999999999999999"] {
        let answer = send("GET", &format!("{url}/history?since={since}"), None, "");
        assert_eq!(answer.status(), 400);
        assert_says(answer.body(), &["`since` is not a whole number", "`next`"]);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn one_thread_records_until_the_last_router_or_server_is_dropped() {
    fn recorders() -> usize {
        let threads = std::fs::read_dir("/proc/self/task").unwrap().flatten();
        let names = threads.flat_map(|thread| std::fs::read_to_string(thread.path().join("comm")));
        names.filter(|name| name.starts_with("async-exec-hist")).count()
    }
    in_own_process(|| {
        pool("mail", ThreadPool::single());
        for _ in 0..2 {
            let (router, (first, url)) = (Admin::new().router(), serve(Admin::new()));
            let started = history(&url)["started"].take();
            drop(first);
            let (second, url) = serve(Admin::new());
            drop(router);
            next_busy(&url);
            assert_eq!((recorders(), &history(&url)["started"]), (1, &started));
            drop(second);
            eventually("the recorder ends", || recorders() == 0);
        }
    });
}

#[test]
fn an_alarm_is_firing_until_it_recovers_or_its_rule_is_removed() {
    in_own_process(|| {
        let (_server, url) = serve(Admin::new());
        let firing = || {
            let all = get(&format!("{url}/events"))["firing"].take();
            let each = all.as_array().unwrap().iter();
            each.map(|alarm| json!([alarm["executor"], alarm["kind"]])).collect::<Value>()
        };
        let mail = pool("mail", ThreadPool::single().queue_capacity(1));
        let reject = Rule::new(AlarmKind::Reject).window(Duration::MAX);
        let (heard, gate) = (listen([Rule::new(AlarmKind::Capacity), reject]), hold());
        (0..3).for_each(|_| quick());
        _ = (next(&heard), next(&heard));
        assert_eq!(firing(), json!([["mail", "capacity"], ["mail", "reject"]]));

        gate.open();
        assert!(next(&heard).recovered);
        // These push the alarm out of the recent ones, and none of them is firing itself.
        for max_threads in 2..=101 {
            resize(&mail, max_threads);
            if max_threads % 50 == 1 {
                (0..50).for_each(|_| drop(next(&heard)));
            }
        }
        assert_eq!(get(&format!("{url}/events"))["alarms"][0]["kind"], "change");
        assert_eq!(firing(), json!([["mail", "reject"]]));

        Alarms::new().install().unwrap();
        eventually("nothing is firing", || firing() == json!([]));
    });
}
