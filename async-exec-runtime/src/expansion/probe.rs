//! Asking at compile time what a body's value is, with no specialisation.
//!
//! Method resolution tries the receiver with the most references first. So `(&&&&probe).classifier()`
//! finds the first trait below whose bounds hold. It sees through aliases, but not through a type
//! parameter.
#![allow(missing_docs, reason = "the traits differ only in their bounds")]

use std::error::Error;
use std::fmt::Debug;
use std::marker::PhantomData;

use crate::call::body::Body;
use crate::failure::{ByDebug, ByError, ByName, JoinError, Opaque};
use crate::join::Recover;

#[derive(Debug)]
pub struct Probe<T: ?Sized>(PhantomData<T>);

impl<T: ?Sized> Probe<T> {
    pub const NEW: Self = Self(PhantomData);
}

#[inline]
pub fn value_of<B: Body>(_: &B) -> Probe<B::Value> {
    Probe(PhantomData)
}

#[inline]
pub fn type_of<T: ?Sized>(_: &T) -> Probe<T> {
    Probe(PhantomData)
}

macro_rules! classifier {
    ($name:ident gives $classifier:ident, impl<$($param:ident $(: $bound:path)?),*> for $probe:ty) => {
        pub trait $name {
            #[inline]
            fn __classifier(&self) -> $classifier {
                $classifier
            }
        }
        impl<$($param $(: $bound)?),*> $name for $probe {}
    };
}
classifier!(IsError gives ByError, impl<T, E: Into<Box<dyn Error + Send + Sync>>> for &&&Probe<Result<T, E>>);
classifier!(IsDebug gives ByDebug, impl<T, E: Debug> for &&Probe<Result<T, E>>);
classifier!(IsResult gives ByName, impl<T, E> for &Probe<Result<T, E>>);
classifier!(IsOther gives Opaque, impl<T> for Probe<T>);

pub trait CanRecover<T> {
    fn __recover(&self) -> Recover<T>;
}

impl<T, E: From<JoinError>> CanRecover<Result<T, E>> for &Probe<Result<T, E>> {
    #[inline]
    fn __recover(&self) -> Recover<Result<T, E>> {
        Recover::by(|error| Err(error.into()))
    }
}

pub trait CannotRecover<T> {
    #[inline]
    fn __recover(&self) -> Recover<T> {
        Recover::NEVER
    }
}

impl<T> CannotRecover<T> for Probe<T> {}

/// A key that is a `&T` is copied, so that `&str` and `String` keys compare equal.
pub trait IsBorrowedKey<'a, T: ToOwned + ?Sized> {
    fn __own(&self, key: &'a T) -> T::Owned {
        key.to_owned()
    }
}

impl<'a, T: ToOwned + ?Sized> IsBorrowedKey<'a, T> for &Probe<&'a T> {}

pub trait IsOwnedKey<T> {
    fn __own(&self, key: T) -> T {
        key
    }
}

impl<T> IsOwnedKey<T> for Probe<T> {}
