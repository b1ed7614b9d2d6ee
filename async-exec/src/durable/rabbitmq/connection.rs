//! One connection to the broker, made again whenever it is needed and lost.
//!
//! lapin can recover by itself, but only here is it known which calls must be sent again.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_exec_runtime::integration::{lock, log};
use futures::StreamExt;
use lapin::options::BasicPublishOptions;
use lapin::{BasicProperties, ConnectionProperties, DefaultConnectionBuilder, Event};
use tokio::sync::{OwnedMutexGuard, watch};
use tokio::task::AbortHandle;
use tokio::time::timeout;

use super::channel::{Channel, Link};
use super::endpoint::Endpoint;
use super::error::BrokerError;
use super::tls;

/// For a connection, and again for a channel with its queues.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);

pub struct Connection {
    endpoint: Arc<Endpoint>,
    /// What it is for, in the log and in the broker's list of connections.
    purpose: &'static str,
    established: Mutex<Option<Established>>,
    /// Held while connecting. It has the last failure that was logged, so that an outage takes few
    /// lines.
    connecting: Arc<tokio::sync::Mutex<Option<BrokerError>>>,
    /// Why the broker has stopped reading from the established connection.
    blocked: watch::Sender<Option<BrokerError>>,
}

struct Established {
    link: Arc<Link>,
    /// The task that writes to `blocked`.
    listener: AbortHandle,
}

impl Drop for Established {
    fn drop(&mut self) {
        self.listener.abort();
    }
}

impl Connection {
    pub fn new(endpoint: Arc<Endpoint>, purpose: &'static str) -> Self {
        let (established, connecting, blocked) = Default::default();
        Self { endpoint, purpose, established, connecting, blocked }
    }

    /// Opens a channel and prepares it. It makes one try, of bounded length.
    pub async fn open<T, F: Future<Output = lapin::Result<T>>>(
        self: &Arc<Self>,
        prepare: impl FnOnce(Channel) -> F,
    ) -> Result<T, BrokerError> {
        let link = self.connected().await?;
        let opening = async { prepare(link.channel().await?).await };
        self.request(opening).await
    }

    /// Fails if the broker would block or deny a message, which it tells only to those who publish.
    /// The message that asks is rolled back, so it reaches no queue and no statistic.
    pub async fn check_publishing(self: &Arc<Self>) -> Result<(), BrokerError> {
        let mut events = std::pin::pin!(self.connected().await?.connection.events_listener());
        self.open(|channel| async move {
            let (options, properties) =
                (BasicPublishOptions::default(), BasicProperties::default());
            channel.tx_select().await?;
            channel.basic_publish("".into(), "".into(), options, &[], properties).await?;
            let Err(error) = channel.tx_rollback().await else { return Ok(()) };
            // If the broker closed the channel before the rollback, only an event has its reason.
            while matches!(error.kind(), lapin::ErrorKind::InvalidChannelState(..))
                && let Some(event) = events.next().await
            {
                if let Event::Error(cause) = event
                    && (!cause.is_amqp_soft_error() || self.classify(&cause).is_denied_publishing())
                {
                    return Err(cause);
                }
            }
            Err(error)
        })
        .await
    }

    /// The broker's reply to a request, within a bound.
    pub async fn request<T>(
        &self,
        request: impl Future<Output = lapin::Result<T>>,
    ) -> Result<T, BrokerError> {
        tokio::select! {
            biased;
            error = self.until_blocked() => Err(error),
            reply = timeout(REQUEST_TIMEOUT, request) => match reply {
                Ok(reply) => reply.map_err(|error| self.classify(&error)),
                Err(_) => Err(self.error(format!("no answer in {REQUEST_TIMEOUT:?}"))),
            },
        }
    }

    pub fn error(&self, cause: impl std::fmt::Display) -> BrokerError {
        BrokerError::transient(&self.endpoint.uri, cause)
    }

