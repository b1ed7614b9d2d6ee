//! What the attribute demands of types, each with an error that names the cure.
#![allow(missing_docs, reason = "each is explained by its error")]
#![allow(clippy::needless_maybe_sized, reason = "one macro writes the bounds of all checks")]

use std::borrow::Borrow;
use std::hash::Hash;

use super::probe::{self, Probe};
use crate::call::body::Body;
pub use crate::call::bounds::{Retried, Sent};
use crate::join::JoinHandle;

#[diagnostic::on_unimplemented(
    message = "an `#[async_exec]` function cannot return `{Self}`, because the call returns before the body has run",
    label = "return `async_exec::JoinHandle<T>`, where the body evaluates to `T`",
    note = "tokio's and std's `JoinHandle` will not do: import `async_exec::JoinHandle`",
    note = "if no caller needs the result, add `detach` and return `()` or `Result<(), E>`"
)]
pub trait Handle {
    type Value;
    type Verdict;
}

#[diagnostic::do_not_recommend]
impl<T> Handle for JoinHandle<T> {
    type Value = T;
    type Verdict = Passed;
}

/// Hides the handle's type from a function whose return type has failed the check above.
pub trait Returned<Declared, Value> {
    fn convert(handle: JoinHandle<Value>) -> Declared;
}

/// Keeps the probe from guessing at the value of such a function, and finding fault with its body.
pub trait Probed {
    type Probe<T>;
    fn value_of<B: Body>(body: &B) -> Self::Probe<B::Value>;
}

impl Probed for Passed {
    type Probe<T> = Probe<T>;

    #[inline]
    fn value_of<B: Body>(body: &B) -> Probe<B::Value> {
        probe::value_of(body)
    }
}

impl<T> Returned<JoinHandle<T>, T> for Passed {
    #[inline]
    fn convert(handle: JoinHandle<T>) -> JoinHandle<T> {
        handle
    }
}

#[diagnostic::on_unimplemented(
    message = "with `detach` the caller gets nothing, but the trait declares that it gets `{Self}`",
    label = "remove the return type from the trait's declaration, and keep it here",
    note = "the body's `Err` then goes to the error handler. For the caller to get it, remove `detach`, and return `JoinHandle<{Self}>` in both"
)]
pub trait Nothing {}

#[diagnostic::do_not_recommend]
impl Nothing for () {}

pub fn declared_in_trait<R: Nothing>(_: impl FnOnce() -> R) {}

#[diagnostic::on_unimplemented(
    message = "no caller receives this `{Self}`, so it would be lost",
    label = "make this `()` or `Result<(), E>`",
    note = "to get a value, return `JoinHandle<T>` from an `#[async_exec]` function without `detach`"
)]
pub trait Detached {
    type Value;
    /// For a caller whose trait demands a value.
    fn submitted() -> Self;
}

#[diagnostic::do_not_recommend]
impl Detached for () {
    type Value = Self;

    fn submitted() {}
}

#[diagnostic::do_not_recommend]
impl<E> Detached for Result<(), E> {
    type Value = Self;

    fn submitted() -> Self {
        Ok(())
    }
}

#[derive(Debug)]
pub struct Passed;

#[derive(Debug)]
pub struct Failed;

/// Defines `$name::convert(value, verdict)`, whose verdict comes from `(&&probe).$ask()`.
///
/// A plain bound would be reported again wherever the result goes. `Failed` has no impl at all, so
/// the compiler knows no type for the result, and has no second error to give.
macro_rules! check {
    (
        #[$diagnostic:meta]
        $name:ident, $passes:ident, $fails:ident, $ask:ident:
        fn<T $(: ?$unsized:ident)?>($value:ident: $input:ty) -> $output:ty
        where [$($bound:tt)*] $convert:block
    ) => {
        pub trait $passes {
            #[inline]
            fn $ask(&self) -> Passed {
                Passed
            }
        }
        impl<T: $($bound)* $(+ ?$unsized)?> $passes for &Probe<T> {}

        pub trait $fails {
            fn $ask(&self) -> Failed {
                Failed
            }
        }
        impl<T: ?Sized> $fails for Probe<T> {}

        #[$diagnostic]
        pub trait $name<T $(: ?$unsized)?> {
            type Checked;
            fn convert(value: $input, verdict: Self) -> Self::Checked;
        }

        #[diagnostic::do_not_recommend]
        impl<T: $($bound)* $(+ ?$unsized)?> $name<T> for Passed {
            type Checked = $output;

            #[inline]
            fn convert($value: $input, _: Self) -> $output $convert
        }
    };
}

check! {
    #[diagnostic::on_unimplemented(
        message = "`{T}` is not `Send`, so it cannot move to the executor's thread",
        label = "pass a type that is `Send`, such as `Arc` in place of `Rc`",
        note = "a type parameter needs the bounds `Send + 'static`"
    )]
    Moved, IsSend, IsNotSend, __moved:
    fn<T>(value: T) -> T where [Send] { value }
}

check! {
    #[diagnostic::on_unimplemented(
        message = "`&{T}` cannot be copied for the executor's thread",
        label = "make `{T}` `Clone` and `Send`, or pass it by value or in an `Arc`",
        note = "the body outlives the call, so a `&T` argument is copied with `ToOwned`"
    )]
    Copied, IsCopyable, IsNotCopyable, __copied:
    fn<T: ?Sized>(value: &T) -> T::Owned where [ToOwned<Owned: Send>] { value.to_owned() }
}

check! {
    #[diagnostic::on_unimplemented(
        message = "`&self` is cloned for the executor's thread, but `{T}` is not `Clone + Send`",
        label = "derive `Clone` for the type, or write `self: &Arc<Self>`",
        note = "in a trait or its impl, write `self: Arc<Self>`, which `dyn` allows"
    )]
    Receiver, IsReceiver, IsNotReceiver, __receiver:
    fn<T: ?Sized>(value: &T) -> T where [Clone + Send] { value.clone() }
}

check! {
    #[diagnostic::on_unimplemented(
        message = "`{T}` is not `Clone`, but `retry`, `key` and `per` need their own copy of an argument",
        label = "derive `Clone` for it, or pass it in an `Arc`"
    )]
    Cloned, IsClone, IsNotClone, __cloned:
    fn<T>(value: &T) -> T where [Clone] { value.clone() }
}

check! {
    #[diagnostic::on_unimplemented(
        message = "`{T}` cannot be a `key`, or a value of `per`",
        label = "use a value that is `Hash + Eq + Send + 'static`"
    )]
    Keyed, IsKey, IsNotKey, __keyed:
    fn<T>(value: T) -> T where [Hash + Eq + Send] { value }
}

/// The `&T` that the body sees, of what `copied` made.
#[inline]
pub fn lend<T: ?Sized>(owned: &impl Borrow<T>) -> &T {
    owned.borrow()
}
