//! Listing dead calls, and sending them again.

use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;

use async_exec_runtime::Error;
use async_exec_runtime::integration::error;
use lapin::options::{BasicAckOptions, BasicGetOptions};
use lapin::{Acker, Channel};

use super::client::{self, Client, Phase};
use super::format::message::Message;
use super::format::queue::Queue;
use super::function;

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
/// where they are.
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
/// If the broker cannot be reached, or neither it nor this program knows the name.
pub fn dead_calls(name: &str, limit: usize) -> Result<Vec<DeadCall>, Error> {
    let owned = name.to_owned();
    let list = |client| async move {
        let browser = Browser::begin(client, &owned).await?;
        let mut calls = Vec::new();
        while calls.len() < limit
            && let Some((message, _)) = browser.next().await?
        {
            calls.push(DeadCall { name: owned.clone(), message });
        }
        browser.end().await?;
        Ok(calls)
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
/// If the broker cannot be reached. Some calls may have moved by then, and none is lost.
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
    let browser = Browser::begin(Arc::clone(&client), &name).await?;
    let wanted = keys.len();
    while !keys.is_empty()
        && let Some((message, acker)) = browser.next().await?
    {
        if keys.remove(&key(&message)) {
            client
                .publishers
                .forward(&name, Queue::Calls, Message::new(message.id, message.body))
                .await?;
            client.consuming.request(acker.ack(BasicAckOptions::default())).await?;
        }
    }
    browser.end().await?;
    Ok(wanted - keys.len())
}

fn run<T: Send + 'static, F: Future<Output = Result<T, String>> + Send + 'static>(
    operation: impl FnOnce(Arc<Client>) -> F,
) -> Result<T, String> {
    let client = client::current()?;
    let (operation, lifecycle) = (operation(Arc::clone(&client)), client.lifecycle.clone());
    let result = client.wait_for(async move { lifecycle.before(Phase::Closed, operation).await });
    result.flatten().unwrap_or_else(|| Err("the guard was dropped".into()))
}

/// AMQP cannot look into a queue. So this takes its messages, and closing gives them back.
struct Browser {
    client: Arc<Client>,
    name: String,
    channel: Channel,
}

impl Browser {
    async fn begin(client: Arc<Client>, name: &str) -> Result<Self, String> {
        if name.len() > 200 || !name.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err("no function can have that name. Give the value of its `durable`".into());
        }
        let is_known = function::all().iter().any(|function| function.name == name);
        let prepare = |channel| async move {
            // A mistyped name must not leave a queue behind, nor pass for one with no dead calls.
            match is_known {
                true => Queue::Dead.declare(&channel, name).await?,
                false => Queue::Dead.len(&channel, name).await?,
            };
            Ok(channel)
        };
        let channel = client.consuming.open(prepare).await?;
        Ok(Self { client, name: name.into(), channel })
    }

    /// The queue's length is no bound: it lags behind what an earlier browser gave back.
    async fn next(&self) -> Result<Option<(Message, Acker)>, String> {
        let get = self.channel.basic_get(Queue::Dead.name(&self.name), BasicGetOptions::default());
        let got = self.client.consuming.request(get).await?.map(|got| got.delivery);
        Ok(got.map(|got| (Message::read(&got.properties, got.data), got.acker)))
    }

    async fn end(self) -> Result<(), String> {
        self.client.consuming.request(self.channel.close(200, "OK".into())).await
    }
}
