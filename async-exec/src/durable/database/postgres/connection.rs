//! One connection to PostgreSQL.
//!
//! A request is one unnamed statement in one round trip, and leaves nothing in its session. So it
//! works behind a pooler that gives each transaction another session.

use std::time::Duration;

use futures::StreamExt;
use tokio::sync::mpsc;
use tokio::task::{AbortHandle, spawn_blocking};
use tokio::time::timeout;
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{AsyncMessage, Client, Notification, Row, SimpleQueryMessage};

use super::endpoint::Endpoint;
use crate::durable::error::{StoreError, StoreErrorKind};

pub const SCHEMA: &str = include_str!("schema.sql");

/// For a connection with its tables, and for a request.
pub const TIMEOUT: Duration = Duration::from_secs(10);

/// The advisory lock under which the tables are created: "asyncexe" in ASCII.
const SCHEMA_LOCK: i64 = 0x6173_796e_6365_7865;

pub type Parameters<'a> = [(&'a (dyn ToSql + Sync), Type)];

pub struct Connection {
    pub client: Client,
    /// It ends with the connection.
    pub notifications: mpsc::Receiver<Notification>,
    task: AbortHandle,
    is_waiting: bool,
}

impl Drop for Connection {
    /// An idle connection says goodbye once its client is dropped. A busy one would wait first.
    fn drop(&mut self) {
        if self.is_waiting {
            self.task.abort();
        }
    }
}

impl Connection {
    /// Connects, and finds or creates the tables.
    pub async fn open(endpoint: &Endpoint) -> Result<Self, StoreError> {
        let tls = endpoint.tls.clone();
        // The system's store is read each time, so that a change to it needs no restart.
        let connector = spawn_blocking(move || {
            tls.connector(|| rustls_native_certs::load_native_certs().certs)
        });
        let connector = connector.await.unwrap_or_else(|error| Err(error.to_string()));
        let connector =
            connector.map_err(|cause| endpoint.error(StoreErrorKind::Refused, cause))?;
        let open = async {
            let (client, mut socket) = endpoint.config.connect(connector).await?;
            let (sender, notifications) = mpsc::channel(1024);
            let task = tokio::spawn(async move {
                let mut messages = futures::stream::poll_fn(|cx| socket.poll_message(cx));
                while let Some(Ok(message)) = messages.next().await {
                    if let AsyncMessage::Notification(notification) = message {
                        // It is only a hint.
                        drop(sender.try_send(notification));
                    }
                }
            });
            let mut this =
                Self { client, notifications, task: task.abort_handle(), is_waiting: true };
            let version = this.find_or_create_tables().await?;
            this.is_waiting = false;
            Ok((this, version))
        };
        let (this, version) = within(endpoint, TIMEOUT, StoreErrorKind::Transient, open).await?;
        crate::durable::database::driver::check_version(&endpoint.address, version).map(|()| this)
    }

    /// Gives their version.
    async fn find_or_create_tables(&self) -> Result<i32, tokio_postgres::Error> {
        const FIND: &str = "SELECT 1 FROM pg_catalog.pg_tables WHERE schemaname = 'async_exec' AND tablename = 'version'";
        let exists = async || {
            let messages = self.client.simple_query(FIND).await?;
            Ok(messages.iter().any(|message| matches!(message, SimpleQueryMessage::Row(_))))
        };
        if !exists().await? {
            let lock = format!(
                "BEGIN ISOLATION LEVEL READ COMMITTED; SELECT pg_advisory_xact_lock({SCHEMA_LOCK})"
            );
            self.client.batch_execute(&lock).await?;
            if !exists().await? {
                self.client.batch_execute(SCHEMA).await?;
            }
            self.client.batch_execute("COMMIT").await?;
        }
        let version = "SELECT coalesce(max(version), 0) FROM async_exec.version";
        self.client.query_typed(version, &[]).await?.first().map_or(Ok(0), |row| row.try_get(0))
    }

    pub async fn query(
        &mut self,
        endpoint: &Endpoint,
        limit: Duration,
        sql: &str,
        parameters: &Parameters<'_>,
    ) -> Result<Vec<Row>, StoreError> {
        self.is_waiting = true;
        let query = self.client.query_typed(sql, parameters);
        let rows = within(endpoint, limit, StoreErrorKind::InDoubt, query).await?;
        self.is_waiting = false;
        Ok(rows)
    }
}

async fn within<T>(
    endpoint: &Endpoint,
    limit: Duration,
    if_unanswered: StoreErrorKind,
    request: impl Future<Output = Result<T, tokio_postgres::Error>>,
) -> Result<T, StoreError> {
    match timeout(limit, request).await {
        Ok(result) => result.map_err(|error| endpoint.classify(&error, if_unanswered)),
        Err(_) => Err(endpoint.error(if_unanswered, format!("no answer in {limit:?}"))),
    }
}
