//! The queues of the tests' broker, as seen through a client of our own.

use lapin::options::{BasicPublishOptions, ConfirmSelectOptions, QueueDeleteOptions};
use lapin::{BasicProperties, Channel, Connection, ConnectionProperties};

use super::variable;
use crate::support::eventually;

pub fn with_channel<T>(f: impl AsyncFnOnce(&Channel) -> lapin::Result<T>) -> lapin::Result<T> {
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        let url = variable("AMQP_URL");
        let connection = Connection::connect(&url, ConnectionProperties::default()).await?;
        let channel = connection.create_channel().await?;
        let result = f(&channel).await;
        drop(connection.close(200, "OK".into()).await);
        result
    })
}

/// The calls that no worker holds, and the workers that have subscribed. `None` with no queue.
pub fn queue(kind: &str, name: &str) -> Option<(u32, u32)> {
    let options = lapin::options::QueueDeclareOptions { passive: true, ..Default::default() };
    let name = format!("async-exec.{kind}.{name}").into();
    let queue = with_channel(async |c| c.queue_declare(name, options, Default::default()).await);
    queue.ok().map(|queue| (queue.message_count(), queue.consumer_count()))
}

#[track_caller]
pub fn await_calls(name: &str, waiting: u32, workers: u32) {
    let what = format!("`{name}` has {waiting} calls waiting and {workers} workers");
    eventually(&what, || queue("calls", name) == Some((waiting, workers)));
}

/// Puts bytes in a queue that exists.
pub fn publish(name: &str, body: &[u8]) {
    publish_to("calls", name, body);
}

pub fn publish_to(kind: &str, name: &str, body: &[u8]) {
    let confirm = with_channel(async |channel| {
        channel.confirm_select(ConfirmSelectOptions::default()).await?;
        let queue = format!("async-exec.{kind}.{name}").into();
        let options = BasicPublishOptions { mandatory: true, immediate: false };
        channel
            .basic_publish("".into(), queue, options, body, BasicProperties::default())
            .await?
            .await
    });
    assert_eq!(confirm.unwrap(), lapin::Confirmation::Ack(None));
}

pub fn delete_calls(name: &str) {
    let queue = format!("async-exec.calls.{name}").into();
    with_channel(async |c| c.queue_delete(queue, QueueDeleteOptions::default()).await).unwrap();
}

/// Declares a function's queue as no quorum queue.
pub fn declare_wrongly(name: &str) {
    let queue = format!("async-exec.calls.{name}").into();
    with_channel(async |c| c.queue_declare(queue, Default::default(), Default::default()).await)
        .unwrap();
}

/// Takes a call and drops the connection, as a worker that dies before it can look at it.
pub fn lose_a_delivery(kind: &str, name: &str) -> bool {
    let queue = format!("async-exec.{kind}.{name}").into();
    with_channel(async |c| c.basic_get(queue, Default::default()).await).unwrap().is_some()
}
