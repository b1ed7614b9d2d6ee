//! How much CPU time has been used. Where that is unknown, throughput alone decides.

use std::time::Duration;

#[cfg(target_os = "linux")]
use rustix::time::{ClockId, clock_gettime};

pub(super) fn of_process() -> Option<Duration> {
    #[cfg(target_os = "linux")]
    return clock_gettime(ClockId::ProcessCPUTime).try_into().ok();
    #[cfg(not(target_os = "linux"))]
    None
}

pub(super) fn of_thread() -> Option<Duration> {
    #[cfg(target_os = "linux")]
    return clock_gettime(ClockId::ThreadCPUTime).try_into().ok();
    #[cfg(not(target_os = "linux"))]
    None
}
