//! What generated code and the command-line tool call. It may change in any release.
#![allow(missing_docs, reason = "each check is explained by its error")]

use std::marker::PhantomData;
use std::sync::Arc;

use async_exec_runtime::expansion::checks::{Failed, Passed, Retried};
use async_exec_runtime::integration::{Body, Classify};
use serde::Serialize;
use serde::de::DeserializeOwned;

pub use super::call::Outgoing;
#[cfg(feature = "cli")]
pub use super::database::{postgres::SCHEMA as POSTGRES_SCHEMA, sqlite::SCHEMA as SQLITE_SCHEMA};
use super::function::{BodyError, Method, Opened, Stored, Work};
pub use super::function::{Durable, Listed};

/// Stores an argument of the type `T`, which the worker reads as a `Read`.
#[derive(Debug)]
pub struct Codec<T: ?Sized, Read>(PhantomData<Read>, PhantomData<T>);

impl<T: Serialize + ?Sized, Read: DeserializeOwned> Codec<T, Read> {
    pub fn write(self, value: &T, call: &mut Outgoing, name: &str) {
        call.add::<Read>(name, value);
    }

    pub fn read(self, stored: &mut Stored<'_>, name: &'static str) -> Result<Read, String> {
        stored.known.push(name);
        stored.envelope.argument(name)
    }
}

// As in the runtime's checks, method resolution gives a verdict, and only `Passed` has a codec.
// Plain bounds would give an error for each trait that a type lacks.

pub trait IsStorable {
    fn __storable(&self) -> Passed {
        Passed
    }
}

impl<T: Serialize + DeserializeOwned + Send> IsStorable for &(PhantomData<T>, ByValue) {}

impl<T> IsStorable for &(PhantomData<T>, ByReference) where
    T: Serialize + ToOwned<Owned: DeserializeOwned + Send> + ?Sized
{
}

pub trait IsNotStorable {
    fn __storable(&self) -> Failed {
        Failed
    }
}

impl<T: ?Sized, By> IsNotStorable for (PhantomData<T>, By) {}

#[derive(Debug)]
pub struct ByValue;

#[derive(Debug)]
pub struct ByReference;

#[diagnostic::on_unimplemented(
    message = "`{T}` cannot be stored in the message of a `durable` call",
    label = "make it `serde::Serialize + serde::Deserialize + Send`, or pass a key to it"
)]
pub trait Owned<T> {
    type Codec;
    fn codec(verdict: Self) -> Self::Codec;
}

#[diagnostic::do_not_recommend]
impl<T> Owned<T> for Passed {
    type Codec = Codec<T, T>;

    fn codec(_: Self) -> Self::Codec {
        Codec(PhantomData, PhantomData)
    }
}

#[diagnostic::on_unimplemented(
    message = "`&{T}` cannot be stored in the message of a `durable` call",
    label = "make it `Clone + serde::Serialize + serde::Deserialize + Send`, or pass a key to it"
)]
pub trait Borrowed<T: ?Sized> {
    type Codec;
    fn codec(verdict: Self) -> Self::Codec;
}

#[diagnostic::do_not_recommend]
impl<T: ToOwned + ?Sized> Borrowed<T> for Passed {
    type Codec = Codec<T, T::Owned>;

    fn codec(_: Self) -> Self::Codec {
        Codec(PhantomData, PhantomData)
    }
}

#[diagnostic::on_unimplemented(
    message = "a `durable` body runs in another process, so no caller receives this `{Self}`",
    label = "make this `()` or `Result<(), E>`"
)]
pub trait Outcome {
    type Value;
}

#[diagnostic::do_not_recommend]
impl Outcome for () {
    type Value = Self;
}

#[diagnostic::do_not_recommend]
impl<E> Outcome for Result<(), E> {
    type Value = Self;
}

pub fn work<B: Body<Value: 'static>, J: Classify<B::Value>>(body: B, _: J) -> Work {
    classified::<B, J>(body, |_| false)
}

pub fn retried<B: Body<Value: Retried + 'static>, J: Classify<B::Value>>(
    body: B,
    _: J,
    when: impl Fn(&<B::Value as Retried>::Error) -> bool + Send + 'static,
) -> Work {
    classified::<B, J>(body, move |value| value.error().is_some_and(when))
}

fn classified<B: Body<Value: 'static>, J: Classify<B::Value>>(
    body: B,
    is_worth_retrying: impl FnOnce(&B::Value) -> bool + Send + 'static,
) -> Work {
    if const { B::IS_LARGE } {
        judged::<_, J>(body.into_boxed(), is_worth_retrying)
    } else {
        judged::<_, J>(body.into_future(), is_worth_retrying)
    }
}

fn judged<V, J: Classify<V>>(
    body: impl Future<Output = V> + Send + 'static,
    is_worth_retrying: impl FnOnce(&V) -> bool + Send + 'static,
) -> Work {
    Box::pin(async move {
        let value = body.await;
        let is_worth_retrying = is_worth_retrying(&value);
        J::into_cause(value).map_or(Ok(()), |cause| Err(BodyError { cause, is_worth_retrying }))
    })
}

pub fn method<T>(name: &'static str, open: fn(Arc<T>, &mut Stored<'_>) -> Opened) -> Method<T> {
    Method { name, open, retry: None, on_error: None }
}
