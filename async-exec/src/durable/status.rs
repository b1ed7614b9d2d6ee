//! Asking a database about one call, and withdrawing one.

use async_exec_runtime::Error;
use async_exec_runtime::integration::error;

use super::installed;
use super::state::CallState;

/// Where a call stands, from [`status`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Status {
    /// It waits for a worker, for its `delay` or for its next attempt.
    Waiting,
    /// A worker has taken it.
    Running,
    /// Its body has succeeded.
    Succeeded,
    /// It has failed for good, and is among the [`dead_calls`](super::dead_calls).
    Dead,
}

/// Where the call with this id stands. This blocks until the database has answered.
///
/// It gives `None` for a call that is not committed, was cancelled, was left out as a duplicate by
/// `unique`, or has been finished for longer than the broker keeps it.
///
/// ```no_run
/// use async_exec::durable::{Status, status};
///
/// let is_done = status("0b0e6f1c-52f4-4a57-9d3e-7c1a8e55b2d0")? == Some(Status::Succeeded);
/// # Ok::<(), async_exec::Error>(())
/// ```
///
/// # Errors
///
/// If the broker is no database, or cannot be reached.
pub fn status(id: &str) -> Result<Option<Status>, Error> {
    let state = installed::current().and_then(|store| store.database_for("`status`")?.state(id));
    let state = state.map_err(|cause| error(format!("cannot tell a call's status: {cause}")))?;
    Ok(state.map(|state| match state {
        CallState::Delayed | CallState::Waiting | CallState::Suspect => Status::Waiting,
        CallState::Running => Status::Running,
        CallState::Succeeded => Status::Succeeded,
        CallState::Dead => Status::Dead,
    }))
}

/// Deletes the call with this id if it is [`Waiting`](Status::Waiting), and returns whether it was.
/// This blocks until the database has answered.
///
/// ```no_run
/// if !async_exec::durable::cancel("0b0e6f1c-52f4-4a57-9d3e-7c1a8e55b2d0")? {
///     println!("too late");
/// }
/// # Ok::<(), async_exec::Error>(())
/// ```
///
/// # Errors
///
/// If the broker is no database, or cannot be reached.
pub fn cancel(id: &str) -> Result<bool, Error> {
    installed::current()
        .and_then(|store| store.database_for("`cancel`")?.cancel(id))
        .map_err(|cause| error(format!("cannot cancel the call: {cause}")))
}
