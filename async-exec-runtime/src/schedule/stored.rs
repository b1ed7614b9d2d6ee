//! Schedules whose ticks an integration stores, for any process to run.

use std::time::{Duration, SystemTime};

use super::declared::{Prepared, Tick};
use super::periodic::Trigger;

/// The integration that takes them.
#[derive(Debug)]
pub struct ScheduleStore {
    /// Runs as the first guard is made, even if there is no schedule. It must not wait.
    pub start: fn(Vec<StoredSchedule>),
}

inventory::collect!(ScheduleStore);

/// One `#[scheduled(durable = …)]`.
pub struct StoredSchedule {
    /// The durable name.
    pub name: &'static str,
    prepared: Prepared,
}

/// When a schedule is due, as the settings have it at one moment.
pub struct Cadence(Trigger);

/// Hands over the schedules that are stored, and gives back the rest.
pub(crate) fn start(schedules: Vec<Prepared>) -> Vec<Prepared> {
    let (mut stored, mut rest) = (Vec::new(), Vec::new());
    for prepared in schedules {
        match prepared.scheduled.tick {
            Tick::Store(name) => stored.push(StoredSchedule { name, prepared }),
            Tick::Run(_) => rest.push(prepared),
        }
    }
    if let Some(store) = inventory::iter::<ScheduleStore>().next() {
        (store.start)(stored);
    }
    rest
}

impl StoredSchedule {
    /// From when a store first sees the schedule.
    pub fn initial_delay(&self) -> Duration {
        self.prepared.initial_delay()
    }

    /// It is `None` only if a zone has vanished from the system since it was checked.
    pub fn cadence(&self) -> Option<Cadence> {
        self.prepared.trigger().map(Cadence)
    }
}

impl Cadence {
    /// The period of a `fixed_rate`.
    pub fn fixed_rate(&self) -> Option<Duration> {
        if let Trigger::FixedRate(period) = self.0 { Some(period) } else { None }
    }

    /// The wait of a `fixed_delay`.
    pub fn fixed_delay(&self) -> Option<Duration> {
        if let Trigger::FixedDelay(delay) = self.0 { Some(delay) } else { None }
    }

    /// The first later moment that a `cron` matches.
    #[cfg_attr(not(feature = "cron"), allow(unused_variables))]
    pub fn cron_after(&self, moment: SystemTime) -> Option<SystemTime> {
        #[cfg(feature = "cron")]
        if let Trigger::Cron(calendar) = &self.0 {
            return calendar.after(moment.try_into().ok()?)?.try_into().ok();
        }
        None
    }
}

/// The text is stored, to tell whether the timing has changed.
impl std::fmt::Display for Cadence {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.0 {
            Trigger::FixedRate(period) => write!(f, "fixed_rate {}ms", period.as_millis()),
            Trigger::FixedDelay(delay) => write!(f, "fixed_delay {}ms", delay.as_millis()),
            #[cfg(feature = "cron")]
            Trigger::Cron(calendar) => write!(f, "cron {}", calendar.text),
        }
    }
}

impl std::fmt::Debug for Cadence {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        std::fmt::Display::fmt(self, f)
    }
}

impl std::fmt::Debug for StoredSchedule {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("StoredSchedule").field(&self.name).finish()
    }
}