    pub fn classify(&self, error: &lapin::Error) -> BrokerError {
        BrokerError::new(&self.endpoint.uri, error)
    }

    pub fn is_connected(&self) -> bool {
        self.current().is_some()
    }

    pub fn blocked(&self) -> Option<BrokerError> {
        let error = self.blocked.borrow().clone();
        error.filter(|_| self.is_connected())
    }

    pub async fn until_blocked(&self) -> BrokerError {
        let mut changes = self.blocked.subscribe();
        loop {
            if let Some(error) = self.blocked() {
                return error;
            }
            // `self` holds the sender, so this cannot fail.
            _ = changes.changed().await;
        }
    }

    fn current(&self) -> Option<Arc<Link>> {
        let established = lock(&self.established);
        let link = &established.as_ref()?.link;
        link.connection.status().connected().then(|| Arc::clone(link))
    }

    async fn connected(self: &Arc<Self>) -> Result<Arc<Link>, BrokerError> {
        let logged = Arc::clone(&self.connecting).lock_owned().await;
        if let Some(link) = self.current() {
            return Ok(link);
        }
        // lapin logs an error if the try is abandoned, so it goes on, and `close` waits for it.
        let task = tokio::spawn(Arc::clone(self).establish(logged));
        task.await.map_err(|error| self.error(error))?
    }

    async fn establish(
        self: Arc<Self>,
        mut logged: OwnedMutexGuard<Option<BrokerError>>,
    ) -> Result<Arc<Link>, BrokerError> {
        let made = self.request(self.connect()).await.map(Link::new).map(Arc::new);
        self.blocked.send_replace(None);
        *lock(&self.established) = made.as_ref().ok().map(|link| Established {
            link: Arc::clone(link),
            listener: self.listen_for_blocking(&link.connection),
        });
        let error = made.as_ref().err().cloned();
        let earlier = std::mem::replace(&mut *logged, error.clone());
        drop(logged);
        let purpose = self.purpose;
        match error {
            _ if error == earlier => {}
            Some(error) => log::warn(&format!("no connection for {purpose} to {error}")),
            None => log::info(&self.error(format!("connected again for {purpose}")).to_string()),
        }
        made
    }

    async fn connect(&self) -> lapin::Result<lapin::Connection> {
        let name = format!("async-exec, process {}, {}", std::process::id(), self.purpose);
        let properties = ConnectionProperties::default().with_connection_name(name.into());
        let Endpoint { uri, tls, .. } = &*self.endpoint;
        if tls::lacks_system_authorities(uri).await {
            return tls::connect(uri.clone(), tls, properties).await;
        }
        DefaultConnectionBuilder::new()?
            .with_uri(uri.clone())
            .with_tls_config(tls.clone())
            .with_properties(properties)
            .connect()
            .await
    }

    fn listen_for_blocking(&self, connection: &lapin::Connection) -> AbortHandle {
        let (endpoint, blocked) = (Arc::clone(&self.endpoint), self.blocked.clone());
        let listener = connection.events_listener().for_each(move |event| {
            let describe = |text: &str| BrokerError::transient(&endpoint.uri, text);
            match event {
                Event::ConnectionBlocked(reason) => {
                    let error = describe(&format!(
                        "it has blocked publishing, because it is {reason}. Free memory or disk \
                         there to end the alarm"
                    ));
                    log::warn(&error.to_string());
                    blocked.send_replace(Some(error));
                }
                Event::ConnectionUnblocked => {
                    log::info(&describe("it allows publishing again").to_string());
                    blocked.send_replace(None);
                }
                _ => {}
            }
            std::future::ready(())
        });
        tokio::spawn(listener).abort_handle()
    }

    /// The broker takes back every call that is not acknowledged.
    pub async fn close(&self) {
        let connecting = self.connecting.lock().await;
        let established = lock(&self.established).take();
        drop(connecting);
        if let Some(established) = established {
            established.link.close().await;
        }
    }
}
