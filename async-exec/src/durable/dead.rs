//! Listing dead calls, and sending them again.

use std::fmt;

use async_exec_runtime::Error;
use async_exec_runtime::integration::error;

use super::error::StoreError;
use super::format::message::Message;
use super::installed;

/// A call that has failed for good, from [`dead_calls`]. `Debug` does not show its arguments.
#[derive(Clone)]
pub struct DeadCall {
    name: String,
    message: Message,
}

impl DeadCall {
    /// The id that its body saw as [`Delivery::id`](super::Delivery::id). It is empty for a message
    /// that has none.
    pub fn id(&self) -> &str {
        &self.message.id
    }

    /// Why it is dead, in at most 2,000 bytes.
    pub fn reason(&self) -> &str {
        self.message.reason.as_deref().unwrap_or("no reason was recorded")
    }

    /// The number of its last attempt, or 0 if none is known.
    pub fn attempts(&self) -> u32 {
        self.message.attempts
    }

    /// The message as it was sent: a JSON envelope, unless that is what is wrong with it.
    pub fn message(&self) -> &[u8] {
        &self.message.body
    }
}

impl fmt::Debug for DeadCall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DeadCall")
            .field("name", &self.name)
            .field("id", &self.id())
            .field("reason", &self.reason())
            .field("attempts", &self.attempts())
            .finish_non_exhaustive()
    }
}

/// Up to `limit` dead calls of the function with this durable name, in no fixed order. They stay
/// dead.
///
/// This blocks until the broker has answered. The program need not have the function.
///
/// On RabbitMQ, each is put back at the end of its queue, so that no `delivery-limit` counts the
/// listing. A call that another process is listing at that moment is left out.
///
/// ```no_run
/// for call in async_exec::durable::dead_calls("send-receipt", 100)? {
///     println!("{} after {} attempts: {}", call.id(), call.attempts(), call.reason());
/// }
/// # Ok::<(), async_exec::Error>(())
/// ```
///
/// # Errors
///
/// If the broker cannot be reached or lets this process publish nothing, or if neither it nor this
/// program knows the name.
pub fn dead_calls(name: &str, limit: usize) -> Result<Vec<DeadCall>, Error> {
    let list = || {
        if name.len() > 200 || !name.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(StoreError::refused(
                "no function can have that name. Give the value of its `durable`",
            ));
        }
        let store = installed::current()?;
        store.session.request(store.backend.clone().dead_calls(name.into(), limit))
    };
    let messages = list()
        .map_err(|cause| error(format!("cannot list the dead calls of `{name}`: {cause}")))?;
    Ok(messages.into_iter().map(|message| DeadCall { name: name.into(), message }).collect())
}

/// Moves these calls back to their functions' queues, and gives how many it found still dead.
///
/// Each keeps its id, and starts again at attempt 1. This blocks until the broker has them safe.
/// A call stays dead, and is not counted, while another with its `unique` value waits or runs.
///
/// ```no_run
/// use async_exec::durable::{dead_calls, resend};
///
/// let dead = dead_calls("send-receipt", 100)?;
/// let sent = resend(dead.iter().filter(|call| call.reason().contains("timed out")))?;
/// println!("{sent} of {} go round again", dead.len());
/// # Ok::<(), async_exec::Error>(())
/// ```
///
/// # Errors
///
/// If the broker cannot be reached, or does not take a call. Some calls may move all the same, and
/// none is lost.
pub fn resend<'a>(calls: impl IntoIterator<Item = &'a DeadCall>) -> Result<usize, Error> {
    let mut calls: Vec<_> = calls.into_iter().collect();
    calls.sort_by_key(|call| &call.name);
    let mut count = 0;
    for calls in calls.chunk_by(|a, b| a.name == b.name) {
        let name = &calls[0].name;
        let messages = calls.iter().map(|call| call.message.clone()).collect();
        let sent = installed::current().and_then(|store| {
            store.session.request(store.backend.clone().resend(name.clone(), messages))
        });
        count += sent.map_err(|cause| {
            error(format!("cannot send the dead calls of `{name}` again: {cause}"))
        })?;
    }
    Ok(count)
}
