//! Deploys, played out on a clock that the test moves.

mod cluster;

use std::time::Duration;

use self::cluster::Cluster;
use super::plan::{Plan, Process};
use super::timing::{Rule, Timing};
use crate::durable::database::driver::{ScheduleRow, ScheduleState};
use crate::durable::format::envelope::millis;
use crate::durable::state::CallState;

const SECOND: i64 = 1000;
const MINUTE: i64 = 60 * SECOND;
const HOUR: i64 = 60 * MINUTE;

fn rate(period: i64) -> Timing {
    let text = format!("fixed_rate {period}ms");
    Timing { text, rule: Rule::FixedRate(period), initial_delay: 0 }
}

fn delay(delay: i64) -> Timing {
    let text = format!("fixed_delay {delay}ms");
    Timing { text, rule: Rule::FixedDelay(delay), initial_delay: 0 }
}

/// A cron that matches each multiple of the period, in a system zone with this offset.
fn cron(period: i64, offset: i64) -> Timing {
    let after =
        move |moment: i64| Some(((moment - offset).div_euclid(period) + 1) * period + offset);
    Timing { text: format!("cron {period}"), rule: Rule::Cron(Box::new(after)), initial_delay: 0 }
}

fn after(initial_delay: i64, timing: Timing) -> Timing {
    Timing { initial_delay, ..timing }
}

#[test]
fn an_initial_delay_counts_once_through_restarts() {
    let timings: [fn() -> Timing; 3] =
        [|| rate(5 * MINUTE), || delay(5 * MINUTE), || cron(5 * MINUTE, 0)];
    for (timing, wanted) in timings.into_iter().zip([[7, 12], [7, 12], [10, 15]]) {
        let mut cluster = Cluster::default();
        for restart in 1..=8 {
            cluster.run([after(7 * MINUTE, timing())], restart * 2 * MINUTE);
        }
        assert_eq!(cluster.minutes(), wanted);
    }
}

#[test]
fn a_changed_initial_delay_counts_from_the_first_start_and_makes_up_for_nothing() {
    for (changed, wanted) in [(0, vec![10, 11, 12]), (12 * MINUTE, vec![12]), (HOUR, vec![])] {
        let mut cluster = Cluster::default();
        cluster.run([after(11 * MINUTE, rate(MINUTE))], 10 * MINUTE);
        cluster.run([after(changed, rate(MINUTE))], 13 * MINUTE);
        assert_eq!(cluster.minutes(), wanted);
    }
}

#[test]
fn the_first_tick_of_a_new_or_changed_timing_is_made_up_for() {
    let mut cluster = Cluster::default();
    cluster.run([cron(HOUR, 0)], MINUTE);
    cluster.now = 61 * MINUTE;
    cluster.run([cron(HOUR, 0)], 85 * MINUTE);
    cluster.run([cron(10 * MINUTE, 0)], 86 * MINUTE);
    cluster.now = 105 * MINUTE;
    cluster.run([cron(10 * MINUTE, 0)], 106 * MINUTE);
    assert_eq!(cluster.minutes(), [60, 90, 100]);
}

#[test]
fn a_pause_is_not_made_up_for() {
    let timings: [fn() -> Timing; 3] = [|| rate(MINUTE), || delay(MINUTE), || cron(MINUTE, 0)];
    let wanted: [&[i64]; 3] = [&[0, 1, 60, 61], &[0, 1, 60, 61], &[1, 61]];
    for (timing, wanted) in timings.into_iter().zip(wanted) {
        let mut cluster = Cluster::default();
        cluster.run([timing()], 90 * SECOND);
        cluster.run([Timing::off()], HOUR);
        cluster.run([timing()], HOUR + 90 * SECOND);
        assert_eq!(cluster.minutes(), wanted);
    }
}

/// The old timing runs from the start, and the new one joins it at 3 s. Each ends at its second.
fn roll(old: (Timing, i64), new: (Timing, i64)) -> Cluster {
    let mut cluster = Cluster::default();
    cluster.start(old.0, old.1 * SECOND);
    cluster.run([], 3 * SECOND);
    cluster.start(new.0, new.1 * SECOND);
    cluster
}

#[test]
fn a_pause_that_a_rolling_deploy_begins_is_not_made_up_for() {
    let on = || cron(2 * SECOND, 0);
    // The process that is off leaves soon after the other, or is still there at the rollback.
    for (off_until, on_again) in [(6, 37), (12, 37), (60, 11)] {
        let mut cluster = roll((on(), 5), (Timing::off(), off_until));
        cluster.run([], on_again * SECOND);
        cluster.run([on()], (on_again + 2) * SECOND);
        assert_eq!(cluster.seconds(), [2, 4, on_again + 1]);
    }
}

