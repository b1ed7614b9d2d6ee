//! Counting the tasks that have run.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

/// One counter for each thread, so that counting adds no contention of its own.
static DONE: [CachePadded<AtomicU64>; 128] = [const { CachePadded::new(AtomicU64::new(0)) }; 128];

pub fn count() {
    static THREADS: AtomicUsize = AtomicUsize::new(0);
    thread_local!(static OWN: &'static AtomicU64 = &DONE[THREADS.fetch_add(1, Relaxed)]);
    OWN.with(|own| own.store(own.load(Relaxed) + 1, Release));
}

fn done() -> u64 {
    DONE.iter().map(|count| count.load(Acquire)).sum()
}

pub fn per(tasks: u64, time: Duration) -> f64 {
    time.as_nanos() as f64 / tasks as f64
}

/// The time from now until `tasks` more have been counted.
pub fn until_counted(tasks: u64, submit: impl FnOnce()) -> Duration {
    let (target, started) = (done() + tasks, Instant::now());
    submit();
    while done() < target {
        // Each look costs the workers a wake-up's worth of CPU, so a long run has few.
        thread::sleep(Duration::from_micros(50).max(started.elapsed() / 100));
    }
    started.elapsed()
}
