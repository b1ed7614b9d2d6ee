//! The tests' broker, as seen without the library.

use std::path::PathBuf;
use std::process::Command;

use async_exec::durable::Broker;
use lapin::options::{BasicPublishOptions, ConfirmSelectOptions, QueueDeleteOptions};
use lapin::{BasicProperties, Channel, Connection, ConnectionProperties};

#[allow(unused_imports, reason = "each suite uses its own part")]
pub use crate::process::{again_as, alone, await_dead, passes, role, start, work_on};
use crate::support::eventually;

pub fn variable(name: &str) -> String {
    std::env::var(name).unwrap_or_else(|_| panic!("no {name}: run .ci/services.d/rabbitmq"))
}

pub fn file(name: &str) -> PathBuf {
    PathBuf::from(variable("RABBITMQ_TEST_DIR")).join(name)
}

pub fn broker() -> Broker {
    Broker::new(variable("AMQP_URL"))
}

/// `start`, `stop`, `kill`, or a command of `rabbitmqctl`.
pub fn control(args: &[&str]) -> String {
    let output = Command::new(file("control")).args(args).output().unwrap();
    assert!(output.status.success(), "{args:?}: {output:?}");
    String::from_utf8(output.stdout).unwrap()
}

/// A change to the whole broker, which is undone when this drops.
pub struct Override(Vec<String>);

impl Override {
    pub fn new(change: &[&str], undo: &[&str]) -> Self {
        control(change);
        Self(undo.iter().map(ToString::to_string).collect())
    }

    /// Keys of `rabbitmq.conf` that a channel reads as it opens.
    pub fn settings(settings: &[(&str, u32)]) -> Self {
        let pairs: Vec<_> = settings.iter().map(|(key, to)| format!("{{{key}, {to}}}")).collect();
        let change = format!(
            "persistent_term:put(earlier, application:get_all_env(rabbit)), \
             application:set_env([{{rabbit, [{}]}}]).",
            pairs.join(", ")
        );
        let undo = "application:set_env([{rabbit, persistent_term:get(earlier)}]).";
        Self::new(&["eval", &change], &["eval", undo])
    }
}

impl Drop for Override {
    fn drop(&mut self) {
        control(&self.0.iter().map(String::as_str).collect::<Vec<_>>());
    }
}

/// Sets a policy on all the queues of a function.
pub fn limit_deliveries(name: &str, limit: u32) {
    let (queues, policy) = (format!(r"\.{name}$"), format!(r#"{{"delivery-limit":{limit}}}"#));
    control(&["set_policy", name, &queues, &policy]);
}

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
