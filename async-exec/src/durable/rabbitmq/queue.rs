//! The three queues of a function. The broker refuses a queue that is declared again with other
//! arguments, so these never change.

use lapin::options::QueueDeclareOptions;
use lapin::types::{AMQPValue, FieldTable, ShortString};

use super::channel::Channel;

/// Workers set a call aside long before this. It is for one that no worker lives to look at.
const DELIVERY_LIMIT: i32 = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Queue {
    Calls,
    /// Calls that were lost with their worker, and may be what killed it.
    Suspects,
    Dead,
}

#[derive(Clone, Copy)]
pub struct Counts {
    /// The calls that no worker holds.
    pub waiting: u32,
    pub workers: u32,
}

impl Counts {
    fn of(queue: &lapin::Queue) -> Self {
        Self { waiting: queue.message_count(), workers: queue.consumer_count() }
    }
}

impl Queue {
    /// `function` is a name that the attribute would accept.
    pub fn name(self, function: &str) -> ShortString {
        let kind = match self {
            Self::Calls => "calls",
            Self::Suspects => "suspects",
            Self::Dead => "dead",
        };
        format!("async-exec.{kind}.{function}").into()
    }

    /// Declares it, and the queue that the broker may move its calls to.
    pub async fn declare(self, channel: &Channel, function: &str) -> lapin::Result<Counts> {
        let options = QueueDeclareOptions { durable: true, ..QueueDeclareOptions::default() };
        let declare = |queue: Self| {
            channel.queue_declare(queue.name(function), options, queue.arguments(function))
        };
        if self != Self::Dead {
            declare(Self::Dead).await?;
        }
        Ok(Counts::of(&declare(self).await?))
    }

    /// The queue must exist.
    pub async fn counts(self, channel: &Channel, function: &str) -> lapin::Result<Counts> {
        let options = QueueDeclareOptions { passive: true, ..QueueDeclareOptions::default() };
        let queue = channel.queue_declare(self.name(function), options, FieldTable::default());
        Ok(Counts::of(&queue.await?))
    }

    fn arguments(self, function: &str) -> FieldTable {
        let text = |text: &str| AMQPValue::LongString(text.into());
        let mut arguments = FieldTable::default();
        let mut set = |name: &str, value| _ = arguments.insert(name.into(), value);
        set("x-queue-type", text("quorum"));
        set("x-overflow", text("reject-publish"));
        if self == Self::Dead {
            // Newer brokers have a limit by default, past which they would delete the call.
            set("x-delivery-limit", AMQPValue::LongInt(i32::MAX));
        } else {
            set("x-delivery-limit", AMQPValue::LongInt(DELIVERY_LIMIT));
            set("x-dead-letter-strategy", text("at-least-once"));
            set("x-dead-letter-exchange", text(""));
            set("x-dead-letter-routing-key", text(Self::Dead.name(function).as_str()));
        }
        arguments
    }
}
