//! Counting what is under way, by values that count themselves out when dropped.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{AcqRel, Acquire};
use std::time::{Duration, Instant};

#[derive(Clone, Default)]
pub struct Counter(Arc<AtomicUsize>);

#[must_use]
pub struct CounterGuard(Counter, usize);

impl Counter {
    pub fn add(&self, amount: usize) -> CounterGuard {
        self.0.fetch_add(amount, AcqRel);
        CounterGuard(self.clone(), amount)
    }

    pub fn add_within(&self, amount: usize, limit: usize) -> Option<CounterGuard> {
        let fits = |sum: usize| sum.checked_add(amount).filter(|&sum| sum <= limit);
        self.0.fetch_update(AcqRel, Acquire, fits).ok().map(|_| CounterGuard(self.clone(), amount))
    }

    pub fn sum(&self) -> usize {
        self.0.load(Acquire)
    }

    pub fn is_zero(&self) -> bool {
        self.sum() == 0
    }

    /// Only a drain waits, so it polls and the counting stays one atomic step.
    pub fn await_zero(&self, timeout: Duration) {
        let started = Instant::now();
        while !self.is_zero() && started.elapsed() < timeout {
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}

impl Drop for CounterGuard {
    fn drop(&mut self) {
        self.0.0.fetch_sub(self.1, AcqRel);
    }
}