#[test]
fn a_rolling_deploy_leaves_no_waiting_tick_of_the_old_delay() {
    for new in [|| delay(HOUR), Timing::off] {
        let mut cluster = roll((delay(20 * SECOND), 5), (new(), 7));
        cluster.run([], 25 * SECOND);
        cluster.run([new()], MINUTE);
        assert_eq!(cluster.seconds(), [0]);
    }
}

#[test]
fn the_timing_that_remains_after_a_rolling_deploy_is_made_up_for() {
    let (old, new) = (|| cron(HOUR, 0), || cron(20 * SECOND, 0));
    // The deploy is completed, or is called off.
    for mut cluster in [roll((old(), 6), (new(), 7)), roll((new(), 7), (old(), 6))] {
        cluster.run([], 45 * SECOND);
        cluster.run([new()], 46 * SECOND);
        assert_eq!(cluster.seconds(), [20, 40]);
    }
}

#[test]
fn a_pause_within_an_outage_is_not_made_up_for_but_the_rest_of_the_outage_is() {
    let timings: [fn() -> Timing; 2] = [|| rate(2 * SECOND), || cron(2 * SECOND, 0)];
    let wanted: [&[i64]; 2] = [&[0, 2, 13, 15, 17], &[2, 14, 16]];
    for (timing, wanted) in timings.into_iter().zip(wanted) {
        let mut cluster = Cluster::default();
        cluster.start(timing(), HOUR);
        cluster.start(timing(), HOUR);
        cluster.run([], 3 * SECOND);
        cluster.switch(Timing::off);
        cluster.now = 13 * SECOND;
        cluster.switch(timing);
        cluster.now = 17 * SECOND;
        cluster.run([], 18 * SECOND);
        assert_eq!(cluster.seconds(), wanted);
    }
}

#[test]
fn a_schedule_that_was_never_on_has_not_begun_its_initial_delay() {
    let mut cluster = Cluster::default();
    cluster.run([Timing::off()], 10 * MINUTE);
    cluster.run([after(5 * MINUTE, rate(HOUR))], 11 * MINUTE);
    cluster.run([Timing::off()], 12 * MINUTE);
    cluster.run([after(5 * MINUTE, rate(HOUR))], 20 * MINUTE);
    assert_eq!(cluster.minutes(), [15]);
}

#[test]
fn a_change_of_the_systems_zone_makes_up_for_nothing() {
    let mut cluster = Cluster::default();
    cluster.run([cron(HOUR, 0)], 100 * MINUTE);
    cluster.run([cron(HOUR, 30 * MINUTE)], 101 * MINUTE);
    cluster.now = 160 * MINUTE;
    cluster.run([cron(HOUR, 30 * MINUTE)], 161 * MINUTE);
    assert_eq!(cluster.minutes(), [60, 150]);
}

#[test]
fn the_waiting_tick_of_a_fixed_delay_follows_a_new_timing() {
    let cases = [
        (delay(40 * MINUTE), vec![0, 40, 80]),
        (delay(25 * MINUTE), vec![0, 30, 55, 80]),
        (delay(70 * MINUTE), vec![0, 70]),
        (rate(40 * MINUTE), vec![0, 40, 80]),
        (cron(25 * MINUTE, 0), vec![0, 50, 75]),
    ];
    for (timing, wanted) in cases {
        let mut cluster = Cluster::default();
        cluster.run([delay(HOUR)], 30 * MINUTE);
        cluster.run([timing], 90 * MINUTE);
        assert_eq!(cluster.minutes(), wanted);
    }
}

#[test]
fn a_delay_that_never_ends_can_be_shortened() {
    let text = format!("fixed_delay {}ms", Duration::MAX.as_millis());
    let mut cluster = Cluster::default();
    cluster.run([Timing { text, ..delay(millis(Duration::MAX)) }], MINUTE);
    cluster.run([delay(5 * MINUTE)], 6 * MINUTE);
    assert_eq!(cluster.minutes(), [0, 5]);
}

#[test]
fn a_cancelled_tick_counts_as_a_run_that_has_ended() {
    let mut cluster = Cluster::default();
    cluster.run([delay(HOUR)], 10 * MINUTE);
    cluster.delete_last_call();
    cluster.run([delay(5 * MINUTE)], 16 * MINUTE);
    assert_eq!(cluster.minutes(), [0, 15]);
}

