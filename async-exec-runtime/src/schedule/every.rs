//! The timing and the name of a schedule that is made by hand.

use std::time::Duration;

use super::periodic::Trigger;
use crate::base::error::{Error, error};

/// When a schedule runs, and what it is called. Give it to
/// [`schedule`](crate::ExecutorExt::schedule) or
/// [`schedule_async`](crate::ExecutorExt::schedule_async), which check it.
///
/// Any duration may be `Duration::MAX`, meaning never. A schedule with that period runs once, and
/// one with that initial delay does not run.
///
/// ```
/// use async_exec::{Every, prelude::*};
/// use std::time::Duration;
///
/// let pool = ThreadPool::single().build()?;
/// let minute = Duration::from_secs(60);
/// let every = Every::fixed_rate(minute).initial_delay(minute).name("heartbeat");
/// let heartbeat = pool.schedule(every, || println!("alive"))?;
/// heartbeat.cancel();
/// # Ok::<(), async_exec::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use = "nothing runs until this is given to `schedule` or `schedule_async`"]
pub struct Every {
    timing: Timing,
    zone: Option<String>,
    pub(super) initial_delay: Duration,
    pub(super) name: Option<String>,
}

#[derive(Clone, Debug)]
enum Timing {
    FixedRate(Duration),
    FixedDelay(Duration),
    Cron(String),
}

impl Every {
    /// Runs with `d` from one start to the next. Ticks that a long run misses are skipped.
    ///
    /// ```
    /// # use {async_exec::{Every, prelude::*}, std::time::Duration};
    /// # let pool = ThreadPool::single().build()?;
    /// pool.schedule(Every::fixed_rate(Duration::from_secs(10)), || println!("alive"))?;
    /// # Ok::<(), async_exec::Error>(())
    /// ```
    pub fn fixed_rate(d: Duration) -> Self {
        Self::new(Timing::FixedRate(d))
    }

    /// Runs with `d` from the end of one run to the start of the next.
    ///
    /// ```
    /// # use {async_exec::{Every, prelude::*}, std::time::Duration};
    /// # let pool = ThreadPool::single().build()?;
    /// pool.schedule(Every::fixed_delay(Duration::from_secs(10)), || println!("polling"))?;
    /// # Ok::<(), async_exec::Error>(())
    /// ```
    pub fn fixed_delay(d: Duration) -> Self {
        Self::new(Timing::FixedDelay(d))
    }

    /// Runs by the calendar. The expression is as for `#[scheduled]`: second, minute, hour, day of
    /// month, month and day of week. Without the feature `cron`, scheduling it is an error.
    ///
    /// ```
    /// # use async_exec::{Every, prelude::*};
    /// # let pool = ThreadPool::single().build()?;
    /// # #[cfg(feature = "cron")]
    /// pool.schedule(Every::cron("0 30 2 * * MON-FRI"), || println!("half past two"))?;
    /// assert!(pool.schedule(Every::cron("every night"), || ()).is_err());
    /// # Ok::<(), async_exec::Error>(())
    /// ```
    pub fn cron(expression: &str) -> Self {
        Self::new(Timing::Cron(expression.into()))
    }

    fn new(timing: Timing) -> Self {
        Self { timing, zone: None, initial_delay: Duration::ZERO, name: None }
    }

    /// The zone of a [`cron`](Self::cron) expression: an IANA name such as `Europe/Paris`, or an
    /// offset such as `GMT+8`. The default is the system's.
    ///
    /// ```
    /// # use async_exec::{Every, prelude::*};
    /// # let pool = ThreadPool::single().build()?;
    /// # #[cfg(feature = "cron")]
    /// pool.schedule(Every::cron("@midnight").zone("GMT+8"), || println!("a new day"))?;
    /// # Ok::<(), async_exec::Error>(())
    /// ```
    pub fn zone(self, zone: &str) -> Self {
        Self { zone: Some(zone.into()), ..self }
    }

    /// No run comes earlier than `d` after the schedule is made. By default the first run is at
    /// once, or at the next match of a cron expression.
    ///
    /// ```
    /// # use {async_exec::{Every, prelude::*}, std::time::Duration};
    /// # let pool = ThreadPool::single().build()?;
    /// let hour = Duration::from_secs(3600);
    /// pool.schedule(Every::fixed_rate(hour).initial_delay(hour), || println!("another hour"))?;
    /// assert_eq!(pool.stats().submitted, 0);
    /// # Ok::<(), async_exec::Error>(())
    /// ```
    pub fn initial_delay(self, d: Duration) -> Self {
        Self { initial_delay: d, ..self }
    }

    /// What errors and statistics call the schedule. The default is the type of its closure.
    ///
    /// Each distinct name is kept until the process ends, so do not build one from a request's data.
    ///
    /// ```
    /// # use {async_exec::{Every, prelude::*}, std::time::Duration};
    /// let (failed, failures) = std::sync::mpsc::channel();
    /// let pool = ThreadPool::single()
    ///     .on_error(move |error| _ = failed.send(error.function().to_owned()))
    ///     .build()?;
    /// let every = Every::fixed_rate(Duration::from_secs(60)).name("refresh");
    /// pool.schedule(every, || Err("the feed is down"))?;
    /// assert_eq!(failures.recv()?, "refresh");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn name(self, name: &str) -> Self {
        Self { name: Some(name.into()), ..self }
    }

    /// Checks the timing.
    pub(super) fn trigger(&self) -> Result<Trigger, Error> {
        let trigger = match (&self.timing, self.zone.as_deref()) {
            (Timing::Cron(expression), zone) => cron(expression, zone),
            (_, Some(zone)) => Err(error(format!(
                "the zone `{zone}` means nothing to a fixed rate or delay; remove it, or use \
                 `Every::cron`"
            ))),
            (Timing::FixedRate(d) | Timing::FixedDelay(d), _) if d.is_zero() => {
                Err(error("a schedule's period or delay is zero; make it longer"))
            }
            (Timing::FixedRate(period), _) => Ok(Trigger::FixedRate(*period)),
            (Timing::FixedDelay(delay), _) => Ok(Trigger::FixedDelay(*delay)),
        };
        trigger.inspect(Trigger::warn).map_err(|error| match &self.name {
            Some(name) => error.context(format_args!("schedule `{name}`")),
            None => error,
        })
    }
}

#[cfg(feature = "cron")]
fn cron(expression: &str, zone: Option<&str>) -> Result<Trigger, Error> {
    Ok(Trigger::Cron(Box::new(super::cron::Calendar::new(expression, zone)?)))
}

#[cfg(not(feature = "cron"))]
fn cron(expression: &str, _: Option<&str>) -> Result<Trigger, Error> {
    Err(error(format!(
        "the cron expression `{expression}` needs the feature `cron`; turn it on for `async-exec`"
    )))
}
