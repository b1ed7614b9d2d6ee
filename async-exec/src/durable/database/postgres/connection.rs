//! One connection to PostgreSQL.
//!
//! A request is one unnamed statement in one round trip, and leaves nothing in its session. So it
//! works behind a pooler that gives each transaction another session.

use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use tokio::sync::mpsc;
use tokio::task::AbortHandle;
use tokio::time::timeout;
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{AsyncMessage, Client, Notification};

use super::endpoint::{Connected, Endpoint};
use super::error::classify;
use super::rows::Rows;
use crate::durable::error::{StoreError, StoreErrorKind};

/// For a request.
pub const TIMEOUT: Duration = Duration::from_secs(10);

pub type Parameters<'a> = [(&'a (dyn ToSql + Sync), Type)];

pub struct Connection {
    pub address: Arc<str>,
    client: Client,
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
    pub async fn open(endpoint: &Endpoint) -> Result<Self, StoreError> {
        let Connected { client, mut messages, .. } = endpoint.connect().await?;
        let (sender, notifications) = mpsc::channel(1024);
        let task = tokio::spawn(async move {
            while let Some(Ok(message)) = messages.next().await {
                if let AsyncMessage::Notification(notification) = message {
                    // Workers find calls without it too.
                    drop(sender.try_send(notification));
                }
            }
        });
        let (address, task) = (endpoint.address.as_str().into(), task.abort_handle());
        Ok(Self { address, client, notifications, task, is_waiting: false })
    }

    pub fn is_closed(&self) -> bool {
        self.client.is_closed()
    }

    pub async fn query(
        &mut self,
        limit: Duration,
        sql: &str,
        parameters: &Parameters<'_>,
    ) -> Result<Rows, StoreError> {
        self.is_waiting = true;
        let rows = self.within(limit, self.client.query_typed(sql, parameters)).await?;
        self.is_waiting = false;
        Ok(Rows::new(&self.address, rows))
    }

    /// Runs several statements that have no parameters.
    pub async fn execute(&mut self, script: &str) -> Result<(), StoreError> {
        self.is_waiting = true;
        self.within(TIMEOUT, self.client.batch_execute(script)).await?;
        self.is_waiting = false;
        Ok(())
    }

    async fn within<T>(
        &self,
        limit: Duration,
        request: impl Future<Output = Result<T, tokio_postgres::Error>>,
    ) -> Result<T, StoreError> {
        match timeout(limit, request).await {
            Ok(result) => result.map_err(|error| classify(&self.address, error)),
            Err(_) => Err(StoreError::of_database(
                StoreErrorKind::InDoubt,
                &self.address,
                format!("no answer in {limit:?}"),
            )),
        }
    }
}
