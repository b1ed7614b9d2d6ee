//! What several benchmarks use: counting memory, and work for the CPU.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

pub struct Counting {
    allocations: AtomicUsize,
    bytes: AtomicUsize,
}

impl Counting {
    #[allow(clippy::new_without_default, reason = "it is only made in a static")]
    pub const fn new() -> Self {
        Self { allocations: AtomicUsize::new(0), bytes: AtomicUsize::new(0) }
    }

    /// How many there have ever been.
    pub fn allocations(&self) -> usize {
        self.allocations.load(Relaxed)
    }

    /// How many are in use.
    pub fn bytes(&self) -> usize {
        self.bytes.load(Relaxed)
    }
}

// SAFETY: every call goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        self.allocations.fetch_add(1, Relaxed);
        self.bytes.fetch_add(layout.size(), Relaxed);
        // SAFETY: the caller's promises are the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        self.bytes.fetch_sub(layout.size(), Relaxed);
        // SAFETY: the caller's promises are the same.
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// Takes a nanosecond or two of CPU time for each round, however long the thread is kept waiting.
pub fn compute(rounds: u64) {
    let step = |state: u64, _| {
        std::hint::black_box(state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1))
    };
    std::hint::black_box((0..rounds).fold(1, step));
}

/// The process's resident memory in KiB, on Linux.
pub fn resident() -> usize {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:"));
    line.and_then(|line| line.trim_end_matches("kB").trim().parse().ok()).unwrap_or(0)
}
