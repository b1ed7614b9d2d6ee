//! Where PostgreSQL is, and what its errors mean.

use std::error::Error as _;

use tokio_postgres::Config;
use tokio_postgres::config::{Host, SslMode};

use super::tls::Tls;
use crate::durable::error::{StoreError, StoreErrorKind};
use crate::trust::Trust;

/// It has no `Debug`, because it holds secrets.
pub struct Endpoint {
    pub config: Config,
    pub tls: Tls,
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

    pub fn error(&self, kind: StoreErrorKind, cause: impl std::fmt::Display) -> StoreError {
        StoreError::of_database(kind, &self.address, cause)
    }

    /// `if_unanswered` is the kind of a failure that is no answer from the server. The server's
    /// details are left out, because they can quote a call's arguments.
    pub fn classify(
        &self,
        error: &tokio_postgres::Error,
        if_unanswered: StoreErrorKind,
    ) -> StoreError {
        let refused =
            |cause: &str, cure| self.error(StoreErrorKind::Refused, format!("{cause}. {cure}"));
        let Some(answer) = error.as_db_error() else {
            let cause = with_source(error);
            let io = error.source().and_then(|source| source.downcast_ref::<std::io::Error>());
            let is_tls = io.and_then(|io| io.get_ref()).is_some_and(|it| it.is::<rustls::Error>());
            return match () {
                () if if_unanswered == StoreErrorKind::InDoubt => self.error(if_unanswered, cause),
                () if is_tls || cause.contains("does not support TLS") => refused(
                    &cause,
                    "Check the URL's host and `sslmode`, and what `trust` and `identity` were given",
                ),
                () if cause.contains("password missing") => refused(&cause, "Add it to the URL"),
                () => self.error(if_unanswered, cause),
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
            "42501" => refused(
                message,
                "Let the user create the schema `async_exec`, or run `Broker::schema` as another \
                 user and grant this one the use of it and its tables",
            ),
            "53100" => refused(message, "Free some disk space there"),
            _ if code.starts_with("22") || code.starts_with("54") => {
                refused(message, "Check that the database's encoding is UTF8")
            }
            // Only a plain error is sure to have come before the commit.
            _ if answer.parsed_severity() == Some(tokio_postgres::error::Severity::Error)
                && !code.starts_with("08") =>
            {
                self.error(StoreErrorKind::Transient, message)
            }
            _ => self.error(if_unanswered, message),
        }
    }
}

fn with_source(error: &tokio_postgres::Error) -> String {
    let text = error.to_string();
    match error.source().map(ToString::to_string) {
        Some(source) if !text.contains(&source) => format!("{text}: {source}"),
        _ => text,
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
