//! One connection to the broker, made again whenever it is needed and lost.
//!
//! lapin can recover by itself, but only here is it known which calls must be sent again.

use std::sync::Arc;
use std::time::Duration;

use async_exec_runtime::expansion::Retry;
use async_exec_runtime::integration::log;
use lapin::tcp::OwnedTLSConfig;
use lapin::uri::AMQPUri;
use lapin::{Channel, ConnectionProperties, DefaultConnectionBuilder};
use tokio::sync::Mutex;
use tokio::time::timeout;

/// For a connection, and again for a channel with its queues.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);

/// A checked `Broker`. It has no `Debug`, because it holds secrets.
pub struct Settings {
    pub uri: AMQPUri,
    pub tls: OwnedTLSConfig,
    pub confirm_timeout: Duration,
    pub max_message_bytes: usize,
    pub max_pending_bytes: usize,
}

/// The broker as messages name it. The URI's own `Display` has the password.
pub fn address(uri: &AMQPUri) -> String {
    let (host, port) = (&uri.authority.host, uri.authority.port);
    let host = if host.contains(':') { format!("[{host}]") } else { host.clone() };
    let vhost = if uri.vhost == "/" { String::new() } else { format!("/{}", uri.vhost) };
    format!("{}://{host}:{port}{vhost}", uri.scheme)
}

/// How long to wait after this many failures in a row.
pub fn backoff(failures: u32) -> Duration {
    const BACK_OFF: Retry = Retry {
        attempts: u32::MAX,
        delay: Duration::from_millis(25),
        multiplier: 2.0,
        max_delay: Duration::from_secs(2),
    };
    if failures == 0 { Duration::ZERO } else { BACK_OFF.wait_after(failures) }
}

pub struct Connection {
    settings: Arc<Settings>,
    /// What it is for, in the log and in the broker's list of connections.
    purpose: &'static str,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    connection: Option<Arc<lapin::Connection>>,
    /// The last failure that was logged, so that an outage takes few lines.
    last_error: Option<String>,
}

impl State {
    fn live(&self) -> Option<&Arc<lapin::Connection>> {
        self.connection.as_ref().filter(|connection| connection.status().connected())
    }
}

impl Connection {
    pub fn new(settings: Arc<Settings>, purpose: &'static str) -> Self {
        Self { settings, purpose, state: Mutex::default() }
    }

    /// Opens a channel and prepares it. It makes one try, of bounded length.
    pub async fn open<T, F: Future<Output = lapin::Result<T>>>(
        &self,
        prepare: impl FnOnce(Channel) -> F,
    ) -> Result<T, String> {
        let connection = self.connected().await?;
        let opening = async { prepare(connection.create_channel().await?).await };
        self.request(opening).await
    }

    /// The broker's reply to a request, within a bound.
    pub async fn request<T>(
        &self,
        request: impl Future<Output = lapin::Result<T>>,
    ) -> Result<T, String> {
        match timeout(REQUEST_TIMEOUT, request).await {
            Ok(reply) => reply.map_err(|error| self.describe(error)),
            Err(_) => Err(self.describe(format!("no answer in {REQUEST_TIMEOUT:?}"))),
        }
    }

    pub fn describe(&self, cause: impl std::fmt::Display) -> String {
        format!("the broker at {}: {cause}", address(&self.settings.uri))
    }

    pub fn is_connected(&self) -> bool {
        self.state.try_lock().is_ok_and(|state| state.live().is_some())
    }

    async fn connected(&self) -> Result<Arc<lapin::Connection>, String> {
        let mut state = self.state.lock().await;
        if let Some(connection) = state.live() {
            return Ok(Arc::clone(connection));
        }
        let made = self.request(self.connect()).await.map(Arc::new);
        state.connection = made.as_ref().ok().cloned();
        let error = made.as_ref().err().cloned();
        let earlier = std::mem::replace(&mut state.last_error, error.clone());
        drop(state);
        let purpose = self.purpose;
        match error {
            _ if error == earlier => {}
            Some(error) => log::warn(&format!("no connection for {purpose} to {error}")),
            None => log::info(&self.describe(format!("connected again for {purpose}"))),
        }
        made
    }

    async fn connect(&self) -> lapin::Result<lapin::Connection> {
        let name = format!("async-exec, process {}, {}", std::process::id(), self.purpose);
        DefaultConnectionBuilder::new()?
            .with_uri(self.settings.uri.clone())
            .with_tls_config(self.settings.tls.clone())
            .with_properties(ConnectionProperties::default().with_connection_name(name.into()))
            .connect()
            .await
    }

    /// The broker takes back every call that is not acknowledged.
    pub async fn close(&self) {
        let connection = self.state.lock().await.connection.take();
        if let Some(connection) = connection {
            // If this fails, the connection is gone already.
            drop(connection.close(200, "the guard was dropped".into()).await);
        }
    }
}
