//! What the attribute declares of a durable function.

use std::fmt;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use async_exec_runtime::expansion::{Retry, Site, inventory};
use async_exec_runtime::integration::{Cause, error, remote, show_argument};
use async_exec_runtime::{Error, UncaughtError};
use futures::future::BoxFuture;

use super::format::envelope::Envelope;

/// A body with its arguments, not yet started.
pub type Work = BoxFuture<'static, Result<(), BodyError>>;

/// Reads the arguments. The error is the text of a report.
pub type Opened = Result<Work, String>;

/// An `Err` from a body.
#[derive(Debug)]
pub struct BodyError {
    pub(super) cause: Cause,
    pub(super) is_worth_retrying: bool,
}

/// One `#[async_exec(durable = …)]`. A method's `retry`, `on_error` and `open` are in its [`Method`].
#[derive(Debug)]
#[allow(missing_docs, reason = "the attribute documents its options")]
pub struct Durable {
    pub name: &'static str,
    pub site: &'static Site,
    pub is_async: bool,
    pub is_schedule: bool,
    /// What it has that RabbitMQ cannot do, as an error names it.
    pub needs_database: Option<&'static str>,
    pub timeout: LazyLock<Option<Duration>>,
    pub retry: LazyLock<Option<Retry>>,
    pub on_error: Option<fn(&UncaughtError)>,
    pub open: Option<fn(&mut Stored<'_>) -> Opened>,
}

impl fmt::Display for Durable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (path, place) = remote::describe(self.site);
        write!(f, "`{path}`")?;
        place.map_or(Ok(()), |at| write!(f, " ({}:{})", at.file(), at.line()))
    }
}

/// Puts a function on the list that `start()` and workers read.
#[derive(Debug)]
pub struct Listed(pub &'static Durable);

inventory::collect!(Listed);

/// Every durable function in the program, by name.
pub(super) fn all() -> Vec<&'static Durable> {
    let mut all: Vec<_> = inventory::iter::<Listed>().map(|listed| listed.0).collect();
    all.sort_by_key(|each| (each.name, remote::describe(each.site).1));
    all
}

pub fn is_known(name: &str) -> bool {
    inventory::iter::<Listed>().any(|listed| listed.0.name == name)
}

pub(super) fn names_used_twice() -> Vec<Error> {
    let clash = |pair: &[&Durable]| {
        let (name, first, second) = (pair[0].name, pair[0], pair[1]);
        error(format!(
            "the durable name `{name}` is used twice: by {first} and by {second}. Rename one"
        ))
    };
    all().windows(2).filter(|pair| pair[0].name == pair[1].name).map(clash).collect()
}

/// The arguments that the option `args` names, as reports show them.
#[derive(Debug, Default)]
pub struct Shown(pub(super) Option<String>);

impl Shown {
    /// Adds one.
    pub fn add(&mut self, name: &str, value: &dyn fmt::Debug) {
        show_argument(&mut self.0, name, value);
    }
}

/// A call as the worker has it.
#[derive(Debug)]
pub struct Stored<'a> {
    pub(super) envelope: &'a Envelope,
    /// The names of the arguments that the function has asked for.
    pub(super) known: Vec<&'static str>,
    /// Filled in as the arguments are read.
    pub shown: Shown,
}

/// A durable method of `T`, from [`method!`](super::method). See
/// [`Worker::method`](super::Worker::method).
pub struct Method<T> {
    pub(super) name: &'static str,
    pub(super) open: fn(Arc<T>, &mut Stored<'_>) -> Opened,
    pub(super) retry: Option<Retry>,
    pub(super) on_error: Option<fn(&UncaughtError)>,
}

impl<T> Method<T> {
    #[doc(hidden)]
    #[must_use]
    pub fn __retry(self, retry: Retry) -> Self {
        Self { retry: Some(retry), ..self }
    }

    #[doc(hidden)]
    #[must_use]
    pub fn __on_error(self, handler: fn(&UncaughtError)) -> Self {
        Self { on_error: Some(handler), ..self }
    }
}

impl<T> fmt::Debug for Method<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Method").field(&self.name).finish()
    }
}
