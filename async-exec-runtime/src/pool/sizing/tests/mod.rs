//! The controller in twelve scenarios and a few more, each from one thread with room for 512.
//! `SEEDS=100 cargo test …` tries more seeds than CI does.

mod simulator;

use std::ops::Range;

use fastrand::Rng;

use super::controller::STALL_BUDGET;
use simulator::{Needs, Scenario, Task, Trace};

const ENDLESS: Scenario = Scenario {
    task: |_, rng| task(0.05, Needs::Nothing, rng),
    arrivals: None,
    slots: |_| 16,
    is_fair: true,
    cpus: 8,
    other_cpu: 0.0,
    pools: &[0.0],
    bounds: |_| 1..=512,
    is_paused: |_| false,
    seconds: 60.0,
};
const DOWNSTREAM: Scenario = Scenario { task: |_, rng| task(0.05, Needs::Slot, rng), ..ENDLESS };

/// It takes from 70 to 130% of `seconds`.
fn task(seconds: f64, needs: Needs, rng: &mut Rng) -> Task {
    Task { function: 0, seconds: seconds * (0.7 + 0.6 * rng.f64()), needs, succeeds: true }
}

fn for_seeds(scenario: Scenario, usual: u64, check: impl Fn(&[Trace])) {
    for seed in 0..std::env::var("SEEDS").map_or(usual, |seeds| seeds.parse().unwrap()) {
        println!("seed {seed}");
        check(&scenario.run(seed));
    }
}

fn check(scenario: Scenario, check: impl Fn(&Trace)) {
    for_seeds(scenario, 3, |traces| check(&traces[0]));
}

#[track_caller]
fn assert_reaches(trace: &Trace, seconds: Range<f64>, share: f64, best: f64) {
    let reached = trace.throughput(seconds.clone()) / best;
    assert!(reached >= share, "{reached:.3} of the best throughput in {seconds:?}");
}

#[track_caller]
fn assert_sizes(trace: &Trace, seconds: Range<f64>, least: usize, most: usize) {
    let sizes = trace.sizes(seconds.clone());
    assert!(least <= *sizes.start() && *sizes.end() <= most, "{sizes:?} threads in {seconds:?}");
}

#[test]
fn cpu_work_gets_a_thread_for_each_core() {
    for cpus in [2, 6, 24] {
        let scenario = Scenario { task: |_, rng| task(0.02, Needs::Cpu, rng), cpus, ..ENDLESS };
        let (best, _) = scenario.best_fixed(10.0..15.0);
        check(scenario, |trace| {
            assert_reaches(trace, 5.0..60.0, 0.95, best);
            assert_sizes(trace, 0.0..60.0, 1, cpus + 2);
        });
    }
}

#[test]
fn sleeps_that_need_200_threads_get_them_within_10_seconds() {
    let scenario = Scenario { arrivals: Some(|_| 4000.0), seconds: 30.0, ..ENDLESS };
    let (best, _) = scenario.best_fixed(1.0..3.0);
    check(scenario, |trace| {
        assert_reaches(trace, 9.0..10.0, 0.9, best);
        assert_reaches(trace, 10.0..30.0, 0.99, best);
        assert_sizes(trace, 20.0..30.0, 200, 300);
    });
}

#[test]
fn a_downstream_with_16_slots_keeps_it_between_16_and_24_for_an_hour() {
    // The search has to pass 16 both ways to find it. That is over within the first minute.
    for_seeds(Scenario { seconds: 3660.0, ..DOWNSTREAM }, 1, |traces| {
        assert_sizes(&traces[0], 0.0..60.0, 1, 32);
        assert_sizes(&traces[0], 60.0..3660.0, 16, 24);
    });
}

#[test]
fn it_stops_at_the_peak_of_a_downstream_that_gets_slower_past_its_limit() {
    let scenario =
        Scenario { task: |_, rng| task(0.05, Needs::Thrashing, rng), slots: |_| 24, ..ENDLESS };
    let (best, _) = scenario.best_fixed(30.0..35.0);
    check(scenario, |trace| assert_reaches(trace, 10.0..60.0, 0.85, best));
}

#[test]
fn it_follows_a_limit_from_64_to_8_and_back_within_30_seconds() {
    let slots = |now| if (60.0..120.0).contains(&now) { 8 } else { 64 };
    for task in [DOWNSTREAM.task, |_, rng| task(0.05, Needs::Thrashing, rng)] {
        check(Scenario { task, slots, seconds: 180.0, ..ENDLESS }, |trace| {
            for (seconds, limit) in [(30.0..60.0, 64), (90.0..120.0, 8), (150.0..180.0, 64)] {
                assert_reaches(trace, seconds.clone(), 0.85, limit as f64);
                assert_sizes(trace, seconds, limit * 2 / 3, limit * 3 / 2);
            }
        });
    }
}

#[test]
fn it_grows_when_latency_triples() {
    let task = |now, rng: &mut Rng| task(if now < 30.0 { 0.05 } else { 0.15 }, Needs::Nothing, rng);
    check(Scenario { task, arrivals: Some(|_| 800.0), seconds: 70.0, ..ENDLESS }, |trace| {
        assert_sizes(trace, 20.0..30.0, 40, 60);
        assert_sizes(trace, 60.0..70.0, 120, 180);
        assert_reaches(trace, 40.0..70.0, 0.99, 120.0);
    });
}

#[test]
fn failing_calls_get_no_more_than_the_small_budget() {
    let times_out = |_, rng: &mut Rng| Task { succeeds: false, ..task(1.0, Needs::Nothing, rng) };
    let fails_at_once =
        |_, rng: &mut Rng| Task { succeeds: false, ..task(0.002, Needs::Nothing, rng) };
    for task in [times_out, fails_at_once] {
        check(Scenario { task, seconds: 30.0, ..ENDLESS }, |trace| {
            assert_sizes(trace, 10.0..30.0, 2, 1 + STALL_BUDGET);
        });
    }
}

