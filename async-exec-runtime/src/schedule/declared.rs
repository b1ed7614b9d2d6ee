//! What `#[scheduled]` declares.

use std::time::Duration;

use super::periodic::{Run, Schedule, Trigger};
use crate::base::error::{Error, error};
use crate::base::unwind::catch;
use crate::call::body::{Body, NewJob};
use crate::call::site::Site;
use crate::executor::Managed;
use crate::failure::Classify;

/// The attribute's timing option.
#[derive(Clone, Copy, Debug)]
pub enum Timing {
    /// `fixed_rate`.
    FixedRate(fn() -> Duration),
    /// `fixed_delay`.
    FixedDelay(fn() -> Duration),
    /// `cron`, and `zone`.
    #[cfg(feature = "cron")]
    Cron(&'static str, Option<&'static str>),
}

/// One `#[scheduled]`.
#[derive(Debug)]
pub struct Scheduled {
    /// Its function and its executor.
    pub site: &'static Site,
    /// When it runs.
    pub timing: Timing,
    /// From `start()`.
    pub initial_delay: fn() -> Duration,
    /// Makes the task of one run.
    pub run: fn(&'static Site, Run) -> NewJob,
}

inventory::collect!(Scheduled);

impl Scheduled {
    /// The task of one run.
    pub fn job<B: Body, C: Classify<B::Value>>(
        site: &'static Site,
        run: Run,
        body: B,
        _: C,
    ) -> NewJob {
        run.with_body::<B, C>(&site.function, body)
    }

    /// Checks the timing, and gives what starts the schedule.
    pub(crate) fn prepare(&'static self) -> Result<impl FnOnce() -> Schedule, Error> {
        let trigger = match self.timing {
            Timing::FixedRate(period) => Trigger::FixedRate(interval("fixed_rate", period)?),
            Timing::FixedDelay(delay) => Trigger::FixedDelay(interval("fixed_delay", delay)?),
            #[cfg(feature = "cron")]
            Timing::Cron(expression, zone) => {
                Trigger::Cron(Box::new(super::cron::Calendar::new(expression, zone)?))
            }
        };
        let initial_delay = compute("initial_delay", self.initial_delay)?;
        let executor = Box::new(|| self.site.resolve().map(|executor| executor.share()));
        let run = Box::new(|run| (self.run)(self.site, run));
        Ok(move || Schedule::start(trigger, initial_delay, executor, run))
    }
}

fn compute(option: &str, duration: fn() -> Duration) -> Result<Duration, Error> {
    catch(duration).map_err(|panic| error(format!("its `{option}` panicked: {}", panic.text())))
}

fn interval(option: &str, duration: fn() -> Duration) -> Result<Duration, Error> {
    match compute(option, duration)? {
        Duration::ZERO => Err(error(format!("its `{option}` is zero; make it longer"))),
        interval => Ok(interval),
    }
}
