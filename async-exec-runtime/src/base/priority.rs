//! Lowering a thread's share of the CPU, without passing that on to the threads that it starts.
//!
//! A new thread inherits its parent's priority, and only a privileged process may raise one. So a
//! lowered thread has the timer's thread, which is never lowered, start threads on its behalf.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc;
use std::time::Duration;

use super::spare::{self, Group};
use super::{log, timer};

#[cfg(target_os = "linux")]
const LOWEST: i32 = 19;

static HAS_LOWERED_ANY: AtomicBool = AtomicBool::new(false);

/// It asks the system, because a thread that a lowered body has started is lowered too.
pub(crate) fn is_lowered() -> bool {
    HAS_LOWERED_ANY.load(Relaxed) && !timer::is_timer_thread() && is_lowest()
}

/// Lowers this thread for the rest of its life, and returns whether that changed its priority. If the
/// system cannot, the process warns once.
pub(crate) fn lower() -> bool {
    static HAS_WARNED: AtomicBool = AtomicBool::new(false);
    if is_lowest() {
        return false;
    }
    let lowered = timer::start().and_then(|()| set_lowest());
    match &lowered {
        Ok(()) => HAS_LOWERED_ANY.store(true, Relaxed),
        Err(_) if HAS_WARNED.swap(true, Relaxed) => {}
        Err(error) => log::warn(&format!(
            "`low_priority` has no effect, because a thread's priority cannot be lowered here: {error}"
        )),
    }
    lowered.is_ok()
}

// On Linux each thread has a nice value of its own, and `None` means the calling thread.
#[cfg(target_os = "linux")]
fn is_lowest() -> bool {
    rustix::process::getpriority_process(None) == Ok(LOWEST)
}

#[cfg(target_os = "linux")]
fn set_lowest() -> io::Result<()> {
    Ok(rustix::process::setpriority_process(None, LOWEST)?)
}

#[cfg(not(target_os = "linux"))]
fn is_lowest() -> bool {
    false
}

#[cfg(not(target_os = "linux"))]
fn set_lowest() -> io::Result<()> {
    Err(io::Error::new(io::ErrorKind::Unsupported, "only Linux is supported"))
}

/// Calls `start`, which starts a thread, from a thread that is not lowered. It must not panic.
pub fn at_normal_priority<R: Send + 'static>(start: impl FnOnce() -> R + Send + 'static) -> R {
    if !is_lowered() {
        return start();
    }
    let (done, result) = mpsc::channel();
    let group = Group::of("start", &result);
    timer::run_after(Duration::ZERO, move || spare::run(group, move || drop(done.send(start()))));
    result.recv().expect("starting a thread does not panic")
}