#[test]
fn a_shifting_mix_of_short_and_long_tasks_causes_no_swings() {
    let task = |now: f64, rng: &mut Rng| {
        // The long tasks take from a third of the time to nearly all of it.
        let is_long = rng.f64() < 0.0005 * 200_f64.powf(0.5 + 0.5 * (now / 12.0).sin());
        Task {
            function: is_long.into(),
            ..task(if is_long { 1.0 } else { 0.001 }, Needs::Slot, rng)
        }
    };
    for_seeds(Scenario { task, seconds: 300.0, ..DOWNSTREAM }, 2, |traces| {
        assert_reaches(&traces[0], 60.0..300.0, 0.85, 16.0);
        assert_sizes(&traces[0], 90.0..300.0, 11, 28);
    });
}

#[test]
fn bursts_with_idle_gaps_do_not_ratchet_it_up() {
    let short = |now| if now % 5.0 < 0.1 { 1000.0 } else { 0.0 };
    let long = |now| if now % 20.0 < 1.0 { 1500.0 } else { 0.0 };
    for arrivals in [short, long] {
        check(Scenario { arrivals: Some(arrivals), seconds: 600.0, ..DOWNSTREAM }, |trace| {
            assert_sizes(trace, 0.0..600.0, 1, 40);
            assert!((12.0..24.0).contains(&trace.mean_size(400.0..600.0)));
        });
    }
}

#[test]
fn it_shrinks_when_waiting_turns_into_computing() {
    let task =
        |now, rng: &mut Rng| task(0.02, if now < 20.0 { Needs::Nothing } else { Needs::Cpu }, rng);
    check(Scenario { task, arrivals: Some(|_| 5000.0), seconds: 80.0, ..ENDLESS }, |trace| {
        assert_sizes(trace, 15.0..20.0, 100, 200);
        assert_sizes(trace, 50.0..80.0, 1, 10);
        assert_reaches(trace, 50.0..80.0, 0.95, 8.0);
    });
}

#[test]
fn two_pools_share_a_downstream_within_bounds_and_neither_starves() {
    for pools in [&[0.0, 0.0], &[0.0, 60.0]] {
        for_seeds(Scenario { pools, slots: |_| 32, seconds: 600.0, ..DOWNSTREAM }, 1, |traces| {
            for start in (120..600).step_by(60).map(f64::from) {
                let minute = start..start + 60.0;
                let total: f64 = traces.iter().map(|trace| trace.mean_size(minute.clone())).sum();
                assert!(total <= 2.5 * 32.0, "{total} threads in {minute:?}");
                traces.iter().for_each(|trace| assert_reaches(trace, minute.clone(), 0.25, 32.0));
            }
        });
    }
}

/// `tests/pool/sizing.rs` does the same to a real pool, shuts it down, and checks its counts.
#[test]
fn edits_and_pauses_during_trials_keep_the_bounds() {
    let bounds = |now: f64| match (now / 0.7) as usize % 4 {
        _ if now > 30.0 => 1..=512,
        0 => 1..=512,
        1 => 2..=5,
        2 => 20..=40,
        _ => 3..=3,
    };
    let is_paused = |now: f64| now < 40.0 && now % 3.1 > 1.9;
    check(Scenario { bounds, is_paused, seconds: 120.0, ..DOWNSTREAM }, |trace| {
        // The simulator checks each move against the bounds of its moment.
        assert_sizes(trace, 0.0..30.0, 1, 64);
        assert_reaches(trace, 80.0..120.0, 0.9, 16.0);
        assert_sizes(trace, 80.0..120.0, 12, 24);
    });
}

#[test]
fn it_finds_downstreams_of_any_size_even_unfair_ones() {
    let slots: [fn(f64) -> usize; 5] = [|_| 1, |_| 5, |_| 24, |_| 48, |_| 100];
    for (slots, is_fair) in slots.into_iter().flat_map(|slots| [(slots, true), (slots, false)]) {
        for_seeds(Scenario { slots, is_fair, ..DOWNSTREAM }, 1, |traces| {
            assert_reaches(&traces[0], 20.0..60.0, 0.9, slots(0.0) as f64);
            assert!(traces[0].mean_size(20.0..60.0) <= (1.5 * slots(0.0) as f64).ceil());
        });
    }
}

#[test]
fn tasks_that_all_end_at_once_do_not_mislead_it() {
    let task = |_, rng: &mut Rng| Task { seconds: 0.0503, ..task(0.0, Needs::Slot, rng) };
    check(Scenario { task, seconds: 300.0, ..ENDLESS }, |trace| {
        assert_reaches(trace, 10.0..300.0, 0.95, 16.0);
        assert_sizes(trace, 90.0..300.0, 16, 24);
    });
}

#[test]
fn run_times_that_vary_widely_do_not_mislead_it() {
    let task = |_, rng: &mut Rng| Task {
        seconds: -0.05 * (1.0 - rng.f64()).ln(),
        ..task(0.0, Needs::Slot, rng)
    };
    check(Scenario { task, slots: |_| 32, seconds: 180.0, ..ENDLESS }, |trace| {
        assert_reaches(trace, 60.0..180.0, 0.9, 32.0);
        assert!(trace.mean_size(60.0..180.0) <= 1.5 * 32.0);
    });
}

#[test]
fn waiting_tasks_get_threads_while_the_rest_of_the_process_fills_the_cpus() {
    check(Scenario { other_cpu: 1.0, ..DOWNSTREAM }, |trace| {
        assert_reaches(trace, 10.0..60.0, 0.9, 16.0)
    });
}
