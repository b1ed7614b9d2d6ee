//! The tokio runtime that a body runs in.
//!
//! Every clone of tokio's `Handle` counts on one cache line, which callers and workers would fight
//! over. So a task holds a [`RuntimeRef`] instead, which counts in a slot of its caller's thread,
//! and which a worker gives back many at a time. A slot has the `Handle` only while a task refers
//! to it, so no slot keeps an ended runtime's resources.

use std::cell::Cell;
use std::hash::{Hash, Hasher};
use std::sync::Mutex;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

use crossbeam_utils::CachePadded;
use tokio::runtime::{Handle, RuntimeFlavor};

use crate::base::sync::lock;
use crate::base::unwind::contain;

/// In a slot's count: a thread keeps the slot for its next call.
const CACHED: usize = 1;
/// In a slot's count: one `RuntimeRef`.
const REFERENCE: usize = 2;

/// The id of a runtime that cannot be told from others.
const UNKNOWN: u64 = 0;

/// Slots are reused and never freed, so a reference to one needs no count of its own.
#[derive(Default)]
struct Slot {
    count: CachePadded<AtomicUsize>,
    id: AtomicU64,
    is_multi_thread: AtomicBool,
    handle: Mutex<Option<Handle>>,
}

static FREE: Mutex<Vec<&'static Slot>> = Mutex::new(Vec::new());

impl Slot {
    fn new(handle: &Handle, count: usize) -> &'static Self {
        let slot = lock(&FREE).pop().unwrap_or_else(|| Box::leak(Box::default()));
        slot.count.store(count, Relaxed);
        slot.id.store(id_of(handle), Relaxed);
        slot.is_multi_thread
            .store(handle.runtime_flavor() != RuntimeFlavor::CurrentThread, Relaxed);
        slot
    }

    #[inline]
    fn acquire(&'static self, handle: Handle) -> RuntimeRef {
        if self.count.fetch_add(REFERENCE, AcqRel) < REFERENCE {
            lock(&self.handle).get_or_insert(handle);
        }
        RuntimeRef(Some(self))
    }

    #[inline]
    fn release(&'static self, amount: usize) {
        let left = self.count.fetch_sub(amount, AcqRel) - amount;
        if left < REFERENCE {
            self.clear(left == 0);
        }
    }

    #[inline(never)]
    fn clear(&'static self, is_free: bool) {
        // The slot's thread may have made another call meanwhile.
        let handle = lock(&self.handle).take_if(|_| self.count.load(Acquire) < REFERENCE);
        if is_free {
            lock(&FREE).push(self);
        }
        contain("a runtime's destructor", || drop(handle));
    }
}

struct Cached(Cell<Option<&'static Slot>>);

impl Cached {
    #[inline]
    fn slot_for(&self, handle: &Handle) -> &'static Slot {
        let id = id_of(handle);
        self.0.get().filter(|slot| id != UNKNOWN && slot.id.load(Relaxed) == id).unwrap_or_else(
            || {
                let slot = Slot::new(handle, CACHED);
                drop(Self(Cell::new(self.0.replace(Some(slot)))));
                slot
            },
        )
    }
}

impl Drop for Cached {
    fn drop(&mut self) {
        self.0.get().inspect(|slot| slot.release(CACHED));
    }
}

/// tokio has `Handle::id` from 1.49 on, and a type's own method is chosen before a trait's.
#[allow(dead_code, reason = "only an older tokio needs it")]
trait WithoutId {
    fn id(&self) {}
}

impl WithoutId for Handle {}

#[inline]
fn id_of(handle: &Handle) -> u64 {
    /// tokio's id shows its number to nothing but a hasher.
    struct Number(u64);
    impl Hasher for Number {
        fn write(&mut self, bytes: &[u8]) {
            self.0 = bytes.try_into().map_or(UNKNOWN, u64::from_ne_bytes);
        }

        fn finish(&self) -> u64 {
            self.0
        }
    }
    let mut number = Number(UNKNOWN);
    handle.id().hash(&mut number);
    number.finish()
}

/// A counted reference to a runtime, or to none.
#[derive(Default)]
pub(crate) struct RuntimeRef(Option<&'static Slot>);

impl RuntimeRef {
    pub(crate) fn new(handle: Handle) -> Self {
        Slot::new(&handle, 0).acquire(handle)
    }

    #[inline]
    pub(crate) fn current() -> Self {
        thread_local!(static THREAD: Cached = const { Cached(Cell::new(None)) });
        let Ok(handle) = Handle::try_current() else { return Self(None) };
        match THREAD.try_with(|cached| cached.slot_for(&handle)) {
            Ok(slot) => slot.acquire(handle),
            Err(_) => Self::new(handle),
        }
    }

    /// Whether its timers and sockets go on while the thread that made a call waits for it.
    #[inline]
    pub(crate) fn drives_itself(&self) -> bool {
        self.0.is_some_and(|slot| slot.is_multi_thread.load(Relaxed))
    }

    /// This, or none if it drove itself and has ended.
    pub(crate) fn unless_ended(&self) -> Self {
        let has_ended = self.drives_itself()
            && self.handle().is_some_and(|own| super::blocking::has_ended(&own));
        if has_ended { Self(None) } else { self.clone() }
    }

    fn handle(&self) -> Option<Handle> {
        lock(&self.0?.handle).clone()
    }

    pub(crate) fn enter<R>(&self, f: impl FnOnce() -> R) -> R {
        // Entering would panic in a thread-local's destructor that runs after tokio's.
        let is_ending = || Handle::try_current().is_err_and(|e| e.is_thread_local_destroyed());
        let handle = self.handle().filter(|_| !is_ending());
        let _entered = handle.as_ref().map(Handle::enter);
        f()
    }
}

impl Clone for RuntimeRef {
    #[inline]
    fn clone(&self) -> Self {
        Self(self.0.inspect(|slot| _ = slot.count.fetch_add(REFERENCE, Relaxed)))
    }
}

impl Drop for RuntimeRef {
    #[inline]
    fn drop(&mut self) {
        self.0.inspect(|slot| slot.release(REFERENCE));
    }
}

/// The runtime that a worker stays inside for as long as its tasks ask for that one.
pub(crate) struct EnteredRuntime {
    /// That of the latest task. It stands for `references` of them, to be given back together.
    latest: RuntimeRef,
    references: usize,
}

impl EnteredRuntime {
    pub(crate) fn enter<R>(runtime: RuntimeRef, f: impl FnOnce(&mut Self) -> R) -> R {
        runtime.enter(|| f(&mut Self { latest: runtime.clone(), references: 1 }))
    }

    #[inline]
    pub(crate) fn is(&self, runtime: &RuntimeRef) -> bool {
        let id = |slot: &Slot| slot.id.load(Relaxed);
        match (self.latest.0, runtime.0) {
            (Some(own), Some(other)) => {
                std::ptr::eq(own, other) || (id(own) == id(other) && id(own) != UNKNOWN)
            }
            (own, other) => own.is_none() && other.is_none(),
        }
    }

    /// Takes over a task's reference to this runtime, and drops it later.
    #[inline]
    pub(crate) fn release(&mut self, runtime: RuntimeRef) {
        if self.latest.0.map(std::ptr::from_ref) == runtime.0.map(std::ptr::from_ref) {
            self.references += 1;
            std::mem::forget(runtime);
        } else {
            *self = Self { latest: runtime, references: 1 };
        }
    }
}

impl Drop for EnteredRuntime {
    fn drop(&mut self) {
        self.latest.0.take().inspect(|slot| slot.release(self.references * REFERENCE));
    }
}
