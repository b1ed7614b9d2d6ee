//! Telling whether a body's value is a failure. The attribute picks a classifier by the value's type.

use std::error::Error;
use std::fmt::Debug;

use super::cause::{Cause, ErrorKind};

/// Reads values of the type `T`.
pub trait Classify<T>: Copy + Send + Sync + 'static {
    /// Whether a value that is no failure may hold something of the user's.
    const HAS_USER_VALUE: bool = true;

    /// Whether the value counts as `failed`.
    fn is_failure(value: &T) -> bool;

    /// What to report, if the value is a failure.
    fn into_cause(value: T) -> Option<Cause>;
}

/// Never looks into the value.
#[derive(Clone, Copy, Debug)]
pub struct Opaque;

impl<T> Classify<T> for Opaque {
    fn is_failure(_: &T) -> bool {
        false
    }

    fn into_cause(_: T) -> Option<Cause> {
        None
    }
}

/// For a value that is already the result of another classifier.
#[derive(Clone, Copy)]
pub(crate) struct Classified;

impl Classify<Option<Cause>> for Classified {
    const HAS_USER_VALUE: bool = false;

    fn is_failure(value: &Option<Cause>) -> bool {
        value.is_some()
    }

    fn into_cause(value: Option<Cause>) -> Option<Cause> {
        value
    }
}

macro_rules! result_judge {
    ($(#[$doc:meta])* $name:ident, [$($bound:tt)*], $cause:expr) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug)]
        pub struct $name;

        impl<T, E: $($bound)*> Classify<Result<T, E>> for $name {
            fn is_failure(value: &Result<T, E>) -> bool {
                value.is_err()
            }

            fn into_cause(value: Result<T, E>) -> Option<Cause> {
                value.err().map($cause)
            }
        }
    };
}

result_judge!(
    /// Keeps the error, so that a handler can downcast it.
    ByError, [Into<Box<dyn Error + Send + Sync>>], |error| Cause::returned(error.into())
);
result_judge!(
    /// Shows the error by `Debug`.
    ByDebug, [Debug], |error| Cause::new(ErrorKind::Failed, format!("{error:?}"))
);
result_judge!(
    /// Shows the error by its type's name.
    ByName, [Sized], |_| Cause::new(ErrorKind::Failed, std::any::type_name::<E>())
);
