//! What the tasks do, on real threads.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use async_exec_benches::compute;
use tokio::sync::Semaphore;

const LATENCY: Duration = Duration::from_millis(50);

pub struct Workload {
    pub name: &'static str,
    /// Gets the seconds since the start.
    pub task: fn(f64),
    /// Calls a second. `None` keeps a backlog.
    pub rate: Option<f64>,
    /// The fixed sizes among which the best is sought.
    pub sizes: &'static [usize],
    /// How long each phase of the workload lasts, and how many there are.
    pub phase: f64,
    pub phases: usize,
}

const STEADY: Workload =
    Workload { name: "", task: |_| (), rate: None, sizes: &[], phase: 20.0, phases: 1 };

pub const WORKLOADS: [Workload; 5] = [
    Workload { name: "cpu", task: |_| compute(2_000_000), sizes: &[1, 2, 3, 4, 8], ..STEADY },
    Workload {
        name: "sleeps",
        task: |_| std::thread::sleep(LATENCY),
        rate: Some(4000.0),
        sizes: &[150, 180, 200, 220, 300],
        ..STEADY
    },
    Workload { name: "slots", task: |_| take_slot(), sizes: &[8, 12, 16, 20, 32], ..STEADY },
    Workload { name: "thrashing", task: |_| thrash(24), sizes: &[16, 20, 24, 28, 48], ..STEADY },
    Workload {
        name: "shifting",
        task: |now| thrash(if (40.0..80.0).contains(&now) { 8 } else { 64 }),
        sizes: &[6, 8, 12, 32, 64, 80],
        phase: 40.0,
        phases: 3,
        ..STEADY
    },
];

/// A downstream with 16 slots, such as a pool of connections.
fn take_slot() {
    static SLOTS: Semaphore = Semaphore::const_new(16);
    let _slot = futures::executor::block_on(SLOTS.acquire());
    std::thread::sleep(LATENCY);
}

/// A downstream whose throughput falls past its limit: twice the callers get 71% of it.
fn thrash(limit: usize) {
    static CALLERS: AtomicUsize = AtomicUsize::new(0);
    let load = (CALLERS.fetch_add(1, Relaxed) + 1) as f64 / limit as f64;
    std::thread::sleep(LATENCY.mul_f64(load.max(1.0).powf(1.5)));
    CALLERS.fetch_sub(1, Relaxed);
}
