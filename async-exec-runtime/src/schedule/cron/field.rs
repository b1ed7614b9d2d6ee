//! One field of a cron expression, as Spring reads it.
//!
//! A few spellings that Spring refuses have one plain meaning, and are accepted: `/5`, `?` in a
//! list, `FRI#L`, `MON-FRI#1`, and a `+` before the day of week.

use jiff::civil::{Date, Weekday};

pub(super) struct Field {
    pub(super) name: &'static str,
    min: u32,
    max: u32,
    /// The names of the values from 1.
    names: &'static [&'static str],
    /// What to write, for an error.
    pub(super) cure: &'static str,
}

const SIXTY: &str =
    "Write `*`, a number from 0 to 59, or a list of them, as in `0,15`, `0-30` or `0/10`";

pub(super) const SECOND: Field = Field { name: "second", min: 0, max: 59, names: &[], cure: SIXTY };
pub(super) const MINUTE: Field = Field { name: "minute", ..SECOND };
pub(super) const HOUR: Field = Field {
    name: "hour",
    max: 23,
    cure: "Write `*`, a number from 0 to 23, or a list of them, as in `6,18`, `9-17` or `0/4`",
    ..SECOND
};
pub(super) const DAY_OF_MONTH: Field = Field {
    name: "day of month",
    min: 1,
    max: 31,
    names: &[],
    cure: "Write `*`, a number from 1 to 31, a list, a range, a step, `L`, `L-3`, `LW` or `15W`",
};
pub(super) const MONTH: Field = Field {
    name: "month",
    min: 1,
    max: 12,
    names: &["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"],
    cure: "Write `*`, a number from 1 to 12, a name such as `JAN`, a list, a range or a step",
};
/// `*` starts on Monday, though 0 is accepted for Sunday.
pub(super) const DAY_OF_WEEK: Field = Field {
    name: "day of week",
    min: 1,
    max: SUNDAY,
    names: &["MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN"],
    cure: "Write `*`, a number from 0 to 7, a name such as `MON`, a list, a range, a step, `FRIL` \
           or `FRI#2`",
};

const SUNDAY: u32 = 7;

/// A set of a field's values, one bit each.
#[derive(Clone, Copy)]
pub(super) struct Values(u64);

impl Values {
    pub(super) fn contains(self, value: i8) -> bool {
        self.0 >> value & 1 == 1
    }

    /// In rising order.
    pub(super) fn at_least(self, first: i8) -> impl Iterator<Item = i8> {
        (first..60).filter(move |&value| self.contains(value))
    }
}

impl Field {
    /// `text` is in upper case. An error gives only the cause.
    pub(super) fn parse(&self, text: &str) -> Result<Values, String> {
        text.split(',').try_fold(Values(0), |all, item| Ok(Values(all.0 | self.item(item)?.0)))
    }

    pub(super) fn is_all(&self, values: Values) -> bool {
        values.0.count_ones() == self.max - self.min + 1
    }

    fn is_day_of_week(&self) -> bool {
        self.name == DAY_OF_WEEK.name
    }

    fn item(&self, item: &str) -> Result<Values, String> {
        let (range, step) = item.split_once('/').map_or((item, None), |(a, b)| (a, Some(b)));
        let (first, last) = match (range, range.split_once('-'), step) {
            ("*", ..) | ("", _, Some(_)) => (self.min, self.max),
            (_, None, Some(_)) => (self.value(range)?, self.max),
            (_, None, None) => self.value(range).map(|value| (value, value))?,
            (_, Some((first, last)), _) => match (self.value(first)?, self.value(last)?) {
                (SUNDAY, last) if self.is_day_of_week() => (0, last),
                (first, last) if first <= last => (first, last),
                _ => return Err(format!("the range `{range}` runs backwards, so must be split")),
            },
        };
        let step = step.map_or(Ok(1), |step| number(step, "the step", 1, u32::MAX))?;
        let bits = (first..=last).step_by(step as usize).fold(0, |bits, value| bits | 1 << value);
        Ok(Values(if self.is_day_of_week() { bits | (bits & 1) << SUNDAY } else { bits }))
    }

