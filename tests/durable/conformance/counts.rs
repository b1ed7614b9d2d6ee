//! A durable function's counts mean what an ordinary one's do.

use std::sync::LazyLock;

use async_exec::durable::delivery;
use async_exec::{async_exec, monitor};

use super::is_rabbitmq;
use crate::process::{again_as, passes, role, start, work_on};
use crate::store::{broker, on_store};
use crate::support::{Log, eventually, failure, occupy, value};

static RUNS: LazyLock<Log<u32>> = LazyLock::new(Log::default);

#[derive(Debug, Default, PartialEq)]
struct Counts {
    calls: u64,
    completed: u64,
    failed: u64,
    cancelled: u64,
    rejected: u64,
    retries: u64,
}

fn counts(function: &str) -> Counts {
    let own = monitor::functions().into_iter().find(|it| it.name.ends_with(function)).unwrap();
    let monitor::FunctionReport { calls, completed, failed, cancelled, rejected, retries, .. } =
        own;
    Counts { calls, completed, failed, cancelled, rejected, retries }
}

fn succeed_at(attempt: u32) -> Result<(), &'static str> {
    let now = delivery().unwrap().attempt();
    RUNS.push(now);
    if now == attempt { Ok(()) } else { Err("busy") }
}

#[async_exec(durable = "counts-third", retry(attempts = 3, delay = "1ms"))]
fn third(attempt: u32) -> Result<(), &'static str> {
    succeed_at(attempt)
}

#[test]
fn a_call_that_succeeds_at_its_third_attempt_is_one_call_with_two_retries() {
    on_store(|| {
        let (guard, _) = start(broker());
        value(third(3));
        assert_eq!(counts("::third"), Counts { calls: 1, ..Counts::default() });
        work_on("counts-third");
        RUNS.await_len(3);
        drop(guard);
        let expected = Counts { calls: 1, completed: 1, retries: 2, ..Counts::default() };
        assert_eq!(counts("::third"), expected);
    });
}

#[async_exec(durable = "counts-end", retry(attempts = 2, delay = "1ms"))]
fn end(how: &str, _price: f64) -> Result<(), &'static str> {
    assert_ne!(how, "panic");
    Err("busy")
}

#[async_exec(durable = "counts-hang", timeout = "50ms")]
async fn hang() {
    std::future::pending().await
}

#[test]
fn each_other_end_counts_once_and_under_its_usual_name() {
    on_store(|| {
        let (guard, reports) = start(broker());
        ["counts-end", "counts-hang"].into_iter().for_each(work_on);
        [end("error", 1.0), end("panic", 1.0), hang()].into_iter().for_each(value);
        failure(end("error", f64::NAN));
        reports.await_len(3);
        drop(guard);
        let expected = Counts { calls: 3, failed: 2, rejected: 1, retries: 1, ..Counts::default() };
        assert_eq!(counts("counts::end"), expected);
        assert_eq!(counts("counts::hang"), Counts { calls: 1, cancelled: 1, ..Counts::default() });
    });
}

#[async_exec(durable = "counts-apart", retry(attempts = 2, delay = "1ms"))]
fn apart() -> Result<(), &'static str> {
    succeed_at(2)
}

#[test]
fn the_caller_counts_the_call_and_the_worker_counts_its_end() {
    on_store(|| {
        let (guard, _) = start(broker());
        if role().as_deref() == Some("worker") {
            work_on("counts-apart");
            RUNS.await_len(2);
            drop(guard);
            let expected = Counts { completed: 1, retries: 1, ..Counts::default() };
            return assert_eq!(counts("::apart"), expected);
        }
        value(apart());
        passes(&mut again_as("worker"));
        assert_eq!(counts("::apart"), Counts { calls: 1, ..Counts::default() });
    });
}

#[async_exec(durable = "counts-returned")]
fn returned() {}

#[test]
fn an_attempt_that_is_given_back_counts_as_nothing() {
    on_store(|| {
        let (guard, _) = start(broker());
        let pool = async_exec::lookup("pair").unwrap().as_pool().unwrap().clone();
        let gate = occupy(&pool, 2);
        async_exec::durable::Worker::new().function("counts-returned").prefetch(1).start().unwrap();
        value(returned());
        eventually("the call is queued", || pool.stats().queued == 1);
        let drain = std::thread::spawn(|| drop(guard));
        eventually("the call is withdrawn", || pool.stats().cancelled == 1);
        gate.open();
        drain.join().unwrap();
        assert_eq!(counts("::returned"), Counts { calls: 1, ..Counts::default() });
    });
}

#[async_exec(durable = "counts-prepared")]
fn prepared(_price: f64) {}

#[test]
fn a_prepared_call_is_a_call_and_one_that_cannot_be_prepared_is_rejected() {
    use async_exec::durable::prepare;

    on_store(|| {
        if is_rabbitmq() {
            return;
        }
        let _started = start(broker());
        prepare(|| prepared(1.0)).unwrap();
        prepare(|| prepared(f64::NAN)).unwrap_err();
        prepare(|| [prepared(1.0), prepared(2.0)]).unwrap_err();
        assert_eq!(counts("::prepared"), Counts { calls: 4, rejected: 3, ..Counts::default() });
    });
}

#[cfg(feature = "testing")]
#[test]
fn a_test_scope_counts_as_a_worker_does() {
    #[async_exec(durable = "counts-scoped", retry(attempts = 3, delay = "1s"))]
    fn scoped(_price: f64) -> Result<(), &'static str> {
        succeed_at(3)
    }

    let scope = async_exec::testing::Scope::manual().durable();
    value(scoped(1.0));
    failure(scoped(f64::NAN));
    assert_eq!(counts("::scoped"), Counts { calls: 2, rejected: 1, ..Counts::default() });
    scope.advance(std::time::Duration::from_secs(60));
    let expected = Counts { calls: 2, completed: 1, rejected: 1, retries: 2, ..Counts::default() };
    assert_eq!(counts("::scoped"), expected);
}

#[cfg(feature = "alarms")]
#[test]
fn an_alarm_blames_a_function_only_for_the_calls_that_its_executor_has() {
    use async_exec::monitor::{Alarm, AlarmKind, Alarms, Rule, Sink};

    #[async_exec::executor]
    fn narrow() -> async_exec::PoolBuilder {
        async_exec::ThreadPool::single().queue_capacity(2)
    }

    #[async_exec("narrow", durable = "counts-backlog")]
    fn backlog() {}

    on_store(|| {
        let _started = start(broker());
        let pool = async_exec::lookup("narrow").unwrap().as_pool().unwrap().clone();
        let gate = occupy(&pool, 1);
        (0..10).for_each(|_| value(backlog()));
        async_exec::durable::Worker::new().function("counts-backlog").prefetch(2).start().unwrap();
        eventually("two are queued", || pool.stats().queued == 2);
        let blamed = Log::default();
        let log = blamed.clone();
        let alarms = Alarms::new().rule(Rule::new(AlarmKind::Capacity).executor("narrow"));
        let sink = move |alarm: &Alarm| {
            if alarm.kind == AlarmKind::Capacity {
                log.push(alarm.blamed.clone());
            }
        };
        alarms.sink("test", Sink::from_fn(sink)).install().unwrap();
        let blamed = blamed.await_len(1).remove(0);
        assert_eq!(blamed.iter().find(|(name, _)| name.ends_with("::backlog")).unwrap().1, 2);
        gate.open();
    });
}
