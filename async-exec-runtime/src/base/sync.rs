//! Every primitive that the protocols use, so that `loom` can stand in for them.

use std::sync::PoisonError;
use std::time::{Duration, Instant};

#[cfg(async_exec_loom)]
use loom::sync as imp;
#[cfg(not(async_exec_loom))]
use std::sync as imp;

pub(crate) use imp::atomic::{AtomicBool, AtomicI64, AtomicPtr, AtomicU8, AtomicU64, AtomicUsize};
pub(crate) use imp::{Arc as ModelledArc, MutexGuard};

#[cfg(async_exec_loom)]
pub(crate) use loom::cell::UnsafeCell;
#[cfg(not(async_exec_loom))]
pub(crate) use scoped_tls::scoped_thread_local;

/// A mutex without poisoning: no user code runs under one of ours.
#[derive(Default)]
pub(crate) struct Mutex<T>(imp::Mutex<T>);

impl<T> Mutex<T> {
    #[inline]
    pub(crate) fn new(value: T) -> Self {
        Self(imp::Mutex::new(value))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        self.0.try_lock().ok()
    }
}

#[cfg(not(async_exec_loom))]
pub(crate) use crossbeam_utils::atomic::AtomicCell;

#[cfg(async_exec_loom)]
#[derive(Default)]
pub(crate) struct AtomicCell<T>(Mutex<T>);

#[cfg(async_exec_loom)]
impl<T> AtomicCell<T> {
    pub(crate) fn swap(&self, value: T) -> T {
        std::mem::replace(&mut self.0.lock(), value)
    }
}

#[derive(Default)]
pub(crate) struct Condvar(imp::Condvar);

impl Condvar {
    pub(crate) fn notify_all(&self) {
        self.0.notify_all();
    }

    /// Waits until `done` or the deadline, and returns with the lock held, and whether it was `done`.
    pub(crate) fn wait_until<'a, T>(
        &self,
        mut guard: MutexGuard<'a, T>,
        deadline: Deadline,
        done: impl Fn(&T) -> bool,
    ) -> (MutexGuard<'a, T>, bool) {
        while !done(&guard) {
            guard = match deadline.remaining() {
                None => self.0.wait(guard).unwrap_or_else(PoisonError::into_inner),
                Some(Duration::ZERO) => return (guard, false),
                Some(left) => {
                    self.0.wait_timeout(guard, left).unwrap_or_else(PoisonError::into_inner).0
                }
            };
        }
        (guard, true)
    }
}

pub(crate) fn modelled<T>(shared: std::sync::Arc<T>) -> ModelledArc<T> {
    #[cfg(async_exec_loom)]
    let shared = ModelledArc::from_std(shared);
    shared
}

/// Locks a mutex that lives in a `static`, where `loom`'s cannot.
pub fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// As [`lock`], but a model sees it. Nothing that is modelled may be used while it is held.
#[inline]
pub(crate) fn lock_modelled<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    #[cfg(async_exec_loom)]
    {
        loom::lazy_static!(static ref TURNS: AtomicU64 = AtomicU64::new(0););
        TURNS.fetch_add(1, std::sync::atomic::Ordering::AcqRel);
    }
    lock(mutex)
}

/// A moment, or never.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Deadline(pub(crate) Option<Instant>);

impl Deadline {
    pub(crate) const NEVER: Self = Self(None);

    pub(crate) fn after(wait: Duration) -> Self {
        Self::since(Instant::now(), wait)
    }

    pub(crate) fn since(start: Instant, wait: Duration) -> Self {
        Self(start.checked_add(wait))
    }

    pub(crate) fn remaining(self) -> Option<Duration> {
        self.0.map(|moment| moment.saturating_duration_since(Instant::now()))
    }

    pub(crate) fn min(self, other: Self) -> Self {
        Self(self.0.into_iter().chain(other.0).min())
    }

    pub(crate) fn has_passed(self) -> bool {
        self.remaining() == Some(Duration::ZERO)
    }
}

/// Lets a thread that was interrupted in the middle of a step finish it.
pub(crate) fn give_way(tries: u32) {
    #[cfg(async_exec_loom)]
    {
        let _ = tries;
        loom::thread::yield_now();
    }
    #[cfg(not(async_exec_loom))]
    match tries {
        0..32 => std::hint::spin_loop(),
        32..40 => std::thread::yield_now(),
        // Yielding does nothing for a thread of lower priority.
        _ => std::thread::sleep(Duration::from_micros(20)),
    }
}

/// Gives no handle under `loom`.
pub(crate) fn spawn(
    builder: std::thread::Builder,
    body: impl FnOnce() + Send + 'static,
) -> std::io::Result<Option<std::thread::JoinHandle<()>>> {
    #[cfg(async_exec_loom)]
    {
        drop(builder);
        loom::thread::Builder::new().stack_size(1 << 15).spawn(body).map(|_| None)
    }
    #[cfg(not(async_exec_loom))]
    builder.spawn(body).map(Some)
}

/// `std`'s cell behind `loom`'s interface.
#[cfg(not(async_exec_loom))]
pub(crate) struct UnsafeCell<T>(std::cell::UnsafeCell<T>);

#[cfg(not(async_exec_loom))]
impl<T> UnsafeCell<T> {
    #[inline]
    pub(crate) fn new(value: T) -> Self {
        Self(std::cell::UnsafeCell::new(value))
    }

    #[inline]
    pub(crate) fn with<R>(&self, f: impl FnOnce(*const T) -> R) -> R {
        f(self.0.get())
    }

    #[inline]
    pub(crate) fn with_mut<R>(&self, f: impl FnOnce(*mut T) -> R) -> R {
        f(self.0.get())
    }
}

#[cfg(async_exec_loom)]
pub(crate) use scoped::{ScopedKey, scoped_thread_local};

/// `scoped-tls` on `loom`'s thread-locals, whose threads share one real thread.
#[cfg(async_exec_loom)]
#[allow(unsafe_code)]
mod scoped {
    use std::cell::Cell;

    pub(crate) struct ScopedKey<T: 'static>(
        pub(crate) &'static loom::thread::LocalKey<Cell<Option<*const T>>>,
    );

    impl<T> ScopedKey<T> {
        pub(crate) fn set<R>(&self, value: &T, f: impl FnOnce() -> R) -> R {
            let earlier = self.0.with(|slot| slot.replace(Some(value)));
            let result = f();
            self.0.with(|slot| slot.set(earlier));
            result
        }

        pub(crate) fn is_set(&self) -> bool {
            self.0.with(|slot| slot.get().is_some())
        }

        pub(crate) fn with<R>(&self, f: impl FnOnce(&T) -> R) -> R {
            // SAFETY: the pointer is there only while `set` borrows its target. No model unwinds.
            f(unsafe { &*self.0.with(Cell::get).expect("the key is set") })
        }
    }

    macro_rules! scoped_thread_local {
        ($(#[$doc:meta])* static $name:ident: $ty:ty) => {
            static $name: $crate::base::sync::ScopedKey<$ty> = {
                loom::thread_local!(
                    static SLOT: std::cell::Cell<Option<*const $ty>> = std::cell::Cell::new(None)
                );
                $crate::base::sync::ScopedKey(&SLOT)
            };
        };
    }
    pub(crate) use scoped_thread_local;
}
