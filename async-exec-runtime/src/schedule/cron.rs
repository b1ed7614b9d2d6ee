//! When a cron expression is next due, by the wall clock of a zone.

use std::sync::Mutex;
use std::time::Duration;

use croner::Cron;
use croner::parser::{CronParser, FixedTimeRule, Seconds, Year};
use jiff::Timestamp;
use jiff::tz::TimeZone;

use crate::base::error::{Error, error};
use crate::base::sync::lock;

/// The timer's clock is steady and the wall clock is not, so a long wait is checked this often.
const LONGEST_WAIT: Duration = Duration::from_secs(30);

pub(crate) struct Calendar {
    cron: Cron,
    zone: TimeZone,
    due: Mutex<Due>,
}

#[derive(Clone, Copy)]
enum Due {
    /// The first match after the initial delay.
    Unknown,
    At(Timestamp),
    Never,
}

impl Calendar {
    pub(super) fn new(expression: &str, zone: Option<&str>) -> Result<Self, Error> {
        // Spring's dialect: `0/10` is a step, and a day must match both of its fields.
        let parser = CronParser::builder()
            .seconds(Seconds::Required)
            .year(Year::Disallowed)
            .sloppy_ranges(true)
            .dom_and_dow(true)
            .fixed_time_rule(FixedTimeRule::NoWildcard)
            .build();
        let cron = parser.parse(expression).map_err(|cause| {
            error(format!(
                "`{expression}` is not a cron expression: {cause}. Give six fields: second, \
                 minute, hour, day of month, month, day of week"
            ))
        })?;
        let zone = zone.map_or(Ok(TimeZone::system()), TimeZone::get).map_err(|cause| {
            error(format!("bad `zone`: {cause}. Give an IANA name such as `Europe/Paris`"))
        })?;
        let calendar = Self { cron, zone, due: Mutex::new(Due::Unknown) };
        match calendar.after(Timestamp::now()) {
            Due::Never => {
                Err(error(format!("`{expression}` matches no date; check its day and month")))
            }
            _ => Ok(calendar),
        }
    }

    fn after(&self, moment: Timestamp) -> Due {
        let whole = Timestamp::from_second(moment.as_second()).unwrap_or(moment);
        let next =
            self.cron.find_next_occurrence(&whole.to_zoned_datetime(self.zone.clone()), false);
        next.map_or(Due::Never, |next| Due::At(next.timestamp()))
    }

    /// How long to wait before asking again, or `None` if a run is due.
    pub(super) fn wait(&self) -> Option<Duration> {
        let (mut due, now) = (lock(&self.due), Timestamp::now());
        if matches!(*due, Due::Unknown) {
            *due = self.after(now);
        }
        let Due::At(due) = *due else { return Some(Duration::MAX) };
        (now < due).then(|| due.duration_since(now).unsigned_abs().min(LONGEST_WAIT))
    }

    /// A run has ended. Even if the clock was set back, no moment is due twice.
    pub(super) fn move_on(&self) {
        let mut due = lock(&self.due);
        if let Due::At(last) = *due {
            *due = self.after(last.max(Timestamp::now()));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn next_three(expression: &str, zone: &str, from: &str) -> Vec<String> {
        let calendar = Calendar::new(expression, Some(zone)).unwrap();
        let next = |&moment: &Timestamp| match calendar.after(moment) {
            Due::At(next) => Some(next),
            _ => None,
        };
        let moments = std::iter::successors(Some(from.parse().unwrap()), next).skip(1).take(3);
        moments
            .map(|at| at.to_zoned_datetime(calendar.zone.clone()).strftime("%d %T %z").to_string())
            .collect()
    }

    #[test]
    fn springs_steps_count_from_their_start() {
        let ticks = next_three("0/10 * * * * ?", "UTC", "2027-01-01T00:00:05.5Z");
        assert_eq!(ticks, ["01 00:00:10 +0000", "01 00:00:20 +0000", "01 00:00:30 +0000"]);
    }

    #[test]
    fn a_day_must_match_both_of_its_fields() {
        let ticks = next_three("0 0 9 1-7 * MON", "UTC", "2027-01-01T00:00:00Z");
        assert_eq!(ticks, ["04 09:00:00 +0000", "01 09:00:00 +0000", "01 09:00:00 +0000"]);
    }

    #[test]
    fn a_fixed_time_that_spring_skips_runs_when_the_gap_ends() {
        let ticks = next_three("0 30 2 * * *", "Europe/Paris", "2027-03-26T12:00:00Z");
        assert_eq!(ticks, ["27 02:30:00 +0100", "28 03:00:00 +0200", "29 02:30:00 +0200"]);
    }

    #[test]
    fn a_fixed_time_that_autumn_repeats_runs_once() {
        let ticks = next_three("0 30 2 * * *", "Europe/Paris", "2027-10-29T12:00:00Z");
        assert_eq!(ticks, ["30 02:30:00 +0200", "31 02:30:00 +0200", "01 02:30:00 +0100"]);
    }

    #[test]
    fn an_interval_runs_in_both_passes_of_a_repeated_hour() {
        let ticks = next_three("0 0 * * * *", "Europe/Paris", "2027-10-30T23:30:00Z");
        assert_eq!(ticks, ["31 02:00:00 +0200", "31 02:00:00 +0100", "31 03:00:00 +0100"]);
    }

    #[test]
    fn mistakes_are_named() {
        let text = |expression, zone| Calendar::new(expression, zone).err().unwrap().to_string();
        assert!(text("* * * * *", None).contains("six fields"));
        assert!(text("0 0 0 30 2 *", None).contains("matches no date"));
        assert!(text("0 0 0 * * *", Some("Mars/Olympus")).contains("Mars/Olympus"));
    }
}