#[test]
fn timings_side_by_side_starve_no_schedule_and_write_once_a_poll() {
    let cases = [
        ([rate(HOUR), rate(2 * MINUTE)], vec![0, 2, 4, 6]),
        ([delay(HOUR), delay(2 * MINUTE)], vec![0, 2, 4, 6]),
        ([delay(2 * MINUTE), Timing::off()], vec![0, 2, 4, 6]),
        ([rate(2 * MINUTE), cron(HOUR, 0)], vec![0, 2, 4, 6]),
        ([Timing::off(), cron(2 * MINUTE, 0)], vec![2, 4, 6]),
        ([cron(3 * MINUTE, 0), cron(2 * MINUTE, 0)], vec![2, 3, 4, 6]),
    ];
    for (timings, wanted) in cases {
        let mut cluster = Cluster::default();
        cluster.run(timings, 7 * MINUTE);
        assert_eq!(cluster.minutes(), wanted);
        assert!(cluster.writes <= 2 * 7 * 60 + cluster.calls.len(), "{}", cluster.writes);
    }
}

#[test]
fn the_previous_release_runs_before_beside_and_after_this_one() {
    let two = 2 * MINUTE;
    let cases = [
        (rate(two), rate(two), vec![0, 2, 4, 6, 8, 10]),
        (rate(4 * MINUTE), rate(two), vec![0, 3, 5, 7, 11]),
        (delay(4 * MINUTE), delay(two), vec![0, 3, 5, 7, 9]),
        (cron(two, 0), cron(3 * MINUTE, 0), vec![2, 4, 6, 8, 10]),
        (cron(two, 0), Timing::off(), vec![2, 4, 6, 8, 10]),
    ];
    for (old, new, wanted) in cases {
        let mut cluster = Cluster { released: Some((old, 0)), ..Cluster::default() };
        cluster.run([], 3 * MINUTE);
        cluster.run([new], 8 * MINUTE);
        cluster.run([], 12 * MINUTE);
        assert_eq!(cluster.minutes(), wanted);
    }
}

#[test]
fn a_rollback_within_the_initial_delay_makes_up_for_nothing() {
    let mut cluster = Cluster::default();
    cluster.run([after(HOUR, rate(MINUTE))], 10 * MINUTE);
    cluster.released = Some((rate(MINUTE), cluster.now));
    cluster.run([], 12 * MINUTE);
    assert_eq!(cluster.minutes(), [10, 11]);
}

#[test]
fn a_clock_that_is_set_back_repeats_no_tick() {
    let mut cluster = Cluster::default();
    cluster.run([cron(MINUTE, 0)], 150 * SECOND);
    cluster.now = 0;
    cluster.run([cron(MINUTE, 0)], 190 * SECOND);
    assert_eq!(cluster.minutes(), [1, 2, 3]);
}

#[test]
fn a_tick_is_due_at_its_moment_and_not_before() {
    let timing = cron(SECOND, 0);
    let row = Some(ScheduleRow { last_tick: 1000, timing: timing.text.clone() });
    let process = Process { timing: &timing, since: 1000, has_switched: false, may_announce: true };
    let plan =
        |now| process.plan(&ScheduleState { now, row: row.clone(), call: None, was_tried: false });
    assert_eq!(plan(1999), Plan::Wait(Duration::from_millis(1)));
    let Plan::Change(change) = plan(2000) else { panic!("no tick is due") };
    // This is the form that release 4d25371 takes for its own.
    assert_eq!(change.progress.to_row(), ScheduleRow { last_tick: 2000, timing: timing.text });
}

#[test]
fn after_a_long_outage_only_the_latest_are_made_up_for() {
    for (outage, has_skipped) in [(100 * SECOND, false), (365 * 24 * HOUR, true)] {
        let mut cluster = Cluster::default();
        cluster.run([cron(SECOND, 0)], SECOND);
        cluster.now = outage;
        cluster.run([cron(SECOND, 0)], outage + 1);
        assert_eq!((cluster.calls.len(), cluster.calls[0]), (100, outage - 99 * SECOND));
        assert_eq!(cluster.has_skipped, has_skipped);
    }
}

#[test]
fn a_fixed_delay_asks_seldom_unless_its_run_may_be_about_to_end() {
    let timing = delay(100);
    let row = Some(ScheduleRow { last_tick: HOUR, timing: timing.text.clone() });
    let process = Process { timing: &timing, since: 0, has_switched: false, may_announce: true };
    let cases = [
        (HOUR - 90, CallState::Delayed, 90),
        (HOUR + 10, CallState::Running, 20),
        (HOUR + 3 * SECOND, CallState::Running, 300),
        (2 * HOUR, CallState::Waiting, 1000),
    ];
    for (now, call, wait) in cases {
        let state = ScheduleState { now, row: row.clone(), call: Some(call), was_tried: false };
        assert_eq!(process.plan(&state), Plan::Wait(Duration::from_millis(wait)));
    }
}
