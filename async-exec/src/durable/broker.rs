//! Telling the library where the broker is.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use async_exec_runtime::Error;
use async_exec_runtime::integration::{Offloaded, error, log};

#[cfg(feature = "postgres")]
use super::database::postgres;
#[cfg(feature = "sqlite")]
use super::database::sqlite;
use super::format::trace::TraceContext;
use super::installed;
use super::session::{CALL_OVERHEAD, DEFAULT_MAX_MESSAGE_BYTES, Settings};
use super::target::Target;

const MIB: usize = 1 << 20;

/// From room for an envelope with the longest name, to what RabbitMQ 4 accepts by default.
const MESSAGE_LIMITS: std::ops::RangeInclusive<usize> = 1024..=16 * MIB;

/// Below this, an ordinary pause of a process would cost it its calls.
const MIN_LEASE: Duration = Duration::from_secs(1);

/// Where this process's durable calls are kept: in SQLite, PostgreSQL or RabbitMQ.
///
/// Install it before [`start`](crate::start). It connects when it is needed, and again whenever the
/// connection is lost. The URL's password appears in no log, error or `Debug` output.
///
/// ```no_run
/// use async_exec::durable::Broker;
/// use std::time::Duration;
///
/// Broker::new("postgres://shop:secret@db.example.com/shop?sslmode=require")
///     .confirm_timeout(Duration::from_secs(10))
///     .install()?;
/// # Ok::<(), async_exec::Error>(())
/// ```
#[derive(Clone)]
#[must_use = "a broker is used only after `install`"]
pub struct Broker {
    url: String,
    authorities: Vec<String>,
    identity: Option<(String, String)>,
    settings: Settings,
}

impl Broker {
    /// Takes one of these URLs, each of which needs its feature.
    ///
    /// | URL | feature | note |
    /// | --- | --- | --- |
    /// | `sqlite:PATH` | `sqlite` | the file is created if need be |
    /// | `postgres://user:password@host:port/database` | `postgres` | as for `psql` and `sqlx`, with variables such as `PGHOST`. Add `?sslmode=verify-full` for verified TLS |
    /// | `amqp://user:password@host:port/vhost` | `rabbitmq` | `amqps://…` is for TLS. With no `vhost`, or an empty one, it is `/` |
    pub fn new(url: impl AsRef<str>) -> Self {
        const DAY: Duration = Duration::from_secs(24 * 3600);
        let settings = Settings {
            confirm_timeout: Duration::from_secs(30),
            max_message_bytes: DEFAULT_MAX_MESSAGE_BYTES,
            max_pending_bytes: 64 * MIB,
            lease: Duration::from_secs(15),
            keep_succeeded: DAY,
            keep_dead: 30 * DAY,
            trace_context: None,
        };
        Self { url: url.as_ref().into(), authorities: Vec::new(), identity: None, settings }
    }

    /// Trusts the certificate authorities in this PEM text, besides any that the system has. On
    /// PostgreSQL it may also be the server's own self-signed certificate.
    pub fn trust(mut self, pem: impl Into<String>) -> Self {
        self.authorities.push(pem.into());
        self
    }

    /// Shows the broker this certificate chain. It and its unencrypted key are PEM text.
    pub fn identity(self, certificates: impl Into<String>, key: impl Into<String>) -> Self {
        Self { identity: Some((certificates.into(), key.into())), ..self }
    }

    /// How long a call waits for the broker's confirm, through any outage, before it fails as
    /// [`TimedOut`](crate::ErrorKind::TimedOut). The default is 30 seconds.
    pub fn confirm_timeout(mut self, d: Duration) -> Self {
        self.settings.confirm_timeout = d;
        self
    }

    /// A call whose message is larger is [`Rejected`](crate::ErrorKind::Rejected). The default is
    /// 1 MiB, and it may be from 1 KiB to 16 MiB.
    pub fn max_message_bytes(mut self, n: usize) -> Self {
        self.settings.max_message_bytes = n;
        self
    }

    /// The memory for calls that wait for their confirm. Each takes its message's size and 512
    /// bytes, and one that does not fit is [`Rejected`](crate::ErrorKind::Rejected). The default is
    /// 64 MiB. A worker stops taking calls from a database once those that it holds fill half of
    /// this. On RabbitMQ it may use as much again for calls that a blocked broker cannot move yet.
    pub fn max_pending_bytes(mut self, n: usize) -> Self {
        self.settings.max_pending_bytes = n;
        self
    }

    /// How long a database waits for a silent worker before it hands that worker's calls to
    /// others. The default is 15 seconds, and the least is one. A worker renews its leases while it
    /// lives, so this does not limit how long a body may run. RabbitMQ ignores it.
    pub fn lease(mut self, d: Duration) -> Self {
        self.settings.lease = d;
        self
    }

