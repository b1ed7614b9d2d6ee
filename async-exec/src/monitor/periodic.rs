//! The periodic line of JSON in the log.

use std::sync::{Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use async_exec_runtime::integration::{lock, log};
use async_exec_runtime::monitor::executors;

use super::json;
use super::origin::Origin;

const SHORTEST: Duration = Duration::from_millis(100);
const RUNNING_TASKS: usize = 3;

struct Periods {
    by_origin: [Option<Duration>; 2],
    has_thread: bool,
}

static PERIODS: Mutex<Periods> = Mutex::new(Periods { by_origin: [None; 2], has_thread: false });
static CHANGED: Condvar = Condvar::new();

/// Logs one line of JSON for each executor, once every `period` and at most ten times a second.
/// Zero stops it. A period in a settings file overrides this one.
///
/// The line goes to `tracing` or `log` at the level `INFO`, or to standard error when there is
/// neither a subscriber nor a logger.
///
/// ```
/// async_exec::monitor::log_every(std::time::Duration::from_secs(60));
/// ```
pub fn log_every(period: Duration) {
    set(Origin::Code, Some(period));
}

pub(crate) fn set(origin: Origin, period: Option<Duration>) {
    let mut periods = lock(&PERIODS);
    periods.by_origin[origin as usize] = period;
    CHANGED.notify_all();
    if periods.in_force().is_some() && !periods.has_thread {
        let spawned = std::thread::Builder::new().name("async-exec-log".into()).spawn(run);
        periods.has_thread = spawned.is_ok();
        drop(periods);
        if let Err(cause) = spawned {
            log::error(&format!("statistics will not be logged: no thread could start: {cause}"));
        }
    }
}

impl Periods {
    fn in_force(&self) -> Option<Duration> {
        let period = self.by_origin.into_iter().flatten().next_back()?;
        (!period.is_zero() && period != Duration::MAX).then(|| period.max(SHORTEST))
    }
}

fn run() {
    while await_tick() {
        let at = json::time(SystemTime::now());
        for report in executors() {
            let mut line = json::executor(&report, RUNNING_TASKS);
            line["at"] = at.as_str().into();
            log::info(&without_controls(&line.to_string()));
        }
    }
}

/// Returns false once there is no period.
fn await_tick() -> bool {
    let (began, mut periods) = (Instant::now(), lock(&PERIODS));
    while let Some(period) = periods.in_force() {
        let Some(left) = period.checked_sub(began.elapsed()) else { return true };
        periods = CHANGED.wait_timeout(periods, left).unwrap_or_else(PoisonError::into_inner).0;
    }
    periods.has_thread = false;
    false
}

/// JSON lets some control characters stand, and the log would escape those in Rust's way.
fn without_controls(json: &str) -> String {
    let escape = |c: char| if c.is_control() { format!("\\u{:04x}", c as u32) } else { c.into() };
    json.chars().map(escape).collect()
}
