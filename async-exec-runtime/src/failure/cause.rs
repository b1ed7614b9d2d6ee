//! What went wrong, apart from where.

use std::any::Any;
use std::borrow::Cow;
use std::error::Error;
use std::fmt;
use std::sync::{Mutex, PoisonError};

use crate::base::sync::lock;
use crate::base::unwind::Panic;

/// The way in which a task did not succeed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The body panicked.
    Panicked,
    /// The body of an annotated function returned an `Err`.
    Failed,
    /// The executor refused or discarded the task.
    Rejected,
    /// The task was cancelled, by its handle or by a shutdown.
    Cancelled,
    /// The task's `timeout` passed.
    TimedOut,
    /// The executor that the call names does not exist, or could not be built.
    NoExecutor,
}

/// Why a task did not succeed. It is boxed, so that success costs one word.
pub struct Cause(Box<Inner>);

struct Inner {
    kind: ErrorKind,
    detail: Detail,
    /// Someone asked for this end, so no handler hears of it.
    asked_for: bool,
}

enum Detail {
    Text(Cow<'static, str>),
    /// The mutex only makes the payload `Sync`.
    Panic(Mutex<Panic>),
    Error(Box<dyn Error + Send + Sync>),
}

impl Cause {
    fn of(kind: ErrorKind, detail: Detail) -> Self {
        Self(Box::new(Inner { kind, detail, asked_for: false }))
    }

    pub(crate) fn new(kind: ErrorKind, text: impl Into<Cow<'static, str>>) -> Self {
        Self::of(kind, Detail::Text(text.into()))
    }

    pub(crate) fn rejected(text: impl Into<Cow<'static, str>>) -> Self {
        Self::new(ErrorKind::Rejected, text)
    }

    #[cold]
    pub(crate) fn panicked(panic: Panic) -> Self {
        Self::of(ErrorKind::Panicked, Detail::Panic(Mutex::new(panic)))
    }

    pub(crate) fn returned(error: Box<dyn Error + Send + Sync>) -> Self {
        Self::of(ErrorKind::Failed, Detail::Error(error))
    }

    pub(crate) fn asked_for(mut self) -> Self {
        self.0.asked_for = true;
        self
    }

    pub(crate) fn was_asked_for(&self) -> bool {
        self.0.asked_for
    }

    pub(crate) fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    pub(crate) fn source(&self) -> Option<&(dyn Error + Send + Sync + 'static)> {
        match &self.0.detail {
            Detail::Error(error) => Some(&**error),
            _ => None,
        }
    }

    pub(crate) fn into_panic(self) -> Option<Box<dyn Any + Send>> {
        match self.0.detail {
            Detail::Panic(panic) => {
                Some(panic.into_inner().unwrap_or_else(PoisonError::into_inner).into_payload())
            }
            _ => None,
        }
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.kind() {
            ErrorKind::Panicked => "panicked: ",
            ErrorKind::Failed => "failed: ",
            ErrorKind::Rejected => "was rejected: ",
            ErrorKind::Cancelled => "was cancelled: ",
            ErrorKind::TimedOut => "timed out: ",
            ErrorKind::NoExecutor => "has no executor: ",
        })?;
        match &self.0.detail {
            Detail::Text(text) => f.write_str(text),
            Detail::Panic(panic) => f.write_str(lock(panic).text()),
            Detail::Error(error) if f.alternate() => f.write_str(&chain(&**error)),
            Detail::Error(error) => error.fmt(f),
        }
    }
}

/// The error's text, and then that of each source.
fn chain(error: &dyn Error) -> String {
    /// An error can be its own source.
    const MOST_SOURCES: usize = 1000;
    let mut text = error.to_string();
    for source in std::iter::successors(error.source(), |&each| each.source()).take(MOST_SOURCES) {
        let source = source.to_string();
        // Many errors end with their source's text already.
        let before = text.strip_suffix(&source);
        if !before.is_some_and(|before| before.is_empty() || before.ends_with(": ")) {
            text = text + ": " + &source;
        }
    }
    text
}

impl fmt::Debug for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
