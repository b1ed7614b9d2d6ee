//! What went wrong with the broker, and whether trying again can help.

use std::fmt;
use std::io;

use lapin::protocol::{AMQPErrorKind, AMQPHardError, AMQPSoftError};
use lapin::uri::AMQPUri;

use crate::durable::error::{StoreError, StoreErrorKind};

/// As the broker's errors name it.
const DEFAULT_EXCHANGE: &str = "exchange 'amq.default'";

/// Its text names the broker, and has no full stop at its end.
#[derive(Clone, Debug)]
pub struct BrokerError {
    pub kind: BrokerErrorKind,
    text: String,
    source: Option<lapin::Error>,
}

/// An outage gives equal errors, which are logged once.
impl PartialEq for BrokerError {
    fn eq(&self, other: &Self) -> bool {
        (self.kind, &self.text) == (other.kind, &other.text)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum BrokerErrorKind {
    Transient,
    /// A login, a permission or a certificate is wrong, and stays so until someone changes it.
    Denied,
    /// A message was over the broker's `max_message_size`.
    TooLarge {
        limit: usize,
    },
}

impl BrokerError {
    pub fn transient(uri: &AMQPUri, cause: impl fmt::Display) -> Self {
        let text = format!("the broker at {}: {cause}", address(uri));
        Self { kind: BrokerErrorKind::Transient, text, source: None }
    }

    pub fn new(uri: &AMQPUri, error: &lapin::Error) -> Self {
        let source = Some(error.clone());
        let Some((kind, cure)) = classify(error) else {
            return Self { source, ..Self::transient(uri, error) };
        };
        let cause = error.to_string();
        let cause = format!("{}. {cure}", cause.trim_end_matches('.'));
        Self { kind, source, ..Self::transient(uri, cause) }
    }

    /// The reply's code alone would also match a queue whose node is down.
    pub fn is_missing_queue(&self) -> bool {
        self.text.contains("NOT_FOUND - no queue")
    }

    pub fn is_denied_publishing(&self) -> bool {
        self.kind == BrokerErrorKind::Denied && self.text.contains(DEFAULT_EXCHANGE)
    }
}

impl fmt::Display for BrokerError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl From<BrokerError> for StoreError {
    fn from(BrokerError { kind, text, source }: BrokerError) -> Self {
        let kind = match kind {
            BrokerErrorKind::Transient => StoreErrorKind::Transient,
            BrokerErrorKind::Denied | BrokerErrorKind::TooLarge { .. } => StoreErrorKind::Refused,
        };
        match source {
            Some(source) => Self::new(kind, text).with_source(source),
            None => Self::new(kind, text),
        }
    }
}

/// The broker as messages name it. The URI's own `Display` has the password.
pub fn address(uri: &AMQPUri) -> String {
    let (host, port) = (&uri.authority.host, uri.authority.port);
    let host = if host.contains(':') { format!("[{host}]") } else { host.clone() };
    let vhost = if uri.vhost == "/" { String::new() } else { format!("/{}", uri.vhost) };
    format!("{}://{host}:{port}{vhost}", uri.scheme)
}

/// The kind and the cure of an error that is not transient. One reply code serves many causes, so
/// RabbitMQ's text has to tell them apart.
fn classify(error: &lapin::Error) -> Option<(BrokerErrorKind, &'static str)> {
    let denied = |cure| Some((BrokerErrorKind::Denied, cure));
    let reply = match error.kind() {
        lapin::ErrorKind::ProtocolError(reply) => reply,
        // This is how TLS reports a certificate or a key that it does not accept.
        lapin::ErrorKind::IOError(error) if error.kind() == io::ErrorKind::InvalidData => {
            return denied(
                "Check the URL's host and port, the authority in `trust` or `cacertfile`, and the \
                 certificate in `identity` or `certfile`",
            );
        }
        _ => return None,
    };
    let text = reply.get_message().as_str();
    match reply.kind() {
        AMQPErrorKind::Soft(AMQPSoftError::ACCESSREFUSED) => denied(match () {
            () if text.contains("Login was refused") => "Check the URL's user name and password",
            () if text.contains(DEFAULT_EXCHANGE) => {
                "Give the user write permission on `amq.default`, which carries every call"
            }
            () => "Give the user configure and read permission on the queues `async-exec.*`",
        }),
        // A limit on connections has this code too, and passes by itself.
        AMQPErrorKind::Hard(AMQPHardError::NOTALLOWED)
            if text.contains("vhost") && !text.ends_with("is reached") =>
        {
            denied("Check the URL's virtual host, and that the user has permissions in it")
        }
        AMQPErrorKind::Soft(AMQPSoftError::PRECONDITIONFAILED) if text.contains("message size") => {
            let limit = text.rsplit_once("max size ")?.1.parse().ok()?;
            let cure = "Pass a key to the data instead, or raise the broker's `max_message_size`";
            Some((BrokerErrorKind::TooLarge { limit }, cure))
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use lapin::protocol::AMQPError;

    use super::*;

    fn kind(code: u16, text: &str) -> BrokerErrorKind {
        let reply = AMQPError::from_id(code, text.into()).unwrap();
        BrokerError::new(&AMQPUri::default(), &lapin::ErrorKind::ProtocolError(reply).into()).kind
    }

    #[test]
    fn what_may_pass_by_itself_is_transient() {
        let replies = [
            (320, "CONNECTION_FORCED - broker forced connection closure with reason 'shutdown'"),
            (406, "PRECONDITION_FAILED - inequivalent arg 'durable' for queue 'q' in vhost '/'"),
            (530, "NOT_ALLOWED - access to vhost '/' refused: connection limit (1) is reached"),
            (541, "INTERNAL_ERROR - access to vhost '/' refused for user 'u': vhost '/' is down"),
        ];
        for (code, text) in replies {
            assert_eq!(kind(code, text), BrokerErrorKind::Transient, "{text}");
        }
    }

    #[test]
    fn the_size_limit_is_read_from_both_of_the_brokers_texts() {
        for words in ["configured max size", "max size"] {
            let text = format!("PRECONDITION_FAILED - message size 9 is larger than {words} 8");
            assert_eq!(kind(406, &text), BrokerErrorKind::TooLarge { limit: 8 });
        }
    }
}
