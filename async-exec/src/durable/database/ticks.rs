//! Storing the ticks of a durable schedule, with no leader.
//!
//! Every process that has the schedule works out its due ticks from the database's clock. It adds
//! them in the transaction that moves the schedule's row on, and only if no one else has moved it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant, UNIX_EPOCH};

use async_exec_runtime::integration::{Cadence, StoredSchedule, log};
use tokio::time::sleep;

use super::driver::{NewTicks, ScheduleRow, Wakeup};
use super::link::{Failures, Link};
use crate::durable::backend::NewCall;
use crate::durable::format::envelope::{Options, Writer, millis};
use crate::durable::state::CallState;

/// Of the ticks that passed while no process ran, this many of the latest are made up for.
const MAX_CATCH_UP: usize = 100;

/// How soon a change of the settings is seen.
const LONGEST_WAIT: Duration = Duration::from_secs(1);

pub async fn run(link: Arc<Link>, schedule: StoredSchedule) {
    let (name, started) = (schedule.name, Instant::now());
    while let Some(left) = schedule.initial_delay().checked_sub(started.elapsed()) {
        sleep(left.min(LONGEST_WAIT)).await;
    }
    // The timing that this process has, and since when by the database's clock.
    let mut own: Option<(String, i64)> = None;
    let mut failures = Failures::default();
    loop {
        let row = link.retry(|driver| driver.schedule(name)).await;
        let Some(cadence) = schedule.cadence() else {
            sleep(LONGEST_WAIT).await;
            continue;
        };
        let timing = cadence.to_string();
        own.take_if(|(earlier, _)| *earlier != timing);
        let since = own.get_or_insert_with(|| (timing.clone(), row.now)).1;
        let Plan { ticks, has_skipped, wait } = plan(&cadence, &row, since);
        let Some(&last) = ticks.back() else {
            sleep(wait.min(LONGEST_WAIT)).await;
            continue;
        };
        let after = row.last.map(|(tick, _)| tick);
        let calls = ticks.iter().filter_map(|&tick| call(name, tick, tick - row.now)).collect();
        match link.driver.add_ticks(NewTicks { name, after, last, timing, calls }).await {
            Ok(()) => link.wake(Wakeup::Delayed(name)),
            // The row tells whether they were added.
            Err(error) => sleep(link.on_failure(&error, &mut failures)).await,
        }
        if has_skipped {
            log::warn(&format!(
                "the schedule `{name}` has missed more than {MAX_CATCH_UP} ticks, and makes up for \
                 the latest {MAX_CATCH_UP}"
            ));
        }
    }
}

/// Its id is the same in every process. It is always `Some`, because it has no limit to pass.
fn call(function: &'static str, tick: i64, delay_ms: i64) -> Option<NewCall> {
    let options = Options { delay_ms: (delay_ms > 0).then_some(delay_ms), ..Options::default() };
    let id = format!("{function}@{tick}");
    let envelope = Writer::new(&id, function, usize::MAX).finish(&options, None).ok()?.into();
    Some(NewCall { function, id, envelope, options })
}

#[derive(Debug, Default, PartialEq)]
struct Plan {
    ticks: VecDeque<i64>,
    has_skipped: bool,
    /// If there is no tick, how long until it is worth asking again.
    wait: Duration,
}

fn plan(cadence: &Cadence, row: &ScheduleRow, since: i64) -> Plan {
    let last = row.last.as_ref().map(|(tick, _)| *tick);
    if let Some(delay) = cadence.fixed_delay() {
        // The next tick is stored, with its delay, as soon as the last one's call has finished.
        let next = last.map_or(row.now, |last| (row.now + millis(delay)).max(last + 1));
        let ticks =
            row.state.is_none_or(CallState::is_finished).then_some(next).into_iter().collect();
        return Plan {
            ticks,
            has_skipped: false,
            wait: (delay / 10).max(Duration::from_millis(20)),
        };
    }
    // A timing that is new has missed nothing.
    let is_same = row.last.as_ref().is_some_and(|(_, timing)| *timing == cadence.to_string());
    let floor = if is_same { i64::MIN } else { since };
    if let Some(period) = cadence.fixed_rate().map(millis) {
        let first = last.map_or(floor, |last| (last + period).max(floor));
        let after = |moment: i64| Some(first + ((moment - first).div_euclid(period) + 1) * period);
        return due_ticks(first - 1, row.now, after);
    }
    due_ticks(last.map_or(floor, |last| last.max(floor)), row.now, |moment| {
        let moment = UNIX_EPOCH + Duration::from_millis(moment.try_into().ok()?);
        Some(millis(cadence.cron_after(moment)?.duration_since(UNIX_EPOCH).ok()?))
    })
}

/// The latest ticks that are after `from` and not after `now`. `after` gives a moment's next tick.
fn due_ticks(from: i64, now: i64, after: impl Fn(i64) -> Option<i64>) -> Plan {
    let first = after(from);
    if first.is_none_or(|first| first > now) {
        let wait = first.map_or(u64::MAX, |first| (first - now).unsigned_abs());
        return Plan { wait: Duration::from_millis(wait), ..Plan::default() };
    }
    // The window doubles, so that a year's outage costs little more than a minute's.
    let mut window = 1;
    loop {
        let start = (now - window).max(from);
        let ticks = std::iter::successors(after(start), |&tick| after(tick));
        let mut ticks: VecDeque<_> = ticks.take_while(|&tick| tick <= now).collect();
        let excess = ticks.len().saturating_sub(MAX_CATCH_UP);
        if excess > 0 || start == from {
            ticks.drain(..excess);
            return Plan { ticks, has_skipped: excess > 0, wait: Duration::ZERO };
        }
        window *= 2;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn each_second(from: i64, now: i64) -> Plan {
        due_ticks(from, now, |moment| Some((moment / 1000 + 1) * 1000))
    }

    #[test]
    fn a_tick_is_due_at_its_moment_and_not_before() {
        let wait = Duration::from_millis(1);
        assert_eq!(each_second(1000, 1999), Plan { wait, ..Plan::default() });
        assert_eq!(each_second(1000, 2000).ticks, [2000]);
        assert_eq!(each_second(1000, 4500).ticks, [2000, 3000, 4000]);
    }

    #[test]
    fn a_clock_that_is_set_back_repeats_no_tick() {
        assert!(each_second(9000, 2000).ticks.is_empty());
    }

    #[test]
    fn after_a_long_outage_only_the_latest_are_made_up_for() {
        assert!(!each_second(0, 100_000).has_skipped);
        let year = 365 * 24 * 3600 * 1000;
        let Plan { ticks, has_skipped, .. } = each_second(0, year);
        assert_eq!((ticks.len(), ticks[0], has_skipped), (100, year - 99_000, true));
    }
}
