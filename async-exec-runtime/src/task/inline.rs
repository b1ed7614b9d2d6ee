//! A closure stored in place, so that a unit call allocates nothing.
//!
//! Invariant: `space` holds one live value of the type that `vtable` was made for, and that type
//! fits `space` in size and alignment. Calling or dropping the value swaps in `SPENT` first, which
//! owns nothing.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::mem::{MaybeUninit, replace};

use crate::failure::Cause;

type Space = MaybeUninit<[usize; 4]>;
type Output = Option<Cause>;

pub(crate) struct InlineFn {
    vtable: &'static VTable,
    space: Space,
    /// It is `Send` but not `Sync`, like the closure in it.
    closure: PhantomData<Box<dyn Send>>,
}

struct VTable {
    call: unsafe fn(*mut Space) -> Output,
    drop: unsafe fn(*mut Space),
}

static SPENT: VTable = VTable { call: |_| None, drop: |_| () };

impl InlineFn {
    #[inline]
    pub(crate) fn new<F: FnOnce() -> Output + Send + 'static>(f: F) -> Self {
        if const { fits::<F>() } { Self::in_place(f) } else { Self::in_place(Box::new(f)) }
    }

    #[inline]
    fn in_place<F: FnOnce() -> Output + Send + 'static>(f: F) -> Self {
        assert!(fits::<F>());
        let mut space = Space::uninit();
        // SAFETY: `F` fits, as just checked.
        unsafe { space.as_mut_ptr().cast::<F>().write(f) };
        let vtable = const {
            &VTable {
                // SAFETY: by the invariant, `space` holds an `F` that nothing uses afterwards.
                call: |space| unsafe { space.cast::<F>().read() }(),
                // SAFETY: as for `call`.
                drop: |space| unsafe { space.cast::<F>().drop_in_place() },
            }
        };
        Self { vtable, space, closure: PhantomData }
    }

    #[inline]
    pub(crate) fn take(&mut self) -> Self {
        let vtable = replace(&mut self.vtable, &SPENT);
        Self { vtable, space: self.space, closure: PhantomData }
    }

    #[inline]
    pub(crate) fn is_spent(&self) -> bool {
        std::ptr::eq(self.vtable, &SPENT)
    }

    /// Calls the closure, if it is still there.
    #[inline]
    pub(crate) fn call(&mut self) -> Output {
        let vtable = replace(&mut self.vtable, &SPENT);
        // SAFETY: this was the value's vtable, and `self` no longer owns the value.
        unsafe { (vtable.call)(&raw mut self.space) }
    }

    /// Drops the closure, if it is still there.
    pub(crate) fn clear(&mut self) {
        let vtable = replace(&mut self.vtable, &SPENT);
        // SAFETY: as in `call`.
        unsafe { (vtable.drop)(&raw mut self.space) }
    }
}

impl Drop for InlineFn {
    #[inline]
    fn drop(&mut self) {
        if !self.is_spent() {
            self.clear();
        }
    }
}

const fn fits<F>() -> bool {
    size_of::<F>() <= size_of::<Space>() && align_of::<F>() <= align_of::<Space>()
}
