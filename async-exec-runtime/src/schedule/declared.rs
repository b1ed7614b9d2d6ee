//! What `#[scheduled]` declares.

use std::sync::Mutex;
use std::time::Duration;

use super::periodic::{Adjustable, Run, Trigger};
use crate::base::error::{Error, error};
use crate::base::sync::lock;
use crate::base::unwind::catch;
use crate::call::body::{Body, NewJob};
use crate::call::site::Site;
use crate::executor::Managed;
use crate::failure::Classify;
use crate::registry::FunctionSettings;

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
    /// What becomes of a tick.
    pub tick: Tick,
}

/// What a schedule does when it is due.
#[derive(Clone, Copy, Debug)]
pub enum Tick {
    /// Makes the task of one run.
    Run(fn(&'static Site, Run) -> NewJob),
    /// Stores a call of the durable function with this name.
    Store(&'static str),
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

    /// Computes the durations, and checks the timing.
    pub(crate) fn prepare(&'static self) -> Result<Prepared, Error> {
        let interval = match self.timing {
            Timing::FixedRate(period) => interval("fixed_rate", period)?,
            Timing::FixedDelay(delay) => interval("fixed_delay", delay)?,
            #[cfg(feature = "cron")]
            Timing::Cron(..) => Duration::MAX,
        };
        self.trigger(interval, &FunctionSettings::default())?;
        let initial_delay = compute("initial_delay", self.initial_delay)?;
        self.warn();
        Ok(Prepared { scheduled: self, interval, initial_delay })
    }

    fn settings(&self) -> FunctionSettings {
        let tunable = self.site.tunable;
        tunable.and_then(|tunable| tunable.with_settings(Clone::clone)).unwrap_or_default()
    }

    /// Warns of the timing that is in force, which may be that of the settings.
    fn warn(&self) {
        if let Ok(trigger) = self.trigger(Duration::MAX, &self.settings()) {
            trigger.warn();
        }
    }

    pub(crate) fn check(&self, settings: &FunctionSettings) -> Result<(), Error> {
        self.trigger(Duration::MAX, settings).map(drop)
    }

    /// `interval` is the code's `fixed_rate` or `fixed_delay`.
    fn trigger(&self, interval: Duration, settings: &FunctionSettings) -> Result<Trigger, Error> {
        Ok(match self.timing {
            Timing::FixedRate(_) => Trigger::FixedRate(settings.fixed_rate.unwrap_or(interval)),
            Timing::FixedDelay(_) => Trigger::FixedDelay(settings.fixed_delay.unwrap_or(interval)),
            #[cfg(feature = "cron")]
            Timing::Cron(expression, zone) => {
                let expression = settings.cron.as_deref().unwrap_or(expression);
                let zone = settings.zone.as_deref().or(zone);
                Trigger::Cron(Box::new(super::cron::Calendar::new(expression, zone)?))
            }
        })
    }
}

/// A schedule with the code's durations, whose expressions need not be evaluated again.
pub(crate) struct Prepared {
    pub(super) scheduled: &'static Scheduled,
    interval: Duration,
    initial_delay: Duration,
}

/// Settings are read under this lock, so that no schedule is left with older ones.
static RUNNING: Mutex<Vec<(Prepared, Adjustable)>> = Mutex::new(Vec::new());

impl Prepared {
    /// The code's timing and the settings have both been checked.
    pub(super) fn trigger(&self) -> Option<Trigger> {
        self.scheduled.trigger(self.interval, &self.scheduled.settings()).ok()
    }

    pub(super) fn initial_delay(&self) -> Duration {
        self.scheduled.settings().initial_delay.unwrap_or(self.initial_delay)
    }

    fn start(self) -> Option<(Self, Adjustable)> {
        let Scheduled { site, tick: Tick::Run(run), .. } = *self.scheduled else { return None };
        let executor = Box::new(|| site.resolve().map(|executor| executor.share()));
        let initial_delay = self.initial_delay();
        let make_run = Box::new(move |tick| run(site, tick));
        let schedule = Adjustable::start(self.trigger()?, initial_delay, executor, make_run);
        Some((self, schedule))
    }
}

pub(crate) fn start(schedules: Vec<Prepared>) {
    lock(&RUNNING).extend(schedules.into_iter().filter_map(Prepared::start));
}

/// The function's settings have changed.
pub(crate) fn retime(site: &Site) {
    let is_its = |scheduled: &&Scheduled| std::ptr::eq(scheduled.site, site);
    if let Some(scheduled) = inventory::iter::<Scheduled>().find(is_its) {
        scheduled.warn();
    }
    for (prepared, schedule) in &*lock(&RUNNING) {
        if std::ptr::eq(prepared.scheduled.site, site)
            && let Some(trigger) = prepared.trigger()
        {
            schedule.set_trigger(trigger);
        }
    }
}

pub(crate) fn stop() {
    let running = std::mem::take(&mut *lock(&RUNNING));
    running.iter().for_each(|(_, schedule)| schedule.downgrade().cancel());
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
