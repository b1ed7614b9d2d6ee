//! When a cron expression is next due, by the wall clock of a zone.

mod expression;
mod field;
#[cfg(test)]
mod tests;
mod zone;

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};

use self::expression::Expression;
use crate::base::error::{Error, error};
use crate::base::log;
use crate::base::sync::lock;
use crate::base::timer::Timer;

/// The timer's clock is steady and the wall clock is not, so a long wait is checked this often.
const LONGEST_WAIT: Duration = Duration::from_secs(30);

/// If the clock is set back to at most this long before the last run, no moment runs twice. If it
/// goes further, it was wrong, and waiting for it to catch up would silence the schedule.
const SET_BACK_FOR_FIXED_TIME: SignedDuration = SignedDuration::from_hours(3);
const SET_BACK_FOR_INTERVAL: SignedDuration = SignedDuration::from_mins(1);

/// Spring's expression for a schedule that is turned off.
const DISABLED: &str = "-";

pub(crate) struct Calendar {
    /// The expression and the zone, as they were given.
    pub(super) text: String,
    /// `None` if it is disabled.
    expression: Option<Expression>,
    zone: TimeZone,
    /// `None` until the initial delay is over.
    plan: Mutex<Option<Plan>>,
}

#[derive(Clone, Copy)]
struct Plan {
    /// An earlier reading than this shows that the clock was set back.
    made_at: Timestamp,
    due: Option<Timestamp>,
    /// When the last run was due.
    last_run: Option<Timestamp>,
}

impl Calendar {
    pub(super) fn new(text: &str, zone: Option<&str>) -> Result<Self, Error> {
        let expression = (text.trim() != DISABLED).then(|| Expression::parse(text)).transpose();
        let expression = expression
            .map_err(|cause| error(format!("`{text}` is not a cron expression: {cause}")))?;
        let given = format!("{text} {}", zone.unwrap_or_default()).trim().to_owned();
        let zone = zone::parse(zone.unwrap_or_default())
            .map_err(|cause| error(format!("bad `zone`: {cause}")))?;
        let calendar = Self { text: given, expression, zone, plan: Mutex::new(None) };
        if calendar.expression.is_some() && calendar.after(Timestamp::now()).is_none() {
            return Err(error(format!("`{text}` matches no date; check its day and month")));
        }
        Ok(calendar)
    }

    /// Warns, once in a process, if this runs by UTC in place of the zone that `TZ` names. It is no
    /// error, because the program may not care at what hour it runs.
    pub(super) fn warn_of_missing_zone(&self) {
        static HAS_WARNED: AtomicBool = AtomicBool::new(false);
        if self.expression.is_some()
            && self.zone.is_unknown()
            && let Some(name) = std::env::var_os("TZ")
            && !HAS_WARNED.swap(true, Relaxed)
        {
            log::warn(&format!(
                "`TZ` is `{}`, a zone that this system lacks, so the cron `{}` runs by UTC, as \
                 does any other with no `zone`. Correct `TZ`, or install the system's `tzdata`",
                name.to_string_lossy(),
                self.text
            ));
        }
    }

    /// How long to wait before asking again, or `None` if a run is due.
    pub(super) fn wait(&self, timer: &Timer) -> Option<Duration> {
        self.wait_at(now_by(timer))
    }

    /// A run has ended.
    pub(super) fn move_on(&self, timer: &Timer) {
        self.move_on_at(now_by(timer));
    }

    fn wait_at(&self, now: Timestamp) -> Option<Duration> {
        if self.expression.is_none() {
            return Some(Duration::MAX);
        }
        let mut slot = lock(&self.plan);
        let plan = match *slot {
            Some(plan) if plan.made_at <= now => plan,
            stale => *slot.insert(self.plan(now, stale.and_then(|plan| plan.last_run))),
        };
        let Some(due) = plan.due else { return Some(LONGEST_WAIT) };
        (now < due).then(|| due.duration_since(now).unsigned_abs().min(LONGEST_WAIT))
    }

    fn move_on_at(&self, now: Timestamp) {
        if let Some(plan) = &mut *lock(&self.plan) {
            *plan = self.plan(now, plan.due);
        }
    }

    fn plan(&self, now: Timestamp, last_run: Option<Timestamp>) -> Plan {
        let limit = match &self.expression {
            Some(expression) if expression.is_fixed_time => SET_BACK_FOR_FIXED_TIME,
            _ => SET_BACK_FOR_INTERVAL,
        };
        let last_run = last_run.filter(|last| last.duration_since(now) <= limit);
        Plan { made_at: now, due: self.after(last_run.map_or(now, |last| last.max(now))), last_run }
    }

    pub(super) fn after(&self, moment: Timestamp) -> Option<Timestamp> {
        self.expression.as_ref()?.next_after(moment, &self.zone)
    }
}

fn now_by(timer: &Timer) -> Timestamp {
    Timestamp::try_from(timer.wall_time()).unwrap_or(Timestamp::MAX)
}
