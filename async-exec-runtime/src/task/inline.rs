//! A closure stored in place, so that a unit call allocates nothing.
//!
//! Invariant: `space` holds one live value of the type that `vtable` was made for, and that type
//! fits `space` in size and alignment. Calling or dropping the value swaps in `SPENT` first, which
//! owns nothing.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::mem::{MaybeUninit, replace};

use crate::failure::{Cause, Function};

type Space = MaybeUninit<[usize; 12]>;
type Output = Option<Cause>;

/// Gives a closure's function. The attribute's has no size, so that the name takes no space.
pub(crate) trait Name: Fn() -> &'static Function + Send + 'static {}
impl<N: Fn() -> &'static Function + Send + 'static> Name for N {}

#[repr(C)]
pub(super) struct InlineFn {
    vtable: &'static VTable,
    space: Space,
    /// It is `Send` but not `Sync`, like the closure in it.
    closure: PhantomData<Box<dyn Send>>,
}

struct VTable {
    size: usize,
    function: unsafe fn(*const Space) -> &'static Function,
    call: unsafe fn(*mut Space) -> Output,
    drop: unsafe fn(*mut Space),
}

static SPENT: VTable =
    VTable { size: 0, function: |_| Function::of::<()>(), call: |_| None, drop: |_| () };

impl InlineFn {
    /// Where its space starts.
    pub(super) const HEADER: usize = std::mem::offset_of!(Self, space);

    #[inline]
    pub(super) fn new<N: Name, F: FnOnce() -> Output + Send + 'static>(name: N, f: F) -> Self {
        if const { fits::<(N, F)>() } {
            Self::in_place(name, f)
        } else {
            Self::in_place(name, Box::new(f))
        }
    }

    #[inline]
    fn in_place<N: Name, F: FnOnce() -> Output + Send + 'static>(name: N, f: F) -> Self {
        assert!(fits::<(N, F)>());
        let vtable = const {
            &VTable {
                size: size_of::<(N, F)>(),
                // SAFETY: by the invariant, `space` holds this pair.
                function: |space| unsafe { &*space.cast::<(N, F)>() }.0(),
                // SAFETY: as for `function`, and nothing uses the pair afterwards.
                call: |space| unsafe { space.cast::<(N, F)>().read() }.1(),
                // SAFETY: as for `call`.
                drop: |space| unsafe { space.cast::<(N, F)>().drop_in_place() },
            }
        };
        let mut space = Space::uninit();
        // SAFETY: the pair fits, as just checked.
        unsafe { space.as_mut_ptr().cast::<(N, F)>().write((name, f)) };
        Self { vtable, space, closure: PhantomData }
    }

    /// Only until it is spent.
    #[inline]
    pub(super) fn function(&self) -> &'static Function {
        // SAFETY: this is the value's vtable.
        unsafe { (self.vtable.function)(&raw const self.space) }
    }

    /// How many bytes at the start of its space are in use.
    #[inline]
    pub(super) fn size(&self) -> usize {
        self.vtable.size
    }

    #[inline]
    pub(super) fn take(&mut self) -> Self {
        let vtable = replace(&mut self.vtable, &SPENT);
        Self { vtable, space: self.space, closure: PhantomData }
    }

    #[inline]
    pub(super) fn is_spent(&self) -> bool {
        std::ptr::eq(self.vtable, &SPENT)
    }

    /// Calls the closure, if it is still there.
    #[inline]
    pub(super) fn call(&mut self) -> Output {
        let vtable = replace(&mut self.vtable, &SPENT);
        // SAFETY: this was the value's vtable, and `self` no longer owns the value.
        unsafe { (vtable.call)(&raw mut self.space) }
    }
}

impl Drop for InlineFn {
    #[inline]
    fn drop(&mut self) {
        if !self.is_spent() {
            let vtable = replace(&mut self.vtable, &SPENT);
            // SAFETY: as in `call`.
            unsafe { (vtable.drop)(&raw mut self.space) }
        }
    }
}

const fn fits<F>() -> bool {
    size_of::<F>() <= size_of::<Space>() && align_of::<F>() <= align_of::<Space>()
}
