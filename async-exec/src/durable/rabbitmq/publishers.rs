//! Accepting messages from any thread, and passing each to the publisher of its queue.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use async_exec_runtime::integration::{Promise, lock};
use tokio::sync::mpsc;

use super::connection::Connection;
use super::endpoint::Endpoint;
use super::outgoing::{CopyError, OutgoingMessage, Waiter, WhenFull};
use super::publisher::Publisher;
use super::queue::Queue;
use super::watch::Watches;
use crate::durable::format::message::Message;
use crate::durable::session::{CounterGuard, Session};

type Sender = mpsc::UnboundedSender<OutgoingMessage>;

/// A copy on its way to the broker. Dropping this withdraws it, unless it has been sent.
pub struct PendingCopy(mpsc::UnboundedReceiver<Result<(), CopyError>>);

impl PendingCopy {
    /// After `Overdue`, it may be awaited again.
    pub async fn confirm(&mut self) -> Result<(), CopyError> {
        let result = self.0.recv().await;
        result.unwrap_or_else(|| Err(CopyError::Refused("the guard was dropped".into())))
    }
}

pub struct Publishers {
    pub connection: Arc<Connection>,
    pub watches: Watches,
    session: Arc<Session>,
    by_queue: Mutex<HashMap<Queue, HashMap<String, Sender>>>,
}

impl Publishers {
    pub fn new(session: Arc<Session>, endpoint: Arc<Endpoint>) -> Self {
        let connection = Arc::new(Connection::new(endpoint, "sending calls"));
        Self { connection, watches: Watches::default(), session, by_queue: Mutex::default() }
    }

    /// Sends a new call.
    pub fn call(&self, function: &str, message: Message, promise: Promise, memory: CounterGuard) {
        let waiter = Waiter::Caller(promise, self.session.unfinished.add(1));
        self.enqueue(function, Queue::Calls, message, waiter, Some(memory));
    }

    /// Sends a call that came from a queue.
    pub fn copy(
        &self,
        function: &str,
        to: Queue,
        message: Message,
        when_full: WhenFull,
    ) -> PendingCopy {
        let (results, pending) = mpsc::unbounded_channel();
        let waiter = Waiter::Copy { results, when_full, is_overdue: false };
        self.enqueue(function, to, message, waiter, None);
        PendingCopy(pending)
    }

    fn enqueue(
        &self,
        function: &str,
        to: Queue,
        message: Message,
        by: Waiter,
        memory: Option<CounterGuard>,
    ) {
        let (enqueued, waiter) = (Instant::now(), Some(by));
        let outgoing = OutgoingMessage { message, enqueued, sends: 0, waiter, _memory: memory };
        let mut by_queue = lock(&self.by_queue);
        let of_kind = by_queue.entry(to).or_default();
        if !of_kind.contains_key(function) {
            let (sender, messages) = mpsc::unbounded_channel();
            let publisher = Publisher::new(
                Arc::clone(&self.connection),
                self.watches.of(function, &self.session, &self.connection),
                to,
                self.session.settings.confirm_timeout,
            );
            self.session.runtime.spawn(publisher.run(messages, self.session.lifecycle.clone()));
            of_kind.insert(function.into(), sender);
        }
        let too_late = of_kind[function].send(outgoing).err();
        // Dropping a message fails its call, which may run a handler.
        drop(by_queue);
        drop(too_late);
    }
}
