//! One connection to PostgreSQL.
//!
//! A request takes one round trip, and leaves nothing in its session. So it works behind a pooler
//! that gives each transaction another session.

use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use futures::future::join3;
use tokio::sync::mpsc;
use tokio::task::AbortHandle;
use tokio::time::timeout;
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{AsyncMessage, Client, Error, Notification, Row};

use super::endpoint::{Connected, Endpoint};
use super::error::classify;
use super::rows::Rows;
use crate::durable::error::{StoreError, StoreErrorKind};

/// For a request that moves few bytes.
pub const TIMEOUT: Duration = Duration::from_secs(10);

/// A larger request gets the time that a link of this many bytes a second needs.
const SLOWEST_LINK: f64 = 125_000.0;

/// The server gives up on a lock long before the client gives up on the server. So the connection
/// stays usable, and no abandoned request is left waiting there. No cancel request is ever sent,
/// because one can crash pgbouncer 1.18.
pub const LOCK_WAIT_MS: i64 = 1000;

pub type Parameters<'a> = [(&'a (dyn ToSql + Sync), Type)];

pub fn timeout_for(bytes: usize) -> Duration {
    TIMEOUT + Duration::from_secs((bytes as f64 / SLOWEST_LINK) as u64)
}

pub struct Connection {
    pub address: Arc<str>,
    /// Whether the database can store any character.
    pub is_unicode: bool,
    /// It ends with the connection.
    pub notifications: mpsc::Receiver<Notification>,
    client: Client,
    /// Whether a request has had no answer.
    is_waiting: bool,
    task: AbortHandle,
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
        let Connected { client, mut messages, encoding } = endpoint.connect().await?;
        let (sender, notifications) = mpsc::channel(1024);
        let task = tokio::spawn(async move {
            while let Some(Ok(message)) = messages.next().await {
                if let AsyncMessage::Notification(notification) = message {
                    // Workers find calls without it too.
                    drop(sender.try_send(notification));
                }
            }
        });
        Ok(Self {
            address: endpoint.address.as_str().into(),
            // `SQL_ASCII` keeps whatever bytes it is given.
            is_unicode: matches!(&*encoding, "UTF8" | "SQL_ASCII"),
            notifications,
            client,
            is_waiting: false,
            task: task.abort_handle(),
        })
    }

    pub fn is_usable(&self) -> bool {
        !self.is_waiting && !self.client.is_closed()
    }

    /// Runs a statement as it is. That suits a procedure, which begins and commits by itself.
    pub async fn call(
        &mut self,
        limit: Duration,
        sql: &str,
        parameters: &Parameters<'_>,
    ) -> Result<Rows, StoreError> {
        self.is_waiting = true;
        let answer = timeout(limit, self.client.query_typed(sql, parameters)).await;
        self.on_answer(answer.ok(), limit)
    }

    /// Runs a statement in a transaction that does not depend on the server's defaults.
    pub async fn query(
        &mut self,
        sql: &str,
        parameters: &Parameters<'_>,
    ) -> Result<Rows, StoreError> {
        self.query_within(TIMEOUT, sql, parameters).await
    }

    pub async fn query_within(
        &mut self,
        limit: Duration,
        sql: &str,
        parameters: &Parameters<'_>,
    ) -> Result<Rows, StoreError> {
        // Once the client has given up or is cut off, the server ends the request by itself.
        let limit_ms = limit.as_millis();
        let begin = format!(
            "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL lock_timeout = {LOCK_WAIT_MS}; \
             SET LOCAL statement_timeout = {limit_ms}; \
             SET LOCAL idle_in_transaction_session_timeout = {limit_ms}; \
             SET LOCAL jit = off; SET LOCAL enable_seqscan = off"
        );
        self.is_waiting = true;
        // The three are sent together. After an error, `COMMIT` rolls back.
        let pipeline = join3(
            self.client.batch_execute(&begin),
            self.client.query_typed(sql, parameters),
            self.client.batch_execute("COMMIT"),
        );
        let answer = timeout(limit, pipeline).await.ok().map(|(begun, rows, committed)| {
            let rows = begun.and(rows)?;
            committed.map(|()| rows)
        });
        self.on_answer(answer, limit)
    }

    fn on_answer(
        &mut self,
        answer: Option<Result<Vec<Row>, Error>>,
        limit: Duration,
    ) -> Result<Rows, StoreError> {
        let Some(answer) = answer else {
            let cause = format!("no answer in {limit:?}");
            return Err(StoreError::of_database(StoreErrorKind::InDoubt, &self.address, cause));
        };
        self.is_waiting = false;
        match answer {
            Ok(rows) => Ok(Rows::new(&self.address, rows)),
            Err(error) => Err(classify(&self.address, error)),
        }
    }
}
