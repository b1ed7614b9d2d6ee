//! When a schedule is due, as this process's code and settings have it. Times are in milliseconds.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use async_exec_runtime::integration::{Cadence, StoredSchedule};

use crate::durable::format::envelope::millis;

pub struct Timing {
    /// What is stored, to tell whether the timing has changed.
    pub text: String,
    pub rule: Rule,
    pub initial_delay: i64,
}

pub enum Rule {
    /// `cron = "-"`, or an `initial_delay` that never ends.
    Off,
    FixedRate(i64),
    FixedDelay(i64),
    /// Gives the first match after a moment.
    Cron(Box<dyn Fn(i64) -> Option<i64> + Send + Sync>),
}

impl Timing {
    pub fn of(schedule: &StoredSchedule) -> Self {
        let initial_delay = schedule.initial_delay();
        let Some(cadence) = schedule.cadence().filter(|_| initial_delay != Duration::MAX) else {
            return Self::off();
        };
        let text = cadence.to_string();
        let rule = if let Some(period) = cadence.fixed_rate() {
            Rule::FixedRate(millis(period))
        } else if let Some(delay) = cadence.fixed_delay() {
            Rule::FixedDelay(millis(delay))
        } else if cadence.cron_after(SystemTime::now()).is_some() {
            Rule::Cron(Box::new(move |moment| cron_after(&cadence, moment)))
        } else {
            return Self::off();
        };
        Self { text, rule, initial_delay: millis(initial_delay) }
    }

    pub fn off() -> Self {
        Self { text: "off".into(), rule: Rule::Off, initial_delay: 0 }
    }
}

/// The delay in the text of a `fixed_delay`, which may be another process's.
pub fn fixed_delay_in(text: &str) -> Option<i64> {
    let delay: u128 = text.strip_prefix("fixed_delay ")?.strip_suffix("ms")?.parse().ok()?;
    Some(millis(delay.try_into().map_or(Duration::MAX, Duration::from_millis)))
}

fn cron_after(cadence: &Cadence, moment: i64) -> Option<i64> {
    let moment = UNIX_EPOCH + Duration::from_millis(moment.try_into().ok()?);
    Some(millis(cadence.cron_after(moment)?.duration_since(UNIX_EPOCH).ok()?))
}
