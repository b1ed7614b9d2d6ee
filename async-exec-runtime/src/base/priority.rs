//! Lowering a thread's share of the CPU, without passing that on to the threads that it starts.
//!
//! A new thread inherits its parent's priority, and only a privileged process may raise one. So a
//! lowered thread has the timer's thread, which is never lowered, start threads on its behalf.

use std::cell::Cell;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc;
use std::time::Duration;

use super::spare::{self, Group};
use super::{log, timer};

thread_local! {
    static IS_LOWERED: Cell<bool> = const { Cell::new(false) };
}

pub(crate) fn is_lowered() -> bool {
    IS_LOWERED.get()
}

/// Lowers this thread for the rest of its life. If the system cannot, the process warns once.
pub(crate) fn lower() {
    static HAS_WARNED: AtomicBool = AtomicBool::new(false);
    if is_lowered() {
        return;
    }
    match timer::start().and_then(|()| set_lowest()) {
        Ok(()) => IS_LOWERED.set(true),
        Err(_) if HAS_WARNED.swap(true, Relaxed) => {}
        Err(error) => log::warn(&format!(
            "`low_priority` has no effect, because a thread's priority cannot be lowered here: {error}"
        )),
    }
}

#[cfg(target_os = "linux")]
fn set_lowest() -> io::Result<()> {
    // On Linux each thread has a nice value of its own, and `None` means the calling thread.
    Ok(rustix::process::setpriority_process(None, 19)?)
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
