//! A driver, with what all the tasks that use it share.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use async_exec_runtime::integration::{lock, log};
use tokio::sync::Notify;
use tokio::time::sleep;

use super::driver::{Answer, Driver, LeaseTimes, Wakeup};
use crate::durable::error::{StoreError, StoreErrorKind};
use crate::durable::session::{Session, backoff};
use crate::durable::state::CallState;

/// An outage is logged no more often than this.
const LOG_INTERVAL: Duration = Duration::from_secs(30);

/// A lock is an everyday thing until it has held requests up for this long.
const QUIET_LOCK: Duration = Duration::from_secs(2);

/// What is known of one function's calls.
pub struct News {
    /// Whether a claim may find any.
    pub has_calls: AtomicBool,
    pub has_suspects: AtomicBool,
    /// Wakes the task that claims for the function's executor.
    pub receiver: Arc<Notify>,
}

impl News {
    pub fn announce(&self, flag: &AtomicBool) {
        flag.store(true, Relaxed);
        self.receiver.notify_one();
    }
}

pub struct Link {
    pub session: Arc<Session>,
    pub driver: Arc<dyn Driver>,
    pub times: LeaseTimes,
    /// For each function that this process works on.
    pub news: Mutex<BTreeMap<&'static str, Arc<News>>>,
    pub sweep_now: Notify,
    /// When each kind of failure was last logged.
    logged: Mutex<Vec<(StoreErrorKind, Instant)>>,
}

/// The failures of one task's requests since its last success.
#[derive(Default)]
pub struct Failures {
    count: u32,
    since: Option<Instant>,
}

impl Link {
    pub fn new(session: Arc<Session>, driver: Arc<dyn Driver>) -> Self {
        let (times, (news, sweep_now, logged)) =
            (LeaseTimes(session.settings.lease), Default::default());
        Self { session, driver, times, news, sweep_now, logged }
    }

    pub fn wake(&self, wakeup: Wakeup<'_>) {
        let news = lock(&self.news);
        match wakeup {
            Wakeup::Waiting(name) => {
                if let Some(news) = news.get(name) {
                    news.announce(&news.has_calls);
                }
            }
            Wakeup::Delayed(name) if !news.contains_key(name) => {}
            Wakeup::Delayed(_) | Wakeup::Any => self.sweep_now.notify_one(),
        }
    }

    /// For a call that this process has just put into this state.
    pub fn wake_for(&self, function: &str, state: CallState) {
        match state {
            CallState::Waiting => self.wake(Wakeup::Waiting(function)),
            // A sweep finds these.
            CallState::Delayed | CallState::Suspect => self.wake(Wakeup::Delayed(function)),
            _ => {}
        }
    }

    /// Counts and logs a failure, and gives the wait before the next try.
    pub fn on_failure(&self, error: &StoreError, failures: &mut Failures) -> Duration {
        failures.count = failures.count.saturating_add(1);
        let lasted = failures.since.get_or_insert_with(Instant::now).elapsed();
        let is_locked = error.kind == StoreErrorKind::Locked;
        let mut logged = lock(&self.logged);
        logged.retain(|(_, at)| at.elapsed() < LOG_INTERVAL);
        let is_news = logged.iter().all(|(kind, _)| *kind != error.kind);
        if is_news && (!is_locked || lasted > QUIET_LOCK) {
            logged.push((error.kind, Instant::now()));
            drop(logged);
            log::warn(&format!("durable calls are held up by {error}"));
        }
        // A request that finds a lock has waited for it already.
        if is_locked {
            Duration::from_millis(1)
        } else {
            backoff(failures.count).min(self.times.heartbeat() / 2)
        }
    }

    /// The cause to give for a request that has neither failed nor been answered.
    pub fn no_answer(&self) -> StoreError {
        StoreError::of_database(StoreErrorKind::InDoubt, self.driver.address(), "no answer")
    }

    /// Repeats a request until it succeeds.
    pub async fn retry<'a, T>(&'a self, request: impl Fn(&'a dyn Driver) -> Answer<'a, T>) -> T {
        let mut failures = Failures::default();
        loop {
            match request(&*self.driver).await {
                Ok(value) => return value,
                Err(error) => sleep(self.on_failure(&error, &mut failures)).await,
            }
        }
    }
}
