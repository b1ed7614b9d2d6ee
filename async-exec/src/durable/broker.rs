//! Telling the library where the broker is.

use std::fmt;
use std::time::Duration;

use async_exec_runtime::Error;
use async_exec_runtime::integration::error;
use lapin::tcp::{OwnedIdentity, OwnedTLSConfig};
use lapin::uri::{AMQPScheme, AMQPUri};

use super::client::{self, Settings};

const MIB: usize = 1 << 20;

/// From room for an envelope with the longest name, to what RabbitMQ 4 accepts by default.
const MESSAGE_LIMITS: std::ops::RangeInclusive<usize> = 1024..=16 * MIB;

/// With the broker's own 60, a dead connection would be noticed after its calls had timed out.
const HEARTBEAT_SECONDS: u16 = 10;

/// The RabbitMQ broker that keeps this process's durable calls.
///
/// Install it before [`start`](crate::start). It connects on first need, and again whenever the
/// connection is lost. The URL's password appears in no log, error or `Debug` output.
///
/// ```
/// use async_exec::durable::Broker;
/// use std::time::Duration;
///
/// Broker::new("amqps://shop:secret@mq.example.com/orders")
///     .confirm_timeout(Duration::from_secs(10))
///     .install()?;
/// # Ok::<(), async_exec::Error>(())
/// ```
#[derive(Clone)]
#[must_use = "a broker is used only after `install`"]
pub struct Broker {
    uri: Result<AMQPUri, String>,
    tls: OwnedTLSConfig,
    confirm_timeout: Duration,
    max_message_bytes: usize,
    max_pending_bytes: usize,
}

impl Broker {
    /// Takes `amqp://user:password@host:port/vhost`, or `amqps://…` for TLS. With no `vhost`, or an
    /// empty one, it is `/`.
    pub fn new(url: impl AsRef<str>) -> Self {
        Self {
            uri: parse(url.as_ref()),
            tls: OwnedTLSConfig::default(),
            confirm_timeout: Duration::from_secs(30),
            max_message_bytes: MIB,
            max_pending_bytes: 64 * MIB,
        }
    }

    /// Trusts the certificate authorities in this PEM text, besides any that the system has.
    pub fn trust(mut self, pem: impl Into<String>) -> Self {
        let earlier = self.tls.cert_chain.take().unwrap_or_default();
        self.tls.cert_chain = Some(earlier + "\n" + &pem.into());
        self
    }

    /// Shows the broker this certificate chain. It and its unencrypted key are PEM text.
    pub fn identity(mut self, certificates: impl Into<String>, key: impl Into<String>) -> Self {
        let (pem, key) = (certificates.into().into_bytes(), key.into().into_bytes());
        self.tls.identity = Some(OwnedIdentity::PKCS8 { pem, key });
        self
    }

    /// How long a call waits for the broker's confirm, through any outage, before it fails as
    /// [`TimedOut`](crate::ErrorKind::TimedOut). The default is 30 seconds.
    pub fn confirm_timeout(self, d: Duration) -> Self {
        Self { confirm_timeout: d, ..self }
    }

    /// A call whose message is larger is [`Rejected`](crate::ErrorKind::Rejected). The default is
    /// 1 MiB, and it may be from 1 KiB to 16 MiB.
    pub fn max_message_bytes(self, n: usize) -> Self {
        Self { max_message_bytes: n, ..self }
    }

    /// The memory for calls that wait for their confirm. Each takes its message's size and 512
    /// bytes, and one that does not fit is [`Rejected`](crate::ErrorKind::Rejected). The default is
    /// 64 MiB. A worker may use as much again for calls that a blocked broker cannot move yet.
    pub fn max_pending_bytes(self, n: usize) -> Self {
        Self { max_pending_bytes: n, ..self }
    }

    /// Makes this the process's broker. It does not connect yet.
    ///
    /// # Errors
    ///
    /// If the URL or a setting is wrong, or another broker is in use and the guard has not dropped.
    pub fn install(self) -> Result<(), Error> {
        self.check().and_then(client::install).map_err(error)
    }

    fn check(self) -> Result<Settings, String> {
        let Self { uri, tls, confirm_timeout, max_message_bytes, max_pending_bytes } = self;
        let mut uri = uri.map_err(|cause| {
            format!(
                "the broker's URL is wrong: {cause}. Write `amqp://user:password@host:port/vhost`, \
                 with `/`, `?`, `#` and `@` in any part percent-encoded"
            )
        })?;
        uri.query.heartbeat.get_or_insert(HEARTBEAT_SECONDS);
        if uri.scheme == AMQPScheme::AMQP && tls != OwnedTLSConfig::default() {
            return Err("the broker has certificates, but its URL asks for no TLS. Begin it with \
                        `amqps://`"
                .into());
        }
        if tls.cert_chain.as_ref().is_some_and(|pem| !pem.contains("-----BEGIN CERTIFICATE-----")) {
            return Err("`trust` was given no certificate. Pass the text of a PEM file".into());
        }
        if confirm_timeout.is_zero() {
            return Err(
                "`confirm_timeout` is zero, so every call would fail. Make it longer".into()
            );
        }
        if !MESSAGE_LIMITS.contains(&max_message_bytes) {
            return Err(format!(
                "`max_message_bytes` is {max_message_bytes}. Choose from 1 KiB to 16 MiB"
            ));
        }
        let largest = max_message_bytes + client::CALL_OVERHEAD;
        if max_pending_bytes < largest {
            return Err(format!(
                "`max_pending_bytes` is {max_pending_bytes}, too little for one call of \
                 `max_message_bytes`. Make it at least {largest}"
            ));
        }
        Ok(Settings { uri, tls, confirm_timeout, max_message_bytes, max_pending_bytes })
    }
}

fn parse(url: &str) -> Result<AMQPUri, String> {
    let Some((_, rest)) = url.split_once("://") else {
        return Err("it has no `://`".into());
    };
    // A password with a `/` would be read as a port and a virtual host, which messages show.
    if rest.split_once(['/', '?', '#']).is_some_and(|(_, path)| path.contains('@')) {
        return Err("it has an `@` after the host".into());
    }
    let mut uri: AMQPUri = url.parse()?;
    // AMQP reads `amqp://host/` as a virtual host with an empty name, which no one means.
    if uri.vhost.is_empty() {
        uri.vhost = "/".into();
    }
    Ok(uri)
}

impl fmt::Debug for Broker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Broker")
            .field("address", &self.uri.as_ref().map(client::address).ok())
            .field("confirm_timeout", &self.confirm_timeout)
            .field("max_message_bytes", &self.max_message_bytes)
            .field("max_pending_bytes", &self.max_pending_bytes)
            .finish_non_exhaustive()
    }
}
