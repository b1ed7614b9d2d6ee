//! Listing dead calls, and sending them again.

use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;

use async_exec_runtime::Error;
use async_exec_runtime::integration::error;

use super::browser::{Browser, Choice};
use super::client::{self, Client, Phase};
use super::format::message::Message;

/// A call in a dead-letter queue, from [`dead_calls`]. `Debug` does not show its arguments.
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
/// dead: each is put back at the end of its queue, so that no `delivery-limit` counts the listing.
///
/// This blocks until the broker has answered. The program need not have the function. A call that
/// another process is listing at that moment is left out.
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
    let owned = name.to_owned();
    let list = |client| async move {
        let mut browser = Browser::open(client, &owned).await?;
        let (mut calls, mut has_more) = (Vec::new(), Ok(true));
        while calls.len() < limit && has_more == Ok(true) {
            let list = |message: &Message| {
                calls.push(DeadCall { name: owned.clone(), message: message.clone() });
                Choice::Keep
            };
            has_more = browser.take(list).await;
        }
        has_more.and(browser.finish().await).map(|()| calls)
    };
    run(list).map_err(|cause| error(format!("cannot list the dead calls of `{name}`: {cause}")))
}

/// Moves these calls back to their functions' queues, and gives how many it found still dead.
///
/// Each keeps its id, and starts again at attempt 1. This blocks until the broker has them safe.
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
        let keys = calls.iter().map(|call| key(&call.message)).collect();
        count += run(|client| move_back(client, name.clone(), keys)).map_err(|cause| {
            error(format!("cannot send the dead calls of `{name}` again: {cause}"))
        })?;
    }
    Ok(count)
}

/// The id alone will not do, because someone else's message may have none.
type Key = (String, Arc<[u8]>);

fn key(message: &Message) -> Key {
    (message.id.clone(), Arc::clone(&message.body))
}

async fn move_back(
    client: Arc<Client>,
    name: String,
    mut keys: HashSet<Key>,
) -> Result<usize, String> {
    let mut browser = Browser::open(client, &name).await?;
    let (wanted, mut has_more) = (keys.len(), Ok(true));
    while !keys.is_empty() && has_more == Ok(true) {
        let choose = |message: &Message| match keys.remove(&key(message)) {
            true => Choice::Resend,
            false => Choice::Keep,
        };
        has_more = browser.take(choose).await;
    }
    has_more.and(browser.finish().await).map(|()| wanted - keys.len())
}

fn run<T: Send + 'static, F: Future<Output = Result<T, String>> + Send + 'static>(
    operation: impl FnOnce(Arc<Client>) -> F,
) -> Result<T, String> {
    let client = client::current()?;
    let (operation, lifecycle) = (operation(Arc::clone(&client)), client.lifecycle.clone());
    let result = client.wait_for(async move { lifecycle.before(Phase::Closed, operation).await });
    result.flatten().unwrap_or_else(|| Err("the guard was dropped".into()))
}
