//! The options `rate`, `per` and `max_waiting`, on a clock that the test moves.

use std::time::Duration;

use async_exec::ErrorKind;
use async_exec::prelude::*;
use async_exec::testing::Scope;

use crate::support::*;

/// Advances a second at a time, and gives each new entry with its time.
fn timeline<T: Clone + Send + 'static>(scope: &Scope, log: &Log<T>, until: u64) -> Vec<(u64, T)> {
    let (mut timeline, earlier) = (Vec::new(), log.entries().len());
    for now in 0..=until {
        scope.advance(Duration::from_secs(now.min(1)));
        let new = log.entries().into_iter().skip(earlier + timeline.len());
        timeline.extend(new.map(|entry| (now, entry)));
    }
    timeline
}

#[async_exec(rate = "30/m", priority = priority)]
fn paced(name: char, priority: i32, log: &Log<char>) -> JoinHandle<()> {
    log.push(name);
}

#[test]
fn calls_start_evenly_spaced_by_priority_and_then_in_order() {
    let (scope, log) = (Scope::manual(), Log::default());
    for (name, priority) in [('a', 0), ('b', 0), ('c', 0), ('d', 1)] {
        paced(name, priority, &log);
    }
    assert_eq!(scope.executor().stats().waiting, 3);
    assert_eq!(timeline(&scope, &log, 9), [(0, 'a'), (2, 'd'), (4, 'b'), (6, 'c')]);
}

#[test]
fn a_lull_earns_no_burst_and_a_cancelled_call_uses_no_turn() {
    let (scope, log) = (Scope::manual(), Log::default());
    paced('a', 0, &log);
    scope.advance(Duration::from_secs(60));
    let [first, _, third, _] = ['b', 'c', 'd', 'e'].map(|name| paced(name, 0, &log));
    first.cancel();
    third.cancel();
    assert_eq!(timeline(&scope, &log, 9), [(0, 'c'), (2, 'e')]);
}

#[test]
fn each_attempt_counts() {
    #[async_exec(detach, rate = "1200/h", retry(attempts = 2))]
    async fn flaky(name: char, log: &Log<char>) -> Result<(), char> {
        log.push(name);
        Err(name)
    }

    let (scope, log) = (Scope::manual(), Log::default());
    flaky('a', &log);
    flaky('b', &log);
    assert_eq!(timeline(&scope, &log, 12), [(0, 'a'), (3, 'a'), (6, 'b'), (9, 'b')]);
    assert_eq!(scope.take_errors().len(), 2);
}

#[test]
fn each_value_of_per_has_a_rate_of_its_own_which_outlasts_its_calls() {
    #[async_exec(rate = "30/m", per = tenant)]
    fn send(tenant: &str, log: &Log<String>) {
        log.push(tenant.into());
    }

    let (scope, log) = (Scope::manual(), Log::default());
    send("ann", &log);
    scope.run_until_idle();
    ["ann", "bob", "bob"].into_iter().for_each(|tenant| send(tenant, &log));
    let expected = [(0, "bob"), (2, "ann"), (2, "bob")].map(|(time, name)| (time, name.into()));
    assert_eq!(timeline(&scope, &log, 5), expected);
}

#[test]
fn max_waiting_rejects_one_more_until_a_place_is_free() {
    #[async_exec(rate = "1/s", max_waiting = 1)]
    fn poll() -> JoinHandle<()> {}

    let scope = Scope::manual();
    let (first, second) = (poll(), poll());
    assert_says(failure(poll()), &["`rate` of 1/s", "`max_waiting` of 1"]);
    scope.advance(Duration::from_secs(1));
    let third = poll();
    scope.advance(Duration::from_secs(1));
    [first, second, third].into_iter().for_each(value);
    let stats = scope.executor().stats();
    assert_eq!((stats.submitted, stats.completed, stats.rejected), (4, 3, 1));
}

#[test]
fn a_delayed_call_meets_max_waiting_when_it_is_due() {
    #[async_exec(delay = "1s", rate = "1/m", max_waiting = 0)]
    fn remind() -> JoinHandle<()> {}

    let scope = Scope::manual();
    let (first, second) = (remind(), remind());
    assert!(!second.is_finished());
    scope.advance(Duration::from_secs(1));
    value(first);
    assert_eq!(failure(second).kind(), ErrorKind::Rejected);
    assert_balanced(&scope.executor().stats());
}

#[test]
fn a_timeout_spans_the_wait_for_the_rate() {
    #[async_exec(rate = "1/m", timeout = "5s")]
    fn fetch() -> JoinHandle<()> {}

    let scope = Scope::manual();
    let (first, second) = (fetch(), fetch());
    scope.advance(Duration::from_secs(5));
    value(first);
    assert_eq!(failure(second).kind(), ErrorKind::TimedOut);
}

#[test]
fn scopes_share_no_limit_and_no_rate() {
    #[async_exec(limit = 1, rate = "1/h", max_waiting = 0)]
    fn rare() -> JoinHandle<()> {}

    let _scope = Scope::manual();
    let holder = rare();
    for _ in 0..2 {
        let other_test = std::thread::spawn(|| {
            let _scope = Scope::inline();
            value(rare());
        });
        other_test.join().unwrap();
    }
    assert!(!holder.is_finished());
}
