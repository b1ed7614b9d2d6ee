//! What one worker is running, in one word that any thread can read.
//!
//! In a flood of tiny tasks even the cheap clock is a third of the cost. The worker then leaves the
//! start out for a moment, and at the end of that moment the timer fills it in for whichever task is
//! running. So no task's start is off by more than that.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use crate::base::timer;
use crate::failure::Function;
use crate::meter::clock;
use crate::meter::functions::{self, FunctionMeter};

/// So many tasks within one tick of the clock are a flood.
const FLOOD: u64 = 1024;
const WITHOUT_CLOCK: Duration = Duration::from_millis(10);

const IDLE: u64 = 0;
/// It has been counted as a run timeout.
const OVERRAN: u64 = 1;
/// The function's id plus one, in 23 bits, and above it the start in milliseconds, or 0.
const FUNCTION: u64 = 1 << 1;
const STARTED: u64 = 1 << 24;

/// What a worker is running.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RunningTask {
    /// The worker's name.
    pub thread: String,
    /// As [`UncaughtError::function`](crate::UncaughtError::function).
    pub function: String,
    /// How long it has held the thread, to within about 15 ms.
    pub elapsed: Duration,
}

/// Aligned, so that workers do not share a cache line.
#[derive(Default)]
#[repr(align(128))]
pub(super) struct Activity {
    word: AtomicU64,
    is_flooded: AtomicBool,
    /// The worker's own: the clock's last reading, and how many tasks have had it.
    tick: AtomicU64,
    in_tick: AtomicU64,
    thread: OnceLock<String>,
}

fn function_of(word: u64) -> &'static FunctionMeter {
    FunctionMeter::with_id((word % STARTED / FUNCTION - 1) as u32)
}

fn elapsed(word: u64) -> Duration {
    match word / STARTED {
        0 => Duration::ZERO,
        started => Duration::from_millis(clock::millis().saturating_sub(started)),
    }
}

fn is_newly_over(word: u64, limit: Duration) -> bool {
    word != IDLE && word & OVERRAN == 0 && elapsed(word) > limit
}

impl Activity {
    pub(super) fn claim_thread(&self) {
        self.thread.get_or_init(|| std::thread::current().name().unwrap_or_default().into());
    }

    #[inline]
    pub(super) fn begin(self: &Arc<Self>, function: &'static Function) {
        let id = u64::from(functions::id_of(function)) + 1;
        let started = if self.is_flooded.load(Relaxed) { 0 } else { self.read_clock() };
        self.word.store(started.wrapping_mul(STARTED) + id * FUNCTION, Relaxed);
    }

    fn read_clock(self: &Arc<Self>) -> u64 {
        let now = clock::millis();
        let in_tick =
            if now == self.tick.load(Relaxed) { self.in_tick.load(Relaxed) + 1 } else { 0 };
        self.tick.store(now, Relaxed);
        self.in_tick.store(in_tick, Relaxed);
        if in_tick == FLOOD {
            self.is_flooded.store(true, Relaxed);
            let this = Arc::clone(self);
            let end_flood = move || {
                this.is_flooded.store(false, Relaxed);
                this.fill_in_start();
            };
            timer::run_after(WITHOUT_CLOCK, end_flood);
        }
        now
    }

    /// Readers call this too, for a task that began just as the flood ended.
    fn fill_in_start(&self) {
        let lacks_start = |word| word != IDLE && word < STARTED;
        let fill = |word| lacks_start(word).then(|| word + clock::millis().wrapping_mul(STARTED));
        let _ = self.word.fetch_update(Relaxed, Relaxed, fill);
    }

    /// Gives the function if it passed the limit, and `check` has not said so.
    #[inline]
    pub(super) fn end(&self, limit: Option<Duration>) -> Option<&'static FunctionMeter> {
        let Some(limit) = limit else {
            self.word.store(IDLE, Relaxed);
            return None;
        };
        let word = self.word.swap(IDLE, Relaxed);
        is_newly_over(word, limit).then(|| function_of(word))
    }

    /// Gives the function, once, if it is running past the limit.
    pub(super) fn check(&self, limit: Duration) -> Option<&'static FunctionMeter> {
        self.fill_in_start();
        let mark = |word| is_newly_over(word, limit).then_some(word | OVERRAN);
        self.word.fetch_update(Relaxed, Relaxed, mark).ok().map(function_of)
    }

    pub(super) fn read(&self) -> Option<RunningTask> {
        self.fill_in_start();
        let word = Some(self.word.load(Relaxed)).filter(|&word| word != IDLE)?;
        let (thread, function) =
            (self.thread.get()?.clone(), function_of(word).function.name().into());
        Some(RunningTask { thread, function, elapsed: elapsed(word) })
    }
}

/// A sentence to add to a message, given what the workers are running, the longest first.
pub(super) fn describe_longest(running: Vec<RunningTask>) -> String {
    let describe = |task: &RunningTask| format!("`{}` for {:?}", task.function, task.elapsed);
    let longest: Vec<_> = running.iter().take(3).map(describe).collect();
    if longest.is_empty() {
        String::new()
    } else {
        format!(". Running longest: {}", longest.join(", "))
    }
}
