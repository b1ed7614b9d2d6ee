//! The AMQP properties of a message, which carry the call's past from queue to queue. They are
//! stored, so they can only be added to.

use std::sync::Arc;

use lapin::BasicProperties;
use lapin::types::{AMQPValue, FieldTable, ShortString};

use crate::durable::format::message::{Message, shorten};

const ATTEMPTS: &str = "async-exec-attempts";
const FAILURES: &str = "async-exec-failures";
const REASON: &str = "async-exec-reason";
/// Why the broker moved a message to the queue of dead calls.
const DEATH_REASON: &str = "x-first-death-reason";
const PERSISTENT: u8 = 2;

impl Message {
    pub fn new(id: String, body: Arc<[u8]>) -> Self {
        Self { id, body, attempts: 0, failures: 0, reason: None }
    }

    pub fn read(properties: &BasicProperties, body: Vec<u8>) -> Self {
        let id = properties.message_id().as_ref().map(ToString::to_string).unwrap_or_default();
        let by_broker = || {
            let cause = text(properties, DEATH_REASON)?;
            Some(format!("the broker gave it up, for the reason `{cause}`"))
        };
        Self {
            id,
            body: body.into(),
            attempts: number(properties, ATTEMPTS),
            failures: number(properties, FAILURES),
            reason: text(properties, REASON).or_else(by_broker),
        }
    }

    pub fn properties(&self) -> BasicProperties {
        let mut properties = BasicProperties::default()
            .with_delivery_mode(PERSISTENT)
            .with_content_type("application/json".into());
        if let Ok(id) = ShortString::try_new(&*self.id) {
            properties = properties.with_message_id(id);
        }
        if self.attempts == 0 && self.reason.is_none() {
            return properties;
        }
        let mut headers = FieldTable::default();
        headers.insert(ATTEMPTS.into(), AMQPValue::LongLongInt(self.attempts.into()));
        headers.insert(FAILURES.into(), AMQPValue::LongLongInt(self.failures.into()));
        if let Some(reason) = &self.reason {
            headers.insert(REASON.into(), AMQPValue::LongString(shorten(reason).into()));
        }
        properties.with_headers(headers)
    }
}

/// How often this queue has delivered the message without getting an answer.
///
/// From RabbitMQ 4.3, only `x-acquired-count` includes deliveries that ran past `consumer_timeout`.
pub fn redeliveries(properties: &BasicProperties) -> u32 {
    number(properties, "x-delivery-count").max(number(properties, "x-acquired-count"))
}

/// The keys of the policy by which the broker took this dead call from its queue, if one did.
pub fn removing_policy(properties: &BasicProperties) -> Option<&'static str> {
    match text(properties, DEATH_REASON)?.as_str() {
        "maxlen" => Some("`max-length` or `max-length-bytes` with `drop-head`"),
        "expired" => Some("`message-ttl`"),
        _ => None,
    }
}

fn header<'a>(properties: &'a BasicProperties, name: &str) -> Option<&'a AMQPValue> {
    properties.headers().as_ref()?.inner().get(name)
}

fn number(properties: &BasicProperties, name: &str) -> u32 {
    match header(properties, name) {
        Some(&AMQPValue::LongLongInt(number)) => number.try_into().unwrap_or(0),
        Some(&AMQPValue::LongInt(number)) => number.try_into().unwrap_or(0),
        _ => 0,
    }
}

fn text(properties: &BasicProperties, name: &str) -> Option<String> {
    let text = header(properties, name)?.as_long_string()?;
    Some(String::from_utf8_lossy(text.as_bytes()).into_owned())
}