    /// How long a database keeps the [`status`](super::status) of a call that has succeeded in this
    /// process. The default is a day. RabbitMQ keeps none.
    pub fn keep_succeeded(mut self, d: Duration) -> Self {
        self.settings.keep_succeeded = d;
        self
    }

    /// How long a database keeps a call that has died in this process. The default is 30 days.
    /// RabbitMQ keeps it until it is sent again.
    pub fn keep_dead(mut self, d: Duration) -> Self {
        self.settings.keep_dead = d;
        self
    }

    /// Stores what `hook` gives with each call, for [`Delivery::trace_context`]. The hook runs on
    /// the caller's thread, inside the caller's span. If it panics, the call has no context.
    ///
    /// [`Delivery::trace_context`]: super::Delivery::trace_context
    pub fn trace_context(
        mut self,
        hook: impl Fn() -> Option<TraceContext> + Send + Sync + 'static,
    ) -> Self {
        let hook = Offloaded::new(hook);
        self.settings.trace_context = Some(Arc::new(move || (*hook)()));
        self
    }

    /// The SQL that creates the library's tables, or brings those of an earlier release up to date,
    /// for those who would rather run it themselves. Running it twice does no harm. It is `None`
    /// unless the URL is that of a database.
    pub fn schema(&self) -> Option<&'static str> {
        Some(self.target().ok()?.0.driver()?.schema())
    }

    /// Makes this the process's broker. It does not connect to a server yet. A SQLite file gets its
    /// tables now, before a transaction of yours can hold its lock.
    ///
    /// # Errors
    ///
    /// If the URL or a setting is wrong, or another broker is in use and the guard has not dropped.
    pub fn install(self) -> Result<(), Error> {
        let (target, warnings) = self.target().map_err(error)?;
        self.check().map_err(error)?;
        for warning in warnings {
            log::warn(&warning);
        }
        installed::install(target, self.settings).map_err(error)
    }

    /// Gives the warnings about the URL too. No error quotes the URL, because a mistyped one may
    /// have its password anywhere.
    fn target(&self) -> Result<(Target, Vec<String>), String> {
        let Self { url, authorities, identity, .. } = self;
        let scheme = url.split_once(':').map_or("", |(scheme, _)| scheme).to_ascii_lowercase();
        let feature = match &*scheme {
            "sqlite" => "sqlite",
            "postgres" | "postgresql" => "postgres",
            "amqp" | "amqps" => "rabbitmq",
            _ => {
                let cause = if url.contains("://") { "an unknown scheme" } else { "no `://`" };
                return Err(format!(
                    "the broker's URL is wrong: it has {cause}. Begin it with `sqlite:`, \
                     `postgres://`, `amqp://` or `amqps://`"
                ));
            }
        };
        match feature {
            "sqlite" if !authorities.is_empty() || identity.is_some() => {
                Err("the broker has certificates, but SQLite uses no TLS. Remove them".into())
            }
            #[cfg(feature = "sqlite")]
            "sqlite" => sqlite::Endpoint::new(&url["sqlite:".len()..]).map(|endpoint| {
                let warnings = endpoint.warnings.clone();
                (Target::Database(Arc::new(sqlite::Sqlite::new(endpoint))), warnings)
            }),
            #[cfg(feature = "postgres")]
            "postgres" => {
                postgres::Endpoint::new(url, authorities, identity.as_ref()).map(|endpoint| {
                    let warnings = endpoint.warnings.clone();
                    (Target::Database(Arc::new(postgres::Postgres::new(endpoint))), warnings)
                })
            }
            #[cfg(feature = "rabbitmq")]
            "rabbitmq" => super::rabbitmq::Endpoint::new(url, authorities, identity.as_ref()).map(
                |endpoint| {
                    let warnings = endpoint.warnings.clone();
                    (Target::RabbitMq(Arc::new(endpoint)), warnings)
                },
            ),
            _ => Err(format!(
                "the broker's URL begins with `{scheme}:`. Turn on the feature `{feature}` of \
                 `async-exec`"
            )),
        }
    }

    fn check(&self) -> Result<(), String> {
        let Settings { confirm_timeout, max_message_bytes, max_pending_bytes, lease, .. } =
            self.settings;
        if lease < MIN_LEASE {
            return Err(format!("`lease` is {lease:?}. Make it at least {MIN_LEASE:?}"));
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
        let largest = max_message_bytes + CALL_OVERHEAD;
        if max_pending_bytes < largest {
            return Err(format!(
                "`max_pending_bytes` is {max_pending_bytes}, too little for one call of \
                 `max_message_bytes`. Make it at least {largest}"
            ));
        }
        Ok(())
    }
}

impl fmt::Debug for Broker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Broker")
            .field("address", &self.target().ok().map(|(target, _)| target.address()))
            .field("confirm_timeout", &self.settings.confirm_timeout)
            .field("max_message_bytes", &self.settings.max_message_bytes)
            .field("max_pending_bytes", &self.settings.max_pending_bytes)
            .finish_non_exhaustive()
    }
}
