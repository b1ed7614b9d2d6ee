//! The two faces of a failure: for whoever waits, and for the handler.

use std::any::Any;
use std::error::Error;
use std::panic::{Location, RefUnwindSafe, UnwindSafe};
use std::sync::{Arc, Mutex};
use std::{fmt, io};

use super::cause::{Cause, ErrorKind};
use super::function::Function;
use crate::base::unwind::contain;

pub(crate) type Handler = Arc<dyn Fn(&UncaughtError) + Send + Sync>;

/// An executor, as far as reports are concerned.
pub(crate) struct ExecutorInfo {
    pub(crate) name: String,
    pub(crate) on_error: Option<Handler>,
    /// A test's scope keeps the errors here, in place of the global handler.
    pub(crate) collector: Option<Arc<Mutex<Vec<UncaughtError>>>>,
}

impl ExecutorInfo {
    pub(crate) fn new(name: impl Into<String>, on_error: Option<Handler>) -> Arc<Self> {
        Arc::new(Self { name: name.into(), on_error, collector: None })
    }
}

impl Drop for ExecutorInfo {
    fn drop(&mut self) {
        contain("an error handler's destructor", || drop(self.on_error.take()));
    }
}

/// A durable call, as far as reports are concerned.
pub trait StoredCall: Send + Sync {
    /// Its id, cut to a length that suits a line of the log.
    fn id(&self) -> &str;

    /// Calls `run` inside what the call's body runs in.
    fn enter(&self, run: &mut dyn FnMut());
}

impl dyn StoredCall + '_ {
    /// As `enter`, but `f` runs even if a subscriber fails. It must not panic.
    pub(crate) fn around(&self, f: impl FnOnce()) {
        let mut f = Some(f);
        let mut run = || {
            if let Some(f) = f.take() {
                f();
            }
        };
        contain("a subscriber", || self.enter(&mut run));
        run();
    }
}

/// The call that failed.
pub(crate) struct Origin {
    pub(crate) function: &'static Function,
    pub(crate) executor: Option<Arc<ExecutorInfo>>,
    pub(crate) args: Option<String>,
    pub(crate) on_error: Option<fn(&UncaughtError)>,
    pub(crate) stored: Option<Arc<dyn StoredCall>>,
}

pub(crate) struct Failure {
    pub(crate) origin: Origin,
    pub(crate) cause: Cause,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Origin { function, executor, args, stored, .. } = &self.origin;
        write!(f, "`{}", function.name())?;
        if let Some(args) = args {
            write!(f, "({args})")?;
        }
        f.write_str("`")?;
        if let Some(location) = function.location() {
            write!(f, " ({}:{})", location.file(), location.line())?;
        }
        if let Some(call) = stored {
            write!(f, " as call {:?}", call.id())?;
        }
        if let Some(executor) = executor {
            write!(f, " on executor `{}`", executor.name)?;
        }
        if f.alternate() { write!(f, " {:#}", self.cause) } else { write!(f, " {}", self.cause) }
    }
}

/// Why a task gave no value: it panicked, was rejected or cancelled, timed out, or had no executor.
/// [`kind`](Self::kind) says which.
///
/// ```
/// use async_exec::{ErrorKind, prelude::*};
///
/// let pool = ThreadPool::single().build()?;
/// let error = pool.submit(|| panic!("out of stock")).join().unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::Panicked);
/// assert!(error.to_string().contains("out of stock"));
/// # Ok::<(), async_exec::Error>(())
/// ```
pub struct JoinError(pub(crate) Box<Failure>);

impl JoinError {
    /// The way in which the task did not succeed.
    pub fn kind(&self) -> ErrorKind {
        self.0.cause.kind()
    }

    /// The payload, if the body panicked, ready for [`std::panic::resume_unwind`].
    pub fn into_panic(self) -> Option<Box<dyn Any + Send>> {
        self.0.cause.into_panic()
    }
}

impl From<JoinError> for io::Error {
    fn from(error: JoinError) -> Self {
        match error.kind() {
            ErrorKind::TimedOut => Self::new(io::ErrorKind::TimedOut, error),
            _ => Self::other(error),
        }
    }
}

/// A failure that no one waits for, as an error handler gets it.
///
/// See [`set_error_handler`](crate::set_error_handler). `{:#}` shows the whole chain of sources, here
/// and for a [`JoinError`].
pub struct UncaughtError(pub(crate) Box<Failure>);

impl UncaughtError {
    /// The way in which the task did not succeed.
    pub fn kind(&self) -> ErrorKind {
        self.0.cause.kind()
    }

    /// The function's path, such as `shop::Mailer::send`, a schedule's name, or the type of a
    /// submitted closure.
    pub fn function(&self) -> &str {
        self.0.origin.function.name()
    }

    /// The executor's name, if the task got as far as one.
    pub fn executor(&self) -> Option<&str> {
        self.0.origin.executor.as_ref().map(|executor| &*executor.name)
    }

    /// Where the attribute stands. A submitted closure has no location.
    pub fn location(&self) -> Option<&'static Location<'static>> {
        self.0.origin.function.location()
    }

    /// The arguments that the option `args` names, such as `order = 7, to = "ann"`.
    pub fn args(&self) -> Option<&str> {
        self.0.origin.args.as_deref()
    }

    /// The error that the body returned, ready for `downcast_ref`.
    pub fn source(&self) -> Option<&(dyn Error + Send + Sync + 'static)> {
        self.0.cause.source()
    }
}

macro_rules! impl_error {
    ($($name:ident),*) => {$(
        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "{}({:?}: {})", stringify!($name), self.kind(), self.0)
            }
        }

        impl Error for $name {
            fn source(&self) -> Option<&(dyn Error + 'static)> {
                self.0.cause.source().map(|source| source as _)
            }
        }

        impl UnwindSafe for $name {}
        impl RefUnwindSafe for $name {}
    )*};
}
impl_error!(JoinError, UncaughtError);
