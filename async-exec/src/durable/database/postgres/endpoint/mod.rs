//! Where PostgreSQL is, and connecting to it.

mod tls;

use std::error::Error as _;
use std::time::Duration;

use futures::stream::BoxStream;
use tokio::task::spawn_blocking;
use tokio::time::timeout;
use tokio_postgres::config::{Host, SslMode};
use tokio_postgres::{AsyncMessage, Client, Config};

use self::tls::Tls;
use super::error::with_source;
use crate::durable::error::{StoreError, StoreErrorKind};
use crate::trust::Trust;

const TIMEOUT: Duration = Duration::from_secs(10);

/// A new connection.
pub struct Connected {
    pub client: Client,
    /// Polling it drives the connection.
    pub messages: BoxStream<'static, Result<AsyncMessage, tokio_postgres::Error>>,
    /// The database's, such as `UTF8`.
    #[allow(dead_code)]
    pub encoding: String,
    #[allow(dead_code)]
    pub canceller: Canceller,
}

/// Asks the server to stop what one connection is running.
#[allow(dead_code)]
pub struct Canceller(tokio_postgres::CancelToken, tokio_postgres_rustls::MakeRustlsConnect);

impl Canceller {
    /// It takes a bounded time, and may have no effect.
    #[allow(dead_code)]
    pub async fn cancel(self) {
        drop(timeout(TIMEOUT, self.0.cancel_query(self.1)).await);
    }
}

/// It has no `Debug`, because it holds secrets.
pub struct Endpoint {
    config: Config,
    tls: Tls,
    pub address: String,
}

impl Endpoint {
    /// The authorities, and the identity's certificates and key, are PEM text.
    pub fn new(
        url: &str,
        authorities: &[String],
        identity: Option<&(String, String)>,
    ) -> Result<Self, String> {
        let mut config = parse(url).map_err(|cause| {
            format!(
                "the broker's URL is wrong: {cause}. Write \
                 `postgres://user:password@host:port/database`, with `/`, `?`, `#` and `@` in any \
                 part percent-encoded"
            )
        })?;
        if !authorities.is_empty() || identity.is_some() {
            if config.get_ssl_mode() == SslMode::Disable {
                return Err("the broker has certificates, but its URL has `sslmode=disable`. \
                            Remove that"
                    .into());
            }
            config.ssl_mode(SslMode::Require);
        }
        if config.get_application_name().is_none() {
            config.application_name("async-exec");
        }
        let mut trust = Trust::default();
        authorities.iter().for_each(|pem| trust.add(pem.clone()));
        let is_required = config.get_ssl_mode() == SslMode::Require;
        let tls = Tls { trust: is_required.then_some(trust), identity: identity.cloned() };
        tls.connector(Vec::new)?;
        Ok(Self { address: address(&config), config, tls })
    }

    pub async fn connect(&self) -> Result<Connected, StoreError> {
        let tls = self.tls.clone();
        // The system's store is read each time, so that a change to it needs no restart.
        let connector = spawn_blocking(move || {
            tls.connector(|| rustls_native_certs::load_native_certs().certs)
        });
        let connector = connector.await.unwrap_or_else(|error| Err(error.to_string()));
        let connector = connector.map_err(|cause| self.error(StoreErrorKind::Refused, cause))?;
        let (client, mut socket) = timeout(TIMEOUT, self.config.connect(connector.clone()))
            .await
            .map_err(|_| {
                self.error(StoreErrorKind::Transient, format!("no answer in {TIMEOUT:?}"))
            })?
            .map_err(|error| self.classify(&error).with_source(error))?;
        Ok(Connected {
            encoding: socket.parameter("server_encoding").unwrap_or("UTF8").into(),
            canceller: Canceller(client.cancel_token(), connector),
            messages: Box::pin(futures::stream::poll_fn(move |cx| socket.poll_message(cx))),
            client,
        })
    }

    fn error(&self, kind: StoreErrorKind, cause: impl std::fmt::Display) -> StoreError {
        StoreError::of_database(kind, &self.address, cause)
    }

    fn classify(&self, error: &tokio_postgres::Error) -> StoreError {
        let refused =
            |cause: &str, cure| self.error(StoreErrorKind::Refused, cause).with_cure(cure);
        let Some(answer) = error.as_db_error() else {
            let cause = with_source(error);
            let io = error.source().and_then(|source| source.downcast_ref::<std::io::Error>());
            let is_tls = io.and_then(|io| io.get_ref()).is_some_and(|it| it.is::<rustls::Error>());
            return match () {
                () if is_tls || cause.contains("does not support TLS") => refused(
                    &cause,
                    "Check the URL's host and `sslmode`, and what `trust` and `identity` were given",
                ),
                () if cause.contains("password missing") => refused(&cause, "Add it to the URL"),
                () => self.error(StoreErrorKind::Transient, cause),
            };
        };
        let (code, message) = (answer.code().code(), answer.message());
        match code {
            // A pooler has one code for all its errors.
            _ if code.starts_with("28") || message.contains("authentication failed") => refused(
                message,
                "Check the URL's user name and password, and the server's `pg_hba.conf`",
            ),
            "3D000" => refused(message, "Create it, or check the URL"),
            "42501" => refused(message, "Grant the user `CONNECT` on the database"),
            "53300" => self.error(StoreErrorKind::TooManyConnections, message),
            _ if code.starts_with("22") => refused(message, "Check the URL's options"),
            _ => self.error(StoreErrorKind::Transient, message),
        }
    }
}

fn parse(url: &str) -> Result<Config, String> {
    let Some((_, rest)) = url.split_once("://") else {
        return Err("it has no `://`".into());
    };
    // Part of a password would be read as a host or a database, which messages show.
    let (authority, tail) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
    if tail.contains('@') || authority.matches('@').count() > 1 {
        return Err("it has an `@` after the host".into());
    }
    let (path, query) = tail.split_once('?').unwrap_or((tail, ""));
    let mut options = Vec::new();
    for option in query.split('&').filter(|option| !option.is_empty()) {
        options.push(match option.split_once('=').unwrap_or_default() {
            // `require` verifies the certificate and the host's name here.
            ("sslmode", "verify-ca" | "verify-full") => "sslmode=require",
            ("sslrootcert" | "sslcert" | "sslkey", _) => {
                return Err(
                    "it names a certificate's file. Pass its text to `trust` or `identity`".into(),
                );
            }
            _ => option,
        });
    }
    let config: Config = format!("postgres://{authority}{path}?{}", options.join("&"))
        .parse()
        .map_err(|error| with_source(&error))?;
    if config.get_hosts().is_empty() && config.get_hostaddrs().is_empty() {
        return Err("it has no host".into());
    }
    Ok(config)
}

fn address(config: &Config) -> String {
    let host = match config.get_hosts().first() {
        Some(Host::Tcp(host)) if host.contains(':') => format!("[{host}]"),
        Some(Host::Tcp(host)) => host.clone(),
        #[cfg(unix)]
        Some(Host::Unix(path)) => path.display().to_string(),
        None => config.get_hostaddrs().iter().take(1).map(ToString::to_string).collect(),
    };
    let port = config.get_ports().first().unwrap_or(&5432);
    format!("postgres://{host}:{port}/{}", config.get_dbname().unwrap_or_default())
}
