//! Connecting: to each host, each of its addresses, and with or without TLS, until one succeeds.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use futures::StreamExt;
use futures::stream::BoxStream;
use tokio::net::lookup_host;
use tokio::task::spawn_blocking;
use tokio::time::timeout;
use tokio_postgres::config::{SslMode, SslNegotiation};
use tokio_postgres::{AsyncMessage, Client, Config, SimpleQueryMessage};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::Endpoint;
use super::failure::Failure;
use super::hosts::Wanted;
use super::servers::Server;
use super::tls::{Use, Watched};
use crate::durable::error::{StoreError, StoreErrorKind};

/// A new connection.
pub struct Connected {
    pub client: Client,
    /// Polling it drives the connection.
    pub messages: BoxStream<'static, Result<AsyncMessage, tokio_postgres::Error>>,
    /// The database's, such as `UTF8`.
    pub encoding: String,
}

/// What was read from files for one connection.
struct Credentials {
    tls: MakeRustlsConnect,
    /// For each server, from the password file.
    passwords: Vec<Option<Vec<u8>>>,
}

/// A connection, and what `target_session_attrs` has against its server.
type Candidate = (Connected, Option<&'static str>);

impl Endpoint {
    /// Each address of each host has `connect_timeout` for its whole handshake.
    pub async fn connect(&self) -> Result<Connected, StoreError> {
        // The files were sound at `install`, so one may just be in the middle of its renewal.
        let credentials = self.read_credentials().await.map_err(|cause| {
            StoreError::of_database(StoreErrorKind::Transient, &self.address, cause)
        })?;
        let connected = self.pooler.unless_held(self.try_hosts(&credentials)).await;
        connected.map_err(|failure| failure.into_error(&self.address))
    }

    /// The files and the system's store are read each time, so that a change needs no restart.
    async fn read_credentials(&self) -> Result<Credentials, String> {
        let (tls, passfile) = (self.tls.clone(), self.passfile.clone());
        let servers = self.hosts.servers.clone();
        let read = spawn_blocking(move || {
            let passwords = servers.iter().map(|server| passfile.as_ref()?.password(server));
            let tls = tls.connector(|| rustls_native_certs::load_native_certs().certs)?;
            Ok(Credentials { tls, passwords: passwords.collect() })
        });
        read.await.unwrap_or_else(|error| Err(error.to_string()))
    }

    async fn try_hosts(&self, credentials: &Credentials) -> Result<Connected, Failure> {
        let (mut failures, mut read_only) = (Vec::new(), None);
        for index in self.hosts.order() {
            let server = &self.hosts.servers[index];
            let mut config = self.login.clone();
            if let Some(password) = &credentials.passwords[index] {
                config.password(password);
            }
            let attempt = self.hosts.begin_try(index);
            let failure = match self.try_host(server, config, &credentials.tls).await {
                Ok((connected, objection)) => {
                    attempt.succeed();
                    let Some(objection) = objection else { return Ok(connected) };
                    if self.hosts.wanted == Wanted::PreferWritable {
                        read_only.get_or_insert(connected);
                    }
                    Failure::unavailable(format!("{objection}, against `target_session_attrs`"))
                }
                Err(failure) => failure,
            };
            failures.push(if self.hosts.servers.len() > 1 { failure.at(server) } else { failure });
        }
        read_only.ok_or_else(|| Failure::of_all(failures))
    }

    async fn try_host(
        &self,
        server: &Server,
        mut config: Config,
        tls: &MakeRustlsConnect,
    ) -> Result<Candidate, Failure> {
        config.port(server.port);
        #[cfg(unix)]
        if let Some(folder) = server.socket_folder() {
            // PostgreSQL has no TLS on a Unix socket.
            config.host_path(folder);
            return self.in_time(self.try_address(config, Use::Never, tls)).await;
        }
        // Beside `hostaddr` the host is only a name for TLS, which a socket's folder is not.
        match server.hostaddr {
            Some(address) if server.host.starts_with('/') => config.host(address.to_string()),
            _ => config.host(server.name()),
        };
        let (mut failures, mut objected) = (Vec::new(), None);
        for address in self.in_time(self.addresses(server)).await? {
            let mut config = config.clone();
            config.hostaddr(address);
            match self.in_time(self.try_address(config, self.tls.usage, tls)).await {
                Ok(candidate @ (_, None)) => return Ok(candidate),
                Ok(candidate) => objected = objected.or(Some(candidate)),
                Err(failure) => failures.push(failure),
            }
        }
        objected.ok_or_else(|| Failure::of_all(failures))
    }

    async fn addresses(&self, server: &Server) -> Result<Vec<IpAddr>, Failure> {
        if let Some(address) = server.hostaddr {
            return Ok(vec![address]);
        }
        let found = lookup_host((&*server.host, server.port)).await;
        let found = found.map_err(|cause| Failure::unavailable(cause.to_string()))?;
        let mut addresses: Vec<_> = found.map(|address| address.ip()).collect();
        self.hosts.balance(&mut addresses);
        Ok(addresses)
    }

    async fn in_time<T>(
        &self,
        step: impl Future<Output = Result<T, Failure>>,
    ) -> Result<T, Failure> {
        let limit = self.hosts.timeout;
        let silence = |_| Err(Failure::unavailable(format!("no answer in {limit:?}")));
        timeout(limit, step).await.unwrap_or_else(silence)
    }

    async fn try_address(
        &self,
        config: Config,
        usage: Use,
        tls: &MakeRustlsConnect,
    ) -> Result<Candidate, Failure> {
        let has_begun_tls = Arc::new(AtomicBool::new(false));
        let open = |mode| {
            let watched = Watched { client: tls.clone(), has_begun: Arc::clone(&has_begun_tls) };
            self.open(config.clone(), mode, watched)
        };
        let mut connected = match usage {
            Use::Never => open(SslMode::Disable).await?,
            Use::Always => open(SslMode::Require).await?,
            Use::First => match open(SslMode::Prefer).await {
                Err(first) if has_begun_tls.load(Relaxed) && first.may_be_due_to_tls() => {
                    let plain = open(SslMode::Disable).await;
                    plain.map_err(|second| first.then("without TLS", second))?
                }
                result => result?,
            },
            Use::Second => match open(SslMode::Disable).await {
                Err(first) if first.may_need_tls() => {
                    let encrypted = open(SslMode::Require).await;
                    encrypted.map_err(|second| first.then("with TLS", second))?
                }
                result => result?,
            },
        };
        let objection = match self.hosts.wanted {
            Wanted::Any => None,
            wanted => connected.objection(wanted).await?,
        };
        Ok((connected, objection))
    }

    async fn open(
        &self,
        mut config: Config,
        mode: SslMode,
        tls: Watched<MakeRustlsConnect>,
    ) -> Result<Connected, Failure> {
        config.ssl_mode(mode).ssl_negotiation(match mode {
            SslMode::Require => self.tls.negotiation,
            _ => SslNegotiation::Postgres,
        });
        let (client, mut socket) = config.connect(tls).await.map_err(Failure::new)?;
        Ok(Connected {
            encoding: socket.parameter("server_encoding").unwrap_or("UTF8").into(),
            messages: Box::pin(futures::stream::poll_fn(move |cx| socket.poll_message(cx))),
            client,
        })
    }
}

impl Connected {
    async fn objection(&mut self, wanted: Wanted) -> Result<Option<&'static str>, Failure> {
        const ASK: &str = "SELECT pg_catalog.pg_is_in_recovery(), \
                           pg_catalog.current_setting('transaction_read_only')";
        let drive = async { while let Some(Ok(_)) = self.messages.next().await {} };
        let answer = tokio::select! {
            answer = self.client.simple_query(ASK) => answer.map_err(Failure::new)?,
            () = drive => return Err(Failure::unavailable("the server closed the connection")),
        };
        Ok(answer.iter().find_map(|message| {
            let SimpleQueryMessage::Row(row) = message else { return None };
            let is = |column: usize, text| row.try_get(column).is_ok_and(|it| it == Some(text));
            wanted.objection(is(0, "t"), is(1, "on"))
        }))
    }
}
