//! Schedules whose processes restart, and whose timing changes.

use std::thread::sleep;
use std::time::{Duration, Instant};

use async_exec::durable::cancel;
use async_exec::settings::{Format, Settings};

use super::{RUNS, ticks, turn_on};
use crate::process::{at_last, role, start, work_on};
use crate::store::{Sql, broker, on_store, spawn, stay};

const HOUR: i64 = 3_600_000;

fn configure(function: &str, keys: &str) {
    let toml = format!("[functions.{function}]\n{keys}");
    Settings::parse(Format::Toml, &toml).unwrap().apply().unwrap();
}

#[track_caller]
fn await_timing(sql: &Sql, pattern: &str) {
    let rows = format!("SELECT count(*) FROM async_exec.schedules WHERE timing LIKE '{pattern}'");
    at_last(&format!("the timing is `{pattern}`"), || sql.number(&rows) == 1);
}

fn last_tick(sql: &Sql) -> i64 {
    sql.number("SELECT last_tick FROM async_exec.schedules")
}

/// The tables must be there before a test reads them.
fn connect() -> Sql {
    async_exec::durable::status("none").unwrap();
    Sql::new()
}

/// Moves the schedule's row back, as if this much time had passed.
fn pass(sql: &Sql, milliseconds: i64) {
    sql.run(&format!("UPDATE async_exec.schedules SET last_tick = last_tick - {milliseconds}"));
}

#[test]
fn an_initial_delay_that_outlasts_each_process_ends() {
    on_store(|| {
        configure("beat", "initial-delay = '2s'");
        let began = Instant::now();
        let ((guard, _), sql) = (start(broker()), connect());
        drop(guard);
        at_last("a tick is stored", || {
            let _guard = async_exec::start().unwrap();
            sleep(Duration::from_millis(200));
            sql.count("name = 'beat'") > 0
        });
        assert!(began.elapsed() >= Duration::from_secs(2));

        // It does not count again, however long it is.
        let stored = sql.count("name = 'beat'");
        configure("beat", "initial-delay = '1h'");
        let _guard = async_exec::start().unwrap();
        at_last("it goes on", || sql.count("name = 'beat'") > stored);
    });
}

#[test]
fn a_shortened_initial_delay_applies_and_makes_up_for_nothing() {
    on_store(|| {
        configure("beat", "initial-delay = '24h'\nfixed-rate = '1h'");
        let ((guard, _), sql) = (start(broker()), connect());
        // The other schedules, whose delay never ends, have no row.
        await_timing(&sql, "%");
        drop(guard);
        assert_eq!(sql.count("name = 'beat'"), 0);
        pass(&sql, 5 * HOUR);

        turn_on("beat", "fixed-rate = '1h'");
        let _guard = async_exec::start().unwrap();
        await_timing(&sql, "fixed_rate 3600000ms");
        assert_eq!(sql.count("name = 'beat'"), 1);
    });
}

#[test]
fn a_schedule_that_a_deploy_turns_off_by_its_initial_delay_is_not_made_up_for() {
    on_store(|| {
        turn_on("beat", "fixed-rate = '1h'");
        let ((guard, _), sql) = (start(broker()), connect());
        await_timing(&sql, "fixed_rate 3600000ms");
        drop(guard);
        configure("beat", "fixed-rate = '1h'");
        let guard = async_exec::start().unwrap();
        await_timing(&sql, "off%");
        drop(guard);
        pass(&sql, 5 * HOUR);

        turn_on("beat", "fixed-rate = '1h'");
        let _guard = async_exec::start().unwrap();
        await_timing(&sql, "fixed_rate 3600000ms");
        assert_eq!(sql.count("name = 'beat'"), 2);
    });
}

#[cfg(feature = "cron")]
#[test]
fn a_crons_first_tick_is_made_up_for() {
    on_store(|| {
        turn_on("second", "cron = '@yearly'");
        let ((guard, _), sql) = (start(broker()), connect());
        await_timing(&sql, "cron @yearly UTC%");
        drop(guard);
        pass(&sql, 366 * 24 * HOUR);

        let _guard = async_exec::start().unwrap();
        at_last("the new year's tick is stored", || sql.count("name = 'second'") > 0);
        assert_eq!(last_tick(&sql) % (24 * HOUR), 0);
    });
}

#[cfg(feature = "cron")]
#[test]
fn a_cron_that_is_turned_off_and_on_runs_no_tick_of_the_pause() {
    on_store(|| {
        turn_on("second", "");
        let (_started, sql) = (start(broker()), connect());
        await_timing(&sql, "cron * * * * * * UTC");
        turn_on("second", "cron = '-'");
        await_timing(&sql, "off%");
        let last = last_tick(&sql);
        sleep(Duration::from_secs(3));

        turn_on("second", "");
        await_timing(&sql, "cron * * * * * * UTC");
        let (first, second) = (last + 1000, last + 2000);
        assert_eq!(sql.count(&format!("id IN ('second@{first}', 'second@{second}')")), 0);
    });
}

