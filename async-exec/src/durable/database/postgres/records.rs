//! The records of calls in PostgreSQL.

use tokio_postgres::types::Type;

use super::Postgres;
use super::connection::{LOCK_WAIT_MS, Parameters, TIMEOUT};
use super::rows::{self, Rows};
use crate::durable::database::driver::{Answer, Purpose, Records, named};
use crate::durable::error::{StoreError, StoreErrorKind};
use crate::durable::format::message::Message;
use crate::durable::state::CallState;

const SQL: &str = include_str!("records.sql");
const STATE: &str = named(SQL, "state");
const CANCEL: &str = named(SQL, "cancel");
const DEAD_CALLS: &str = named(SQL, "dead_calls");
const HAS_CALLS: &str = named(SQL, "has_calls");
const RESEND: &str = named(SQL, "resend");
const BACKLOG: &str = named(SQL, "backlog");

impl Postgres {
    async fn inspect(&self, sql: &str, parameters: &Parameters<'_>) -> Result<Rows, StoreError> {
        self.connections.query(Purpose::Inspect, sql, parameters).await
    }

    /// No call has an id that the database's encoding cannot hold.
    async fn by_id(&self, sql: &str, id: &str) -> Result<Option<Rows>, StoreError> {
        match self.inspect(sql, &[(&id, Type::TEXT)]).await {
            Err(error) if error.kind == StoreErrorKind::BadCall && !id.is_ascii() => Ok(None),
            result => result.map(Some),
        }
    }
}

impl Records for Postgres {
    fn state(&self, id: String) -> Answer<'_, Option<CallState>> {
        Box::pin(async move {
            let Some(rows) = self.by_id(STATE, &id).await? else { return Ok(None) };
            Ok(rows.all(|row| row.try_get(0).map(CallState::parse))?.pop())
        })
    }

    fn cancel(&self, id: String) -> Answer<'_, bool> {
        Box::pin(
            async move { Ok(self.by_id(CANCEL, &id).await?.is_some_and(|rows| !rows.is_empty())) },
        )
    }

    fn dead_calls(&self, function: String, limit: i64) -> Answer<'_, Vec<Message>> {
        Box::pin(async move {
            let parameters: &Parameters<'_> = &[(&function, Type::TEXT), (&limit, Type::INT8)];
            self.inspect(DEAD_CALLS, parameters).await?.all(rows::message)
        })
    }

    fn has_calls(&self, function: String) -> Answer<'_, bool> {
        Box::pin(async move {
            Ok(!self.inspect(HAS_CALLS, &[(&function, Type::TEXT)]).await?.is_empty())
        })
    }

    fn resend(&self, function: String, ids: Vec<String>) -> Answer<'_, usize> {
        Box::pin(async move {
            let parameters: &Parameters<'_> =
                &[(&LOCK_WAIT_MS, Type::INT8), (&function, Type::TEXT), (&ids, Type::TEXT_ARRAY)];
            // Each call may wait a moment for a transaction that has its `unique` value.
            let rows =
                self.connections.call(Purpose::Inspect, 2 * TIMEOUT, RESEND, parameters).await?;
            Ok(rows::count(rows.one(|row| row.try_get("resent"))?) as usize)
        })
    }

    fn backlog(&self, function: &'static str) -> Answer<'_, [i64; 5]> {
        Box::pin(async move {
            self.inspect(BACKLOG, &[(&function, Type::TEXT)]).await?.one(|row| {
                let get = |index| row.try_get::<usize, i64>(index);
                Ok([get(0)?, get(1)?, get(2)?, get(3)?, get(4)?])
            })
        })
    }
}
