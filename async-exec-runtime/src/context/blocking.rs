//! Blocking a thread that may be one of tokio's.

use std::cell::{Cell, RefCell};
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Wake, Waker};

use tokio::runtime::{Handle, RuntimeFlavor};

use crate::base::sync::scoped_thread_local;
use crate::base::unwind::catch;

scoped_thread_local!(
    /// A body runs for a caller on a current-thread runtime. The body may have entered another kind,
    /// and tokio tells only of the one that was entered last.
    static ON_CURRENT_THREAD: ()
);

/// Whether a runtime's scheduler is running on this thread. tokio has no such question, but only a
/// scheduler puts off the wake of `yield_now`.
pub(crate) fn is_scheduler_thread() -> bool {
    struct Woken(AtomicBool);
    impl Wake for Woken {
        fn wake(self: Arc<Self>) {
            self.0.store(true, Relaxed);
        }
    }
    if Handle::try_current().is_err() {
        return false;
    }
    let woken = Arc::new(Woken(AtomicBool::new(false)));
    let waker = Waker::from(Arc::clone(&woken));
    let _ = pin!(tokio::task::yield_now()).poll(&mut Context::from_waker(&waker));
    !woken.0.load(Relaxed)
}

fn flavor() -> Option<RuntimeFlavor> {
    Handle::try_current().ok().map(|handle| handle.runtime_flavor())
}

/// tokio puts this waker off together with a body's own, and so wakes both or drops both.
struct Witness {
    body: Waker,
    is_woken: AtomicBool,
}

impl Wake for Witness {
    fn wake(self: Arc<Self>) {
        self.is_woken.store(true, Relaxed);
    }
}

impl Drop for Witness {
    fn drop(&mut self) {
        if !*self.is_woken.get_mut() {
            self.body.wake_by_ref();
        }
    }
}

thread_local!(static WITNESSES: RefCell<Vec<Weak<Witness>>> = const { RefCell::new(Vec::new()) });

/// For a body that has suspended on a thread that is doing something else. If it has yielded or spent
/// its budget, tokio puts its wake off until the thread's own task yields. That may never happen, so
/// the body is also woken when the thread waits, or leaves the runtime.
pub(crate) fn guard_wake(body: impl FnOnce() -> Waker) {
    if Handle::try_current().is_err() {
        return;
    }
    let witness = Arc::new(Witness { body: body(), is_woken: AtomicBool::new(false) });
    let _ = WITNESSES.try_with(|witnesses| {
        let mut witnesses = witnesses.borrow_mut();
        // tokio lets go of them all at once.
        while witnesses.pop_if(|last| last.strong_count() == 0).is_some() {}
        witnesses.push(Arc::downgrade(&witness));
    });
    let _ = pin!(tokio::task::yield_now()).poll(&mut Context::from_waker(&witness.into()));
}

fn wake_guarded() {
    let witnesses = WITNESSES.try_with(RefCell::take).unwrap_or_default();
    witnesses.iter().filter_map(Weak::upgrade).for_each(|witness| witness.body.wake_by_ref());
}

/// For a wait. A worker of a multi-thread runtime first hands its tasks, timers and sockets over.
pub(crate) fn wait<R>(f: impl FnOnce() -> R) -> R {
    wake_guarded();
    let is_multi_thread = flavor() == Some(RuntimeFlavor::MultiThread);
    if is_multi_thread && is_scheduler_thread() { in_place(f) } else { f() }
}

/// For a blocking body, which must find the thread as it would a worker, as far as tokio allows.
pub(crate) fn run<R>(f: impl FnOnce() -> R) -> R {
    match flavor() {
        // Only a caught panic can show that `block_on`'s thread is inside a `LocalSet`.
        Some(RuntimeFlavor::MultiThread) if cfg!(panic = "unwind") || is_scheduler_thread() => {
            in_place(|| without_budget(f))
        }
        Some(RuntimeFlavor::CurrentThread) => ON_CURRENT_THREAD.set(&(), || without_budget(f)),
        _ => without_budget(f),
    }
}

/// tokio's channels and sockets stop working when a task's budget is spent, until it yields.
pub(crate) fn without_budget<R>(f: impl FnOnce() -> R) -> R {
    let mut f = Some(f);
    let once = std::future::poll_fn(|_| Poll::Ready(f.take().map(|f| f())));
    match pin!(tokio::task::unconstrained(once)).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(Some(result)) => result,
        _ => unreachable!("it is ready at its one poll"),
    }
}

/// `block_in_place`, or just `f` where tokio refuses that, which it does by a panic.
fn in_place<R>(f: impl FnOnce() -> R) -> R {
    thread_local!(static WAS_REFUSED: Cell<bool> = const { Cell::new(false) });
    let is_pinned = ON_CURRENT_THREAD.is_set() && is_scheduler_thread();
    if is_pinned || (WAS_REFUSED.get() && !is_scheduler_thread()) {
        return f();
    }
    let mut f = Some(f);
    let result = catch(|| tokio::task::block_in_place(|| f.take().map(|f| f())));
    match (result, f) {
        (Ok(Some(result)), _) => result,
        (Err(panic), None) => std::panic::resume_unwind(panic.into_payload()),
        (_, f) => {
            WAS_REFUSED.set(true);
            f.expect("it has not run")()
        }
    }
}

/// Only a runtime that has shut down ends a task that is never ready.
pub(crate) fn has_ended(runtime: &Handle) -> bool {
    let probe = runtime.spawn(std::future::pending::<()>());
    let has_ended = probe.is_finished();
    probe.abort();
    has_ended
}