#[test]
fn a_pause_that_the_database_never_hears_of_is_not_made_up_for() {
    on_store(|| {
        turn_on("beat", "");
        let (_started, sql) = (start(broker()), connect());
        await_timing(&sql, "fixed_rate 100ms");
        // Every request about the schedule now fails.
        sql.run("ALTER TABLE async_exec.schedules RENAME COLUMN timing TO hidden");
        let last = last_tick(&sql);
        configure("beat", "fixed-rate = '100ms'");
        sleep(Duration::from_secs(5));

        turn_on("beat", "");
        sql.run("ALTER TABLE async_exec.schedules RENAME COLUMN hidden TO timing");
        at_last("it ticks again", || last_tick(&sql) > last);
        assert_eq!(sql.count(&format!("id = 'beat@{}'", last + 3000)), 0);
    });
}

#[cfg(feature = "cron")]
#[test]
fn a_cron_whose_zone_changes_makes_up_for_nothing() {
    on_store(|| {
        turn_on("second", "cron = '@yearly'");
        let ((guard, _), sql) = (start(broker()), connect());
        await_timing(&sql, "cron @yearly UTC%");
        drop(guard);
        pass(&sql, 366 * 24 * HOUR);

        turn_on("second", "cron = '@yearly'\nzone = 'GMT+8'");
        let _guard = async_exec::start().unwrap();
        await_timing(&sql, "cron @yearly GMT+8%");
        assert_eq!(sql.count("name = 'second'"), 0);
    });
}

#[cfg(all(feature = "cron", unix))]
#[test]
fn a_cron_left_to_a_system_zone_that_is_missing_warns() {
    use crate::process::{again_as, passes};

    match role().as_deref() {
        Some("at the start") => {
            turn_on("second", "zone = ''");
            drop(start(broker()));
        }
        Some("later") => {
            let _started = start(broker());
            turn_on("second", "zone = ''");
        }
        _ => drop(on_store(|| {
            for when in ["at the start", "later"] {
                let log = passes(again_as(when).env("TZ", "Mars/Olympus"));
                assert_eq!(log.matches("`TZ` is `Mars/Olympus`").count(), 1, "{log}");
            }
        })),
    }
}

/// Runs `rest` once, and gives its next tick, which is an hour away.
fn rest_for_an_hour(sql: &Sql) -> i64 {
    work_on("rest");
    at_last("the next tick waits", || sql.count("state = 'delayed'") == 1);
    last_tick(sql)
}

#[test]
fn a_fixed_delay_is_lengthened_and_shortened_in_settings() {
    on_store(|| {
        turn_on("rest", "fixed-delay = '1h'");
        let (_started, sql) = (start(broker()), connect());
        let tick = rest_for_an_hour(&sql);

        turn_on("rest", "fixed-delay = '3h'");
        await_timing(&sql, "fixed_delay 10800000ms");
        assert_eq!(sql.count(&format!("id = 'rest@{}'", tick + 2 * HOUR)), 1);
        assert_eq!((sql.count("state = 'delayed'"), RUNS.entries().len()), (1, 2));

        turn_on("rest", "");
        RUNS.await_len(6);
        assert!(sql.count("state <> 'succeeded'") <= 1);
    });
}

#[test]
fn a_fixed_delay_is_shortened_by_a_deploy_while_an_old_process_runs() {
    if role().as_deref() == Some("old") {
        turn_on("rest", "fixed-delay = '1h'");
        let _started = start(broker());
        work_on("rest");
        return stay();
    }
    on_store(|| {
        let ((guard, _), sql) = (start(broker()), connect());
        drop(guard);
        let _old = spawn("old");
        at_last("the next tick waits", || sql.count("state = 'delayed'") == 1);
        turn_on("rest", "");
        let _guard = async_exec::start().unwrap();
        at_last("it runs again and again", || {
            assert!(sql.count("state <> 'succeeded'") <= 1);
            sql.count("state = 'succeeded'") >= 5
        });
    });
}

#[test]
fn a_fixed_delay_goes_on_after_its_tick_is_cancelled_or_purged() {
    on_store(|| {
        turn_on("rest", "fixed-delay = '1h'");
        let ((guard, _), sql) = (start(broker()), connect());
        let tick = rest_for_an_hour(&sql);
        assert!(cancel(&format!("rest@{tick}")).unwrap());
        at_last("another tick waits", || sql.count("state = 'delayed'") == 1);

        assert!(cancel(&format!("rest@{}", last_tick(&sql))).unwrap());
        turn_on("rest", "");
        RUNS.await_len(4);
        drop(guard);
        sql.run("DELETE FROM async_exec.calls");
        let (runs, _guard) = (RUNS.entries().len(), async_exec::start().unwrap());
        work_on("rest");
        RUNS.await_len(runs + 2);
    });
}

#[test]
fn a_fixed_rate_takes_over_from_the_waiting_tick_of_a_fixed_delay() {
    on_store(|| {
        turn_on("rest", "fixed-delay = '1h'");
        let ((guard, _), sql) = (start(broker()), connect());
        let tick = rest_for_an_hour(&sql);
        drop(guard);
        // One function cannot have both timings, so its rows go to another.
        sql.run("UPDATE async_exec.schedules SET name = 'beat'");
        let rename = format!("UPDATE async_exec.calls SET name = 'beat', id = 'beat@{tick}'");
        sql.run(&format!("{rename} WHERE state = 'delayed'"));

        turn_on("beat", "");
        let _guard = async_exec::start().unwrap();
        work_on("beat");
        at_last("it ticks", || ticks().len() >= 3);
        assert_eq!(sql.count(&format!("id = 'beat@{tick}'")), 0);
    });
}
