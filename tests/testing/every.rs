//! `Every`, on a clock that the test moves.

use std::time::Duration;

use async_exec::prelude::*;
use async_exec::testing::Scope;
use async_exec::{ErrorKind, Every};
use futures::channel::oneshot;

use crate::support::*;

const SECOND: Duration = Duration::from_secs(1);

#[test]
fn a_closure_keeps_its_state_through_errors_and_panics_which_carry_its_name() {
    let (scope, log, mut runs) = (Scope::manual(), Log::default(), 0);
    let note = log.clone();
    let run = move || {
        runs += 1;
        note.push(runs);
        match runs {
            1 => Err(std::io::Error::other("no disk")),
            2 => panic!("no memory"),
            _ => Ok(()),
        }
    };
    scope.executor().schedule(Every::fixed_rate(SECOND).name("sweep"), run).unwrap();
    scope.advance(3 * SECOND);
    assert_eq!(log.entries(), [1, 2, 3, 4]);
    let [failed, panicked] = scope.take_errors().try_into().unwrap();
    assert_eq!((failed.function(), failed.kind()), ("sweep", ErrorKind::Failed));
    assert!(failed.source().unwrap().is::<std::io::Error>());
    assert_eq!((panicked.function(), panicked.kind()), ("sweep", ErrorKind::Panicked));
}

#[test]
fn an_async_schedule_goes_on_after_its_closure_or_its_future_fails() {
    let (scope, mut runs) = (Scope::manual(), 0);
    let run = move || {
        runs += 1;
        assert!(runs != 1, "in the closure");
        async move {
            yield_now().await;
            assert!(runs != 2, "in the future");
            Err(anyhow::anyhow!("run {runs}"))
        }
    };
    scope.executor().schedule_async(Every::fixed_delay(SECOND).name("sync"), run).unwrap();
    scope.advance(2 * SECOND);
    let errors: [_; 3] = scope.take_errors().try_into().unwrap();
    for (error, text) in errors.iter().zip(["in the closure", "in the future", "failed: run 3"]) {
        assert_says(error, &["`sync`", text]);
    }
}

#[test]
fn a_schedule_without_a_name_is_called_after_its_closure() {
    let scope = Scope::manual();
    scope.executor().schedule(Every::fixed_rate(SECOND), || panic!("not written")).unwrap();
    scope.advance(Duration::ZERO);
    let [error] = scope.take_errors().try_into().unwrap();
    assert_says(error.function(), &["a_schedule_without_a_name", "{{closure}}"]);
}

#[test]
fn no_run_starts_while_an_async_one_is_suspended() {
    // The first run ends at 10.5 s.
    for (every, wait) in [(Every::fixed_rate(SECOND), 500), (Every::fixed_delay(SECOND), 1000)] {
        let (scope, log, (go, held)) = (Scope::manual(), Log::default(), oneshot::channel());
        let (note, mut held) = (log.clone(), Some(held));
        let run = move || {
            note.push(());
            let held = held.take();
            async move { futures::future::OptionFuture::from(held).await.unwrap_or(Ok(())) }
        };
        scope.executor().schedule_async(every, run).unwrap();
        scope.advance(Duration::from_millis(10_500));
        go.send(()).unwrap();
        scope.advance(Duration::from_millis(wait - 1));
        assert_eq!(log.entries().len(), 1);
        scope.advance(Duration::from_millis(1));
        assert_eq!(log.entries().len(), 2);
    }
}

#[test]
fn the_initial_delay_holds_the_first_run_back_and_the_longest_duration_is_never() {
    let day = 24 * 3600 * SECOND;
    for (every, expected) in [
        (Every::fixed_rate(day), 11),
        (Every::fixed_rate(day).initial_delay(8 * day), 3),
        (Every::fixed_rate(day).initial_delay(Duration::MAX), 0),
        (Every::fixed_rate(Duration::MAX), 1),
        (Every::fixed_delay(Duration::MAX), 1),
    ] {
        let (scope, log) = (Scope::manual(), Log::default());
        let note = log.clone();
        scope.executor().schedule(every.clone(), move || note.push(())).unwrap();
        scope.advance(10 * day);
        assert_eq!(log.entries().len(), expected, "{every:?}");
    }
}

#[test]
fn a_run_may_cancel_its_schedule_and_a_panicking_destructor_costs_no_count() {
    let (scope, (send, own)) = (Scope::manual(), std::sync::mpsc::channel());
    let log = Log::default();
    let dropped = log.task("dropped");
    let state = OnDrop::new(|| {
        dropped();
        panic!("in a destructor");
    });
    let run = move || {
        let _keep = &state;
        async_exec::Schedule::cancel(&next(&own));
    };
    send.send(scope.executor().schedule(Every::fixed_rate(SECOND), run).unwrap()).unwrap();
    scope.advance(10 * SECOND);
    let stats = scope.executor().stats();
    assert_eq!((stats.submitted, stats.completed, log.entries()), (1, 1, vec!["dropped"]));
}

#[test]
fn a_bad_timing_is_an_error_that_names_the_schedule() {
    let scope = Scope::manual();
    let mut cases = vec![
        (Every::fixed_rate(Duration::ZERO), "is zero"),
        (Every::fixed_delay(Duration::ZERO), "is zero"),
        (Every::fixed_rate(SECOND).zone("UTC"), "use `Every::cron`"),
    ];
    if cfg!(feature = "cron") {
        cases.push((Every::cron("61 * * * * *"), "not a cron expression"));
        cases.push((Every::cron("@daily").zone("Mars/Olympus"), "Mars/Olympus"));
    } else {
        cases.push((Every::cron("@daily"), "needs the feature `cron`"));
    }
    for (every, text) in cases {
        let every = every.name("sweep");
        let blocking = scope.executor().schedule(every.clone(), || ());
        let polled = scope.executor().schedule_async(every, || async {});
        for error in [blocking.unwrap_err(), polled.unwrap_err()] {
            assert_says(error, &["schedule `sweep`", text]);
        }
    }
    scope.advance(SECOND);
    assert_eq!(scope.executor().stats().submitted, 0);
}

#[cfg(feature = "cron")]
#[test]
fn a_cron_schedule_follows_the_scopes_clock() {
    let (scope, log, hour) = (Scope::manual(), Log::default(), 3600 * SECOND);
    let (every, note) = (Every::cron("@hourly").zone("GMT+8"), log.clone());
    scope.executor().schedule(every.initial_delay(2 * hour), move || note.push(())).unwrap();
    scope.advance(2 * hour);
    assert_eq!(log.entries().len(), 0);
    scope.advance(24 * hour);
    assert_eq!(log.entries().len(), 24);
}
