//! What `#[scheduled]` declares.

use std::time::Duration;

use super::periodic::{Schedule, Trigger};
use crate::base::error::Error;
use crate::call::body::{Body, Draft};
use crate::call::site::Site;
use crate::executor::Managed;
use crate::failure::Classify;

/// The attribute's timing option.
#[derive(Clone, Copy, Debug)]
pub enum Timing {
    /// `fixed_rate`.
    FixedRate(Duration),
    /// `fixed_delay`.
    FixedDelay(Duration),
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
    pub initial_delay: Duration,
    /// Makes the task of one run.
    pub run: fn(&'static Site) -> Draft,
}

inventory::collect!(Scheduled);

impl Scheduled {
    /// The task of one run.
    pub fn draft<B: Body, J: Classify<B::Value>>(site: &'static Site, body: B, _: J) -> Draft {
        body.detached::<J>(&site.function)
    }

    /// Checks the timing, and gives what starts the schedule.
    pub(crate) fn prepare(&'static self) -> Result<impl FnOnce() -> Schedule, Error> {
        let trigger = match self.timing {
            Timing::FixedRate(period) => Trigger::FixedRate(period),
            Timing::FixedDelay(delay) => Trigger::FixedDelay(delay),
            #[cfg(feature = "cron")]
            Timing::Cron(expression, zone) => {
                Trigger::Cron(Box::new(super::cron::Calendar::new(expression, zone)?))
            }
        };
        let executor = Box::new(|| self.site.resolve().map(|executor| executor.share()));
        let run = Box::new(|| (self.run)(self.site));
        Ok(|| Schedule::start(trigger, self.initial_delay, executor, run))
    }
}
