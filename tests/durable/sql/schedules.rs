//! Durable schedules. Each is off, unless a test's settings turn it on.

mod deploys;

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use async_exec::durable::{Worker, delivery};
use async_exec::settings::{Format, Settings};
use async_exec::{ErrorKind, scheduled};

use crate::process::{at_last, await_dead, role, start, work_on};
use crate::store::{SHORT_LEASE, Sql, append, broker, on_store, read, spawn, stay};
use crate::support::{Log, assert_says};

fn turn_on(function: &str, more: &str) {
    let toml = format!("[functions.{function}]\ninitial-delay = '0s'\n{more}");
    Settings::parse(Format::Toml, &toml).unwrap().apply().unwrap();
}

/// Its moment, in milliseconds since 1970.
fn tick(id: &str) -> i64 {
    id.rsplit_once('@').unwrap().1.parse().unwrap()
}

fn note_tick() {
    let call = delivery().unwrap();
    append("ticks", format!("{} {}", tick(call.id()), call.attempt()));
}

fn ticks() -> BTreeSet<i64> {
    read("ticks").iter().map(|line| line.split_once(' ').unwrap().0.parse().unwrap()).collect()
}

fn gaps() -> BTreeSet<i64> {
    Vec::from_iter(ticks()).windows(2).map(|pair| pair[1] - pair[0]).collect()
}

#[scheduled(fixed_rate = "100ms", initial_delay = Duration::MAX, durable = "beat")]
fn beat() {
    note_tick();
}

#[test]
fn three_processes_run_each_tick_once_while_one_is_killed() {
    if role().as_deref() == Some("worker") {
        turn_on("beat", "");
        let _started = start(broker().lease(SHORT_LEASE));
        work_on("beat");
        return stay();
    }
    on_store(|| {
        let [first, _second, _third] = [(); 3].map(|()| spawn("worker"));
        at_last("ten ticks run", || ticks().len() >= 10);
        drop(first);
        let start = *ticks().first().unwrap();
        let thirty: BTreeSet<_> = (0..30).map(|number| start + number * 100).collect();
        at_last("no tick is missed", || ticks().is_superset(&thirty));
        assert!(ticks().iter().all(|tick| (tick - start) % 100 == 0));
        // Only a call that lost its worker may run again, and that is a later attempt.
        let runs = read("ticks");
        assert_eq!(runs.iter().collect::<BTreeSet<_>>().len(), runs.len(), "{runs:?}");
    });
}

#[test]
fn ticks_that_pass_while_no_process_runs_are_made_up_for() {
    on_store(|| {
        turn_on("beat", "fixed-rate = '1h'");
        let ((guard, _), sql) = (start(broker()), Sql::new());
        work_on("beat");
        at_last("the first tick comes at once", || ticks().len() == 1);
        drop(guard);
        // Three and a half hours pass.
        sql.run("UPDATE async_exec.schedules SET last_tick = last_tick - 12600000");
        let guard = async_exec::start().unwrap();
        at_last("three are stored", || sql.count("state = 'waiting'") == 3);
        drop(guard);

        // By another timing, thousands would have been missed.
        turn_on("beat", "fixed-rate = '1s'");
        let first = *ticks().first().unwrap();
        let _guard = async_exec::start().unwrap();
        work_on("beat");
        at_last("the new timing ticks", || ticks().len() >= 5);
        assert_eq!(ticks().range(..first).count(), 3);
    });
}

#[scheduled(cron = "* * * * * *", zone = "UTC", initial_delay = Duration::MAX, durable = "second")]
async fn second() -> Result<(), String> {
    tokio::task::yield_now().await;
    note_tick();
    if ticks().len() == 1 { Err("no report".into()) } else { Ok(()) }
}

#[test]
fn a_cron_tick_that_fails_is_dead_and_the_schedule_goes_on() {
    on_store(|| {
        turn_on("second", "");
        let (_guard, reports) = start(broker());
        Worker::new().all_functions().start().unwrap();
        at_last("it ticks again", || ticks().len() >= 2);
        assert_eq!((gaps(), ticks().first().unwrap() % 1000), ([1000].into(), 0));
        assert_eq!(await_dead("second", 1)[0].reason(), "failed: no report");
        let (kind, text) = reports.await_len(1).remove(0);
        assert_eq!(kind, ErrorKind::Failed);
        assert_says(text, &["schedules::second"]);
    });
}

static RUNS: std::sync::LazyLock<Log<Instant>> = std::sync::LazyLock::new(Log::default);

#[scheduled(fixed_delay = "100ms", initial_delay = Duration::MAX, durable = "rest")]
fn rest() {
    RUNS.push(Instant::now());
    std::thread::sleep(Duration::from_millis(150));
    RUNS.push(Instant::now());
}

#[test]
fn a_fixed_delay_counts_from_the_end_of_the_last_run() {
    on_store(|| {
        turn_on("rest", "");
        let _started = start(broker());
        work_on("rest");
        for pause in RUNS.await_len(7)[1..7].chunks(2) {
            assert!(pause[1] - pause[0] >= Duration::from_millis(100));
        }
        assert!(Sql::new().count("state <> 'succeeded'") <= 1);
    });
}