    fn value(&self, text: &str) -> Result<u32, String> {
        match self.names.iter().zip(1..).find(|(name, _)| **name == text) {
            Some((_, value)) => Ok(value),
            None if self.is_day_of_week() => number(text, "the value", 0, self.max),
            None => number(text, "the value", self.min, self.max),
        }
    }
}

fn number(text: &str, what: &str, min: u32, max: u32) -> Result<u32, String> {
    match text.parse() {
        _ if text.is_empty() => Err(format!("{what} is missing")),
        Ok(number) if number < min => Err(format!("{what} `{text}` is below {min}")),
        Ok(number) if number > max => Err(format!("{what} `{text}` is above {max}")),
        Ok(number) => Ok(number),
        Err(_) => Err(format!("{what} `{text}` is not known")),
    }
}

/// One item of the list in a day field.
pub(super) enum Day {
    OfMonth(Values),
    /// `L` and `L-3`.
    BeforeLast(i8),
    /// `15W`.
    WeekdayNear(i8),
    /// `LW`.
    LastWeekday,
    OfWeek(Values),
    /// `FRI#2`.
    NthOfWeek(Values, i8),
    /// `FRIL`.
    LastOfWeek(Values),
}

impl Day {
    pub(super) fn parse_of_month(text: &str) -> Result<Vec<Self>, String> {
        let item = |item: &str| match (item, item.strip_prefix("L-"), item.strip_suffix('W')) {
            ("L", ..) => Ok(Self::BeforeLast(0)),
            ("LW", ..) => Ok(Self::LastWeekday),
            (_, Some(days), _) => Ok(Self::BeforeLast(number(days, "the offset", 1, 30)? as i8)),
            (_, _, Some(day)) => Ok(Self::WeekdayNear(number(day, "the day", 1, 31)? as i8)),
            _ => DAY_OF_MONTH.item(item).map(Self::OfMonth),
        };
        text.replace('?', "*").split(',').map(item).collect()
    }

    pub(super) fn parse_of_week(text: &str) -> Result<Vec<Self>, String> {
        let item = |item: &str| match (item.split_once('#'), item.strip_suffix('L')) {
            (Some((days, "L")), _) | (None, Some(days)) => {
                DAY_OF_WEEK.item(days).map(Self::LastOfWeek)
            }
            (Some((days, nth)), _) => {
                Ok(Self::NthOfWeek(DAY_OF_WEEK.item(days)?, number(nth, "the week", 1, 5)? as i8))
            }
            (None, None) => DAY_OF_WEEK.item(item).map(Self::OfWeek),
        };
        text.strip_prefix('+').unwrap_or(text).replace('?', "*").split(',').map(item).collect()
    }

    pub(super) fn matches(&self, date: Date) -> bool {
        let (day, last) = (date.day(), date.days_in_month());
        let day_of_week = date.weekday().to_monday_one_offset();
        match *self {
            Self::OfMonth(days) => days.contains(day),
            Self::BeforeLast(offset) => day == last - offset,
            Self::WeekdayNear(target) => target <= last && day == weekday_near(date, target),
            Self::LastWeekday => day == weekday_near(date, last),
            Self::OfWeek(days) => days.contains(day_of_week),
            Self::NthOfWeek(days, nth) => days.contains(day_of_week) && (day + 6) / 7 == nth,
            Self::LastOfWeek(days) => days.contains(day_of_week) && day + 7 > last,
        }
    }
}

/// The day from Monday to Friday that is nearest to `target`, within the month of `date`.
fn weekday_near(date: Date, target: i8) -> i8 {
    match date.weekday().wrapping_add(target - date.day()) {
        Weekday::Saturday if target == 1 => target + 2,
        Weekday::Saturday => target - 1,
        Weekday::Sunday if target == date.days_in_month() => target - 2,
        Weekday::Sunday => target + 1,
        _ => target,
    }
}
