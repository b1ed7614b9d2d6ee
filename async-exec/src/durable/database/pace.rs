//! How many calls to claim ahead.
//!
//! A claim costs a round trip, so short bodies need large batches. But a call that is claimed ahead
//! is kept from other workers, and from a call of a higher priority that comes later. So a worker
//! claims ahead only as many as it has just shown that it can finish in a moment.

use std::time::{Duration, Instant};

use super::driver::BATCH;

/// The work that is claimed ahead should last about this long.
const WINDOW: Duration = Duration::from_millis(150);

pub struct Pace {
    /// The calls that have ended, each of which fades with time.
    recent: f64,
    as_of: Instant,
}

impl Pace {
    pub fn new(now: Instant) -> Self {
        Self { recent: 0.0, as_of: now }
    }

    pub fn add(&mut self, ended: u32, now: Instant) {
        (self.recent, self.as_of) = (self.at(now) + f64::from(ended), now);
    }

    /// The executor has had nothing to do since `began`, because it has waited for a claim. That says
    /// nothing about the bodies, and a distant database would otherwise never be asked for a batch.
    pub fn skip_wait(&mut self, began: Instant, now: Instant) {
        self.as_of += now - began.max(self.as_of);
    }

    /// `slots` is the number of calls that the executor is given at once. A few rounds of them
    /// say nothing about the next calls.
    pub fn ahead(&self, slots: usize, now: Instant) -> usize {
        (self.at(now) as usize).saturating_sub(4 * slots).min(3 * BATCH)
    }

    fn at(&self, now: Instant) -> f64 {
        self.recent * (-now.duration_since(self.as_of).div_duration_f64(WINDOW)).exp()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after_calls(count: u32, each: Duration) -> (Pace, Instant) {
        let start = Instant::now();
        let mut pace = Pace::new(start);
        (1..=count).for_each(|number| pace.add(1, start + each * number));
        (pace, start + each * count)
    }

    #[test]
    fn slow_bodies_are_not_claimed_ahead() {
        let (pace, now) = after_calls(100, Duration::from_millis(200));
        assert_eq!(pace.ahead(2, now), 0);
    }

    #[test]
    fn short_bodies_are_claimed_ahead_even_if_each_claim_is_slow() {
        let (mut now, claim) = (Instant::now(), Duration::from_millis(100));
        let mut pace = Pace::new(now);
        for _ in 0..20 {
            pace.skip_wait(now, now + claim);
            now += claim + Duration::from_micros(100);
            pace.add(1, now);
        }
        assert_eq!(pace.ahead(2, now), 11);
    }

    #[test]
    fn short_bodies_are_claimed_for_one_window_until_they_stop() {
        let (pace, now) = after_calls(50_000, Duration::from_micros(100));
        assert_eq!(pace.ahead(8, now), 1468);
        assert_eq!(pace.ahead(8, now + 6 * WINDOW), 0);
        let (pace, now) = after_calls(10_000, Duration::from_micros(1));
        assert_eq!(pace.ahead(8, now), 3 * BATCH);
    }
}
