//! What the first release left at the broker, written out here without the library.

use std::sync::LazyLock;

use async_exec::async_exec;
use async_exec::durable::{delivery, resend};
use lapin::BasicProperties;
use lapin::options::{ConfirmSelectOptions, QueueDeclareOptions};
use lapin::types::{AMQPValue, FieldTable};

use crate::server::{alone, await_dead, broker, start, with_channel, work_on};
use crate::support::Log;

static SEEN: LazyLock<Log<(String, u32)>> = LazyLock::new(Log::default);

#[async_exec(durable = "stored")]
fn stored() {
    let call = delivery().unwrap();
    SEEN.push((call.id().into(), call.attempt()));
}

fn text(text: &str) -> AMQPValue {
    AMQPValue::LongString(text.into())
}

fn table<const N: usize>(mut table: FieldTable, entries: [(&str, AMQPValue); N]) -> FieldTable {
    entries.into_iter().for_each(|(name, value)| _ = table.insert(name.into(), value));
    table
}

/// Declares a queue, and leaves in it a call that has had two attempts. Its id is `kind`.
fn store(kind: &str, arguments: FieldTable) {
    let queue = format!("async-exec.{kind}.stored");
    let common = [("x-queue-type", text("quorum")), ("x-overflow", text("reject-publish"))];
    let counts = ["async-exec-attempts", "async-exec-failures"];
    let mut headers = table(FieldTable::default(), counts.map(|n| (n, AMQPValue::LongLongInt(2))));
    if kind == "dead" {
        headers = table(headers, [("async-exec-reason", text("failed: no stock"))]);
    }
    let properties = BasicProperties::default().with_message_id(kind.into()).with_headers(headers);
    let body = format!(r#"{{"version":1,"id":"{kind}","call":"stored","args":{{}}}}"#);
    let confirm = with_channel(async |channel| {
        let durable = QueueDeclareOptions { durable: true, ..Default::default() };
        channel.queue_declare(queue.as_str().into(), durable, table(arguments, common)).await?;
        channel.confirm_select(ConfirmSelectOptions::default()).await?;
        let (options, body) = (Default::default(), body.as_bytes());
        channel.basic_publish("".into(), queue.into(), options, body, properties).await?.await
    });
    assert_eq!(confirm.unwrap(), lapin::Confirmation::Ack(None));
}

#[test]
#[ignore = "needs RabbitMQ"]
fn its_queues_open_and_its_calls_keep_their_past() {
    alone(|| {
        let limit = |n| table(FieldTable::default(), [("x-delivery-limit", AMQPValue::LongInt(n))]);
        store("dead", limit(i32::MAX));
        for kind in ["calls", "suspects"] {
            let dead_lettering = [
                ("x-dead-letter-strategy", text("at-least-once")),
                ("x-dead-letter-exchange", text("")),
                ("x-dead-letter-routing-key", text("async-exec.dead.stored")),
            ];
            store(kind, table(limit(20), dead_lettering));
        }

        let _started = start(broker());
        await_dead("stored", 1);
        let dead = await_dead("stored", 1);
        let past = (dead[0].id(), dead[0].attempts(), dead[0].reason());
        assert_eq!(past, ("dead", 2, "failed: no stock"));
        assert_eq!(resend(&dead).unwrap(), 1);
        work_on("stored");
        let mut seen = SEEN.await_len(3);
        seen.sort_unstable();
        assert_eq!(seen, [("calls".into(), 3), ("dead".into(), 1), ("suspects".into(), 3)]);
    });
}
