//! How long a pool's workers have been busy, in all.
//!
//! Run times cannot give that: they are sampled, and are known only when a task ends. So a worker
//! reads the clock when it finds the queue empty, and again when it has a task. Tasks that follow one
//! another cost nothing, however small they are.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

use crate::base::sync::lock;

const RUNNING: u64 = 1;

/// One worker's busy time. Only that worker writes it.
struct Clock {
    origin: Instant,
    /// `RUNNING`, and above it nanoseconds: the busy time while the clock is stopped, and the idle
    /// time while it runs. Either is the clock's age less the other.
    word: AtomicU64,
}

impl Clock {
    fn age_less(&self, nanos: u64) -> u64 {
        (self.origin.elapsed().as_nanos() as u64).saturating_sub(nanos)
    }

    #[inline]
    fn set(&self, running: u64) {
        let word = self.word.load(Relaxed);
        if word & RUNNING != running {
            self.word.store(self.age_less(word >> 1) << 1 | running, Relaxed);
        }
    }

    fn read(&self) -> Duration {
        let word = self.word.load(Relaxed);
        Duration::from_nanos(if word & RUNNING == 0 { word >> 1 } else { self.age_less(word >> 1) })
    }
}

#[derive(Default)]
struct Clocks {
    live: Vec<Arc<CachePadded<Clock>>>,
    retired: Duration,
}

#[derive(Default)]
pub(crate) struct BusyTime(Mutex<Clocks>);

impl BusyTime {
    /// With the tasks that are running now, as far as they have got.
    pub(crate) fn read(&self) -> Duration {
        let clocks = lock(&self.0);
        clocks.live.iter().map(|clock| clock.read()).sum::<Duration>() + clocks.retired
    }
}

/// A worker's handle to its clock, which begins stopped.
pub(crate) struct BusyTimer {
    meter: Arc<super::Meter>,
    clock: Arc<CachePadded<Clock>>,
}

impl BusyTimer {
    pub(crate) fn new(meter: &Arc<super::Meter>) -> Self {
        let clock = Arc::new(Clock { origin: Instant::now(), word: AtomicU64::new(0) }.into());
        lock(&meter.busy.0).live.push(Arc::clone(&clock));
        Self { meter: Arc::clone(meter), clock }
    }

    #[inline]
    pub(crate) fn start(&self) {
        self.clock.set(RUNNING);
    }

    #[inline]
    pub(crate) fn stop(&self) {
        self.clock.set(0);
    }
}

impl Drop for BusyTimer {
    fn drop(&mut self) {
        let mut clocks = lock(&self.meter.busy.0);
        clocks.live.retain(|clock| !Arc::ptr_eq(clock, &self.clock));
        clocks.retired += self.clock.read();
    }
}
