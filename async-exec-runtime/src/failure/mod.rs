//! How a task can go wrong, and who hears of it.

mod cause;
mod classify;
mod errors;
mod function;
mod handler;
#[cfg(feature = "monitor")]
pub(crate) mod latest;
mod outcome;
#[cfg(feature = "axum")]
mod response;

pub use cause::{Cause, ErrorKind};
pub use classify::{ByDebug, ByError, ByName, Classify, Opaque};
pub use errors::{JoinError, StoredCall, UncaughtError};
pub use function::Function;
pub use handler::set_error_handler;

pub(crate) use classify::Classified;
pub(crate) use errors::{ExecutorInfo, Failure, Handler, Origin};
pub(crate) use handler::{is_inside_handler, log_failure, report};
pub(crate) use outcome::Outcome;
