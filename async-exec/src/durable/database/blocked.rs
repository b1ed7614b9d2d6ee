//! Calls whose `unique` value an open transaction has stored.
//!
//! Whether such a call is a duplicate depends on that transaction's end. It waits here and not in the
//! database, so that it holds up no other call and cannot deadlock.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use crate::durable::backend::NewCall;

const SHORTEST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

pub struct Blocked<T> {
    calls: Vec<T>,
    values: HashSet<(&'static str, Option<String>)>,
    since: Option<Instant>,
    /// How long the inserts took that found them blocked.
    delay: Duration,
}

impl<T> Default for Blocked<T> {
    fn default() -> Self {
        Self { calls: Vec::new(), values: HashSet::new(), since: None, delay: Duration::ZERO }
    }
}

impl<T> Blocked<T> {
    pub fn add(&mut self, call: NewCall, item: T) {
        self.since.get_or_insert_with(Instant::now);
        self.values.insert((call.function, call.options.unique));
        self.calls.push(item);
    }

    /// Such a call must not overtake the one that is here.
    pub fn has_value_of(&self, call: &NewCall) -> bool {
        !self.values.is_empty()
            && self.values.contains(&(call.function, call.options.unique.clone()))
    }

    pub fn count_delay(&mut self, delay: Duration) {
        self.delay += delay;
    }

    /// When to try them again. Tries leave most of the time to other calls.
    pub fn retry_at(&self) -> Option<Instant> {
        Some(self.since? + (self.delay * 4).clamp(SHORTEST_PAUSE, LONGEST_PAUSE))
    }

    pub fn is_due(&self) -> bool {
        self.retry_at().is_some_and(|at| at <= Instant::now())
    }

    pub fn take(&mut self) -> Vec<T> {
        std::mem::take(self).calls
    }
}
