//! The options of one function that settings can change while the program runs.

use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering::Acquire, Ordering::Release};
use std::sync::{PoisonError, RwLock};
use std::time::Duration;

use super::retry::Retry;
use crate::gate::{Limits, Options, Throttle};
use crate::registry::FunctionSettings;

/// Only a function that has such options has one.
pub struct Tunable {
    /// The keys that it takes. `retry` stands for all of its parts but `retry.timeout`.
    keys: &'static [&'static str],
    limits: Option<Limits>,
    /// The code's `delay` and `timeout`, unless they are computed.
    pub(crate) literals: [Option<Duration>; 2],
    pub(crate) timeout_includes_delay: bool,
    throttle: Throttle,
    /// Spares the lock to the calls of a function that no settings name.
    is_tuned: AtomicBool,
    settings: RwLock<Option<Box<FunctionSettings>>>,
}

impl Tunable {
    /// `limits` is for a function that has a `limit` or a `rate`.
    pub const fn new(
        keys: &'static [&'static str],
        limits: Option<Limits>,
        literals: [Option<Duration>; 2],
    ) -> Self {
        let throttle = Throttle::new(if let Some(limits) = limits { limits } else { Limits::NONE });
        Self {
            keys,
            limits,
            literals,
            timeout_includes_delay: true,
            throttle,
            is_tuned: AtomicBool::new(false),
            settings: RwLock::new(None),
        }
    }

    /// For a function whose `timeout` counts from the start of its body.
    #[must_use]
    pub const fn timeout_after_delay(mut self) -> Self {
        self.timeout_includes_delay = false;
        self
    }

    pub(crate) fn keys(&self) -> &'static [&'static str] {
        self.keys
    }

    pub(crate) fn takes(&self, key: &str) -> bool {
        let is_part = key.starts_with("retry.") && key != "retry.timeout";
        self.keys.contains(&if is_part { "retry" } else { key })
    }

    /// What `f` makes of the settings in force, if there are any.
    #[inline]
    pub(crate) fn with_settings<R>(&self, f: impl FnOnce(&FunctionSettings) -> R) -> Option<R> {
        if !self.is_tuned.load(Acquire) {
            return None;
        }
        self.settings.read().unwrap_or_else(PoisonError::into_inner).as_deref().map(f)
    }

    /// Returns the earlier settings. Waiting calls see a new `limit` or `rate` at `update_throttle`.
    pub(crate) fn replace(&self, settings: FunctionSettings) -> FunctionSettings {
        let new = (settings != FunctionSettings::default()).then(|| Box::new(settings));
        let mut current = self.settings.write().unwrap_or_else(PoisonError::into_inner);
        self.is_tuned.store(new.is_some(), Release);
        std::mem::replace(&mut *current, new).map(|earlier| *earlier).unwrap_or_default()
    }

    pub(crate) fn update_throttle(&'static self) {
        let Some(declared) = self.limits else { return };
        self.throttle.set_limits(|| {
            let tuned = self.with_settings(|settings| Limits {
                limit: settings.limit.unwrap_or(declared.limit),
                rate: settings.rate.or(declared.rate),
                max_waiting: settings.max_waiting.unwrap_or(declared.max_waiting),
            });
            tuned.unwrap_or(declared)
        });
    }

    /// Completes the options of one call.
    #[inline]
    pub(super) fn tune(&'static self, options: &mut Options) {
        options.throttle = self.limits.is_some().then_some(&self.throttle);
        #[cfg(feature = "testing")]
        if options.throttle.is_some() {
            options.scope = crate::testing::executor().map(|scope| scope.key_space());
        }
        self.with_settings(|settings| {
            options.priority = settings.priority.unwrap_or(options.priority);
            options.delay = settings.delay.or(options.delay);
            options.timeout = settings.timeout.or(options.timeout);
        });
    }

    #[inline]
    pub(super) fn tune_retry(&self, declared: Retry) -> Retry {
        let tuned = self.with_settings(|FunctionSettings { retry, .. }| {
            let delay = retry.delay.unwrap_or(declared.delay);
            let max_delay = retry.max_delay.unwrap_or(declared.max_delay.max(delay));
            Retry {
                attempts: retry.attempts.unwrap_or(declared.attempts),
                // Of the two, the one that the settings give counts.
                delay: delay.min(max_delay),
                max_delay,
                multiplier: retry.multiplier.unwrap_or(declared.multiplier),
                timeout: retry.timeout.or(declared.timeout),
            }
        });
        tuned.unwrap_or(declared)
    }
}

impl fmt::Debug for Tunable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Tunable").field(&self.keys).finish()
    }
}
