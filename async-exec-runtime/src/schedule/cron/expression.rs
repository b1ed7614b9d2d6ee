//! A whole cron expression, and the moments that it matches in a zone.

use jiff::civil::{Date, DateTime, Time};
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};
use jiff::{SignedDuration, Timestamp};

use super::field::{DAY_OF_MONTH, DAY_OF_WEEK, Day, Field, HOUR, MINUTE, MONTH, SECOND, Values};

const MACROS: [(&str, &str); 7] = [
    ("@yearly", "0 0 0 1 1 *"),
    ("@annually", "0 0 0 1 1 *"),
    ("@monthly", "0 0 0 1 * *"),
    ("@weekly", "0 0 0 * * SUN"),
    ("@daily", "0 0 0 * * *"),
    ("@midnight", "0 0 0 * * *"),
    ("@hourly", "0 0 * * * *"),
];

/// The rarest match, 29 February on one day of the week, comes at least once in 40 years.
const YEARS_TO_SEARCH: i16 = 41;

const ONE_SECOND: SignedDuration = SignedDuration::from_secs(1);

pub(super) struct Expression {
    seconds: Values,
    minutes: Values,
    hours: Values,
    days_of_month: Vec<Day>,
    months: Values,
    days_of_week: Vec<Day>,
    /// It names times of day, and not an interval. Each runs once on a day when the clocks change.
    pub(super) is_fixed_time: bool,
}

impl Expression {
    /// An error gives the cause and the cure.
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let fields: Vec<_> = expand_macro(text.trim())?.split_whitespace().collect();
        let [second, minute, hour, day_of_month, month, day_of_week] = fields[..] else {
            return Err(format!(
                "it has {}. Give six fields: second, minute, hour, day of month, month, day of \
                 week",
                match fields.len() {
                    5 => "5 fields, as in a crontab, which has no second".into(),
                    7 => "7 fields, as in Quartz, whose last is a year".into(),
                    1 => "1 field".into(),
                    count => format!("{count} fields"),
                }
            ));
        };
        let values = |field: &Field, text| read(field, text, |text| field.parse(text));
        let (seconds, minutes) = (values(&SECOND, second)?, values(&MINUTE, minute)?);
        let hours = values(&HOUR, hour)?;
        let is_interval = [second, minute, hour].iter().any(|text| text.contains('/'))
            || SECOND.is_all(seconds)
            || MINUTE.is_all(minutes)
            || HOUR.is_all(hours);
        Ok(Self {
            seconds,
            minutes,
            hours,
            days_of_month: read(&DAY_OF_MONTH, day_of_month, Day::parse_of_month)?,
            months: values(&MONTH, month)?,
            days_of_week: read(&DAY_OF_WEEK, day_of_week, Day::parse_of_week)?,
            is_fixed_time: !is_interval,
        })
    }

    /// The first match in a later second than `moment`. It searches from one change of the zone's
    /// offset to the next, because between two the wall clock only goes forward.
    pub(super) fn next_after(&self, moment: Timestamp, zone: &TimeZone) -> Option<Timestamp> {
        let moment = Timestamp::from_second(moment.as_second()).ok()?;
        let (mut offset, mut changes) = (zone.to_offset(moment), zone.following(moment).peekable());
        let mut from = moment.checked_add(ONE_SECOND).ok()?;
        let last_year = offset.to_datetime(from).year() + YEARS_TO_SEARCH;
        loop {
            let wall = self.first_match(offset.to_datetime(from), last_year)?;
            let found = offset.to_timestamp(wall).ok()?;
            if let Some(change) = changes.next_if(|change| change.timestamp() <= found) {
                (from, offset) = (change.timestamp(), change.offset());
                let is_skipped = wall < offset.to_datetime(from);
                if self.is_fixed_time && is_skipped {
                    return Some(from);
                }
            } else if self.is_fixed_time && is_repeat(wall, offset, zone) {
                from = found.checked_add(ONE_SECOND).ok()?;
            } else {
                return Some(found);
            }
        }
    }

    fn first_match(&self, from: DateTime, last_year: i16) -> Option<DateTime> {
        std::iter::successors(Some(from.date()), |date| date.tomorrow().ok())
            .take_while(|date| date.year() <= last_year)
            .filter(|&date| self.matches_date(date))
            .find_map(|date| {
                let earliest = if date == from.date() { from.time() } else { Time::midnight() };
                Some(date.to_datetime(self.first_time(earliest)?))
            })
    }

    fn matches_date(&self, date: Date) -> bool {
        let is_listed = |days: &[Day]| days.iter().any(|day| day.matches(date));
        self.months.contains(date.month())
            && is_listed(&self.days_of_month)
            && is_listed(&self.days_of_week)
    }

    fn first_time(&self, from: Time) -> Option<Time> {
        self.hours.at_least(from.hour()).find_map(|hour| {
            let is_same_hour = hour == from.hour();
            self.minutes.at_least(if is_same_hour { from.minute() } else { 0 }).find_map(|minute| {
                let first = if is_same_hour && minute == from.minute() { from.second() } else { 0 };
                Time::new(hour, minute, self.seconds.at_least(first).next()?, 0).ok()
            })
        })
    }
}

fn expand_macro(text: &str) -> Result<&str, String> {
    match MACROS.iter().find(|(name, _)| name.eq_ignore_ascii_case(text)) {
        Some((_, fields)) => Ok(fields),
        None if text.starts_with('@') => Err(format!(
            "there is no such macro. Write one of `{}`",
            MACROS.map(|(name, _)| name).join("`, `")
        )),
        None => Ok(text),
    }
}

fn read<T>(
    field: &Field,
    text: &str,
    parse: impl FnOnce(&str) -> Result<T, String>,
) -> Result<T, String> {
    parse(&text.to_ascii_uppercase())
        .map_err(|cause| format!("in its {} `{text}`, {cause}. {}", field.name, field.cure))
}

/// Whether the wall clock shows this time for the second time.
fn is_repeat(wall: DateTime, offset: Offset, zone: &TimeZone) -> bool {
    let ambiguity = zone.to_ambiguous_timestamp(wall).offset();
    matches!(ambiguity, AmbiguousOffset::Fold { after, .. } if after == offset)
}
