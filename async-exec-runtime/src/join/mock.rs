//! The error of a handle that has no task.

use std::panic::resume_unwind;

use crate::base::unwind::catch;
use crate::failure::{Cause, ErrorKind, Failure, Function, JoinError, Origin};

const TEXT: &str = "the handle was made by `JoinHandle::failed`";

/// Names the function in the error's text.
struct Mock;

#[cold]
pub(super) fn error(kind: ErrorKind) -> JoinError {
    // A caller may resume the panic, so that kind needs a payload.
    let panic =
        (kind == ErrorKind::Panicked).then(|| catch::<()>(|| resume_unwind(Box::new(TEXT))));
    let cause = panic.and_then(Result::err).map_or_else(|| Cause::new(kind, TEXT), Cause::panicked);
    let origin = Origin {
        function: Function::of::<Mock>(),
        executor: None,
        args: None,
        on_error: None,
        stored: None,
    };
    JoinError(Box::new(Failure { origin, cause }))
}
