//! Making sure that a queue runs, before anything is taken from it.
//!
//! The broker records a quorum queue before it starts it, and meanwhile tells all others who declare
//! it that it exists. Taking from a queue that does not run closes the whole connection, and every
//! call that the connection holds is delivered again. So a connection that holds none tries first.

use lapin::options::{BasicCancelOptions, BasicConsumeOptions, BasicQosOptions};
use lapin::types::{AMQPValue, FieldTable, ShortString};
use tokio::time::{Duration, Instant, sleep};

use super::RabbitMq;
use super::channel::Channel;
use super::error::{BrokerError, BrokerErrorKind};
use super::queue::Queue;
use crate::durable::session::backoff;

/// The broker gives a new queue about this long to start.
const START_TIMEOUT: Duration = Duration::from_secs(7);

/// The queue must exist. `channel` is the one that will take from it.
pub async fn await_running(
    broker: &RabbitMq,
    channel: &Channel,
    queue: Queue,
    function: &str,
) -> Result<(), BrokerError> {
    let (began, mut failures) = (Instant::now(), 0);
    loop {
        // The broker gives zeros for a queue that does not answer, so only those prove nothing.
        let counts = broker.consuming.request(queue.counts(channel, function)).await?;
        if counts.waiting > 0 || counts.workers > 0 {
            return Ok(());
        }
        let subscribe = |trial| subscribe_briefly(trial, queue.name(function));
        match broker.checking.open(|trial| trial.uninterrupted(subscribe)).await {
            Err(error)
                if error.kind == BrokerErrorKind::Transient && began.elapsed() < START_TIMEOUT =>
            {
                failures += 1;
                sleep(backoff(failures)).await;
            }
            result => return result,
        }
    }
}

/// With no credit, the subscription is sent nothing. A broker that ignores `x-credit` may send it
/// one call that has just arrived, and then takes that back.
async fn subscribe_briefly(channel: Channel, queue: ShortString) -> lapin::Result<()> {
    let (mut credit, mut arguments) = (FieldTable::default(), FieldTable::default());
    credit.insert("credit".into(), AMQPValue::LongLongInt(0));
    credit.insert("drain".into(), AMQPValue::Boolean(false));
    arguments.insert("x-credit".into(), AMQPValue::FieldTable(credit));
    channel.basic_qos(1, BasicQosOptions { global: false }).await?;
    let options = BasicConsumeOptions::default();
    let subscription = channel.basic_consume(queue, "".into(), options, arguments).await?;
    // The broker confirms a subscription before it asks the queue, so only this reply is proof.
    channel.basic_cancel(subscription.tag(), BasicCancelOptions::default()).await
}
