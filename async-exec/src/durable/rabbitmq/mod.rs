//! RabbitMQ as a store. Each function has three queues.
//!
//! A call goes through `publishers` to the `publisher` of its queue. `receive` subscribes to that
//! queue, and each `delivery` runs as a job. `browser` looks into the queue of dead calls. `watch`
//! notices calls that the broker's policies remove.

mod browser;
mod channel;
mod connection;
mod delivery;
mod endpoint;
mod error;
mod outgoing;
mod prefetch;
mod properties;
mod publisher;
mod publishers;
mod queue;
mod readiness;
mod receive;
mod tally;
mod tls;
mod tls_options;
mod unacked;
mod watch;

use std::sync::Arc;

use async_exec_runtime::integration::Promise;
use futures::future::{BoxFuture, join3};

use self::channel::Channel;
use self::connection::Connection;
pub use self::endpoint::Endpoint;
pub use self::error::address;
use self::publishers::Publishers;
use self::queue::Queue;
use super::backend::{Backend, Backlog, NewCall, Reply};
use super::format::message::Message;
use super::session::{Counter, CounterGuard, Session};
use super::work::Consumer;

pub struct RabbitMq {
    session: Arc<Session>,
    publishers: Publishers,
    /// The connection for taking calls. The broker blocks the one that publishes when it is short
    /// of memory or disk, and acknowledgements must still get through.
    consuming: Arc<Connection>,
    /// The connection that `readiness` puts at risk. It holds no calls.
    checking: Arc<Connection>,
    /// The memory of deliveries that wait for the broker to take their copy.
    stalled_bytes: Counter,
}

impl RabbitMq {
    pub fn new(session: Arc<Session>, endpoint: &Arc<Endpoint>) -> Self {
        Self {
            publishers: Publishers::new(Arc::clone(&session), Arc::clone(endpoint)),
            consuming: Arc::new(Connection::new(Arc::clone(endpoint), "taking calls")),
            checking: Arc::new(Connection::new(Arc::clone(endpoint), "checking queues")),
            stalled_bytes: Counter::default(),
            session,
        }
    }

    /// Whether stalled calls leave room for more.
    fn has_memory(&self) -> bool {
        self.stalled_bytes.sum() < self.session.settings.max_pending_bytes
    }
}

impl Backend for RabbitMq {
    fn send(&self, call: NewCall, promise: Promise, memory: CounterGuard) {
        let message = Message::new(call.id, call.envelope.into());
        self.publishers.call(call.function, message, promise, memory);
    }

    fn work(self: Arc<Self>, consumer: Arc<Consumer>) {
        receive::begin(self, consumer);
    }

    fn dead_calls(self: Arc<Self>, function: String, limit: usize) -> Reply<Vec<Message>> {
        Box::pin(browser::list(self, function, limit))
    }

    fn resend(self: Arc<Self>, function: String, calls: Vec<Message>) -> Reply<usize> {
        Box::pin(browser::resend(self, function, calls))
    }

    fn backlog(self: Arc<Self>, name: &'static str) -> Reply<Backlog> {
        // Asking for a queue that is not there would be an error in the broker's log each time.
        let count = move |channel: Channel| async move {
            let len = async |queue: Queue| {
                queue.declare(&channel, name).await.map(|counts| i64::from(counts.waiting))
            };
            let waiting = Some(len(Queue::Calls).await? + len(Queue::Suspects).await?);
            let dead = Some(len(Queue::Dead).await?);
            Ok(Backlog { name, waiting, dead, ..Backlog::default() })
        };
        Box::pin(async move { Ok(self.consuming.open(count).await?) })
    }

    fn close(self: Arc<Self>) -> BoxFuture<'static, ()> {
        Box::pin(async move {
            join3(
                self.consuming.close(),
                self.checking.close(),
                self.publishers.connection.close(),
            )
            .await;
        })
    }
}
