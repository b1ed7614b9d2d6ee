//! A driver, with what all the tasks that use it share.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use async_exec_runtime::integration::{lock, log};
use tokio::sync::Notify;
use tokio::time::sleep;

use super::driver::{Answer, Driver, Wakeup};
use crate::durable::error::{StoreError, StoreErrorKind};
use crate::durable::format::envelope::millis;
use crate::durable::session::{Session, backoff};

/// An outage is logged no more often than this.
const LOG_INTERVAL: Duration = Duration::from_secs(30);

/// A lock is an everyday thing until it has outlasted this many tries.
const QUIET_LOCKS: u32 = 20;

/// Wakes the tasks that take one function's calls.
#[derive(Default)]
pub struct Signals {
    pub claim: Notify,
    pub sweep: Notify,
    pub suspects: Notify,
}

pub struct Link {
    pub session: Arc<Session>,
    pub driver: Arc<dyn Driver>,
    /// For each function that this process works on.
    pub signals: Mutex<HashMap<&'static str, Arc<Signals>>>,
    /// When each kind of failure was last logged.
    logged: Mutex<Vec<(StoreErrorKind, Instant)>>,
}

impl Link {
    pub fn new(session: Arc<Session>, driver: Arc<dyn Driver>) -> Self {
        Self { session, driver, signals: Mutex::default(), logged: Mutex::default() }
    }

    /// The part of the `lease` until a silent worker's call is overdue.
    pub fn lease_ms(&self) -> i64 {
        millis(self.session.settings.lease) - self.grace_ms()
    }

    /// The rest of it.
    pub fn grace_ms(&self) -> i64 {
        millis(self.session.settings.lease) / 3
    }

    /// Two heartbeats fit in the grace.
    pub fn heartbeat_interval(&self) -> Duration {
        Duration::from_millis(self.grace_ms().unsigned_abs()) * 2 / 5
    }

    pub fn wake(&self, wakeup: Wakeup<'_>) {
        let signals = lock(&self.signals);
        match wakeup {
            Wakeup::Waiting(name) => signals.get(name).iter().for_each(|it| it.claim.notify_one()),
            Wakeup::Delayed(name) => signals.get(name).iter().for_each(|it| it.sweep.notify_one()),
            // A claim follows every sweep.
            Wakeup::Any => signals.values().for_each(|it| it.sweep.notify_one()),
        }
    }

    /// Logs the latest of this many failures in a row, and gives the wait before the next try.
    pub fn on_failure(&self, error: &StoreError, failures: u32) -> Duration {
        let is_locked = error.kind == StoreErrorKind::Locked;
        let mut logged = lock(&self.logged);
        logged.retain(|(_, at)| at.elapsed() < LOG_INTERVAL);
        let is_news = logged.iter().all(|(kind, _)| *kind != error.kind);
        if is_news && (!is_locked || failures > QUIET_LOCKS) {
            logged.push((error.kind, Instant::now()));
            drop(logged);
            log::warn(&format!("durable calls are held up by {error}"));
        }
        if is_locked {
            Duration::from_millis(1)
        } else {
            backoff(failures).min(self.heartbeat_interval())
        }
    }

    /// Repeats a request until it succeeds.
    pub async fn retry<'a, T>(&'a self, request: impl Fn(&'a dyn Driver) -> Answer<'a, T>) -> T {
        let mut failures = 0_u32;
        loop {
            match request(&*self.driver).await {
                Ok(value) => return value,
                Err(error) => {
                    failures = failures.saturating_add(1);
                    sleep(self.on_failure(&error, failures)).await;
                }
            }
        }
    }
}
