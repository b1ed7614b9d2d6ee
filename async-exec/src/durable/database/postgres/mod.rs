//! The driver for PostgreSQL. Most of its SQL is in the functions of `schema.sql`.

mod connection;
mod cursor;
mod endpoint;
mod listen;
mod rows;
mod tls;

use std::cmp::Reverse;
use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use async_exec_runtime::integration::lock;
use futures::future::BoxFuture;
use tokio_postgres::Row;
use tokio_postgres::types::{FromSqlOwned, Type};

use self::connection::{Connection, Parameters, TIMEOUT};
use self::cursor::Cursor;
use self::endpoint::Endpoint;
use self::rows::{COLUMNS, NewCalls, column};
use super::driver::{
    Answer, BATCH, Batch, Claimed, Driver, NewTicks, Purpose, ScheduleRow, Settlement, Swept,
    Wakeup,
};
use crate::durable::backend::NewCall;
use crate::durable::error::{StoreError, StoreErrorKind};
use crate::durable::format::message::Message;
use crate::durable::state::CallState;
use crate::durable::work::LOSSES_UNTIL_SUSPECT;

/// A connection that has gone silent must be replaced before the default lease ends.
const SETTLE_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Postgres {
    endpoint: Endpoint,
    /// One for each `Purpose`, made on first need.
    connections: [tokio::sync::Mutex<Option<Connection>>; 5],
    has_tables: AtomicBool,
    cursors: Mutex<HashMap<&'static str, Cursor>>,
}

impl Postgres {
    pub fn new(
        url: &str,
        authorities: &[String],
        identity: Option<&(String, String)>,
    ) -> Result<Self, String> {
        let (connections, has_tables, cursors) = Default::default();
        Ok(Self {
            endpoint: Endpoint::new(url, authorities, identity)?,
            connections,
            has_tables,
            cursors,
        })
    }

    /// It leaves the slot, so that a request that fails or is dropped takes the connection along.
    async fn take(&self, slot: &mut Option<Connection>) -> Result<Connection, StoreError> {
        if let Some(connection) = slot.take().filter(|it| !it.client.is_closed()) {
            return Ok(connection);
        }
        Connection::open(&self.endpoint).await.inspect(|_| self.has_tables.store(true, Relaxed))
    }

    /// Gives how long the request itself took too.
    async fn timed_query(
        &self,
        purpose: Purpose,
        sql: &str,
        parameters: &Parameters<'_>,
    ) -> Result<(Vec<Row>, Duration), StoreError> {
        let mut slot = self.connections[purpose as usize].lock().await;
        let mut connection = self.take(&mut slot).await?;
        let limit = if purpose == Purpose::Settle { SETTLE_TIMEOUT } else { TIMEOUT };
        let started = Instant::now();
        let rows = connection.query(&self.endpoint, limit, sql, parameters).await?;
        *slot = Some(connection);
        Ok((rows, started.elapsed()))
    }

    async fn query(
        &self,
        purpose: Purpose,
        sql: &str,
        parameters: &Parameters<'_>,
    ) -> Result<Vec<Row>, StoreError> {
        Ok(self.timed_query(purpose, sql, parameters).await?.0)
    }

    fn read<T>(
        &self,
        rows: &[Row],
        read: impl Fn(&Row) -> Result<T, tokio_postgres::Error>,
    ) -> Result<Vec<T>, StoreError> {
        let values: Result<_, _> = rows.iter().map(read).collect();
        values.map_err(|error| self.endpoint.classify(&error, StoreErrorKind::InDoubt))
    }

    /// For a request that always gives one row.
    fn read_one<T>(
        &self,
        rows: &[Row],
        read: impl Fn(&Row) -> Result<T, tokio_postgres::Error>,
    ) -> Result<T, StoreError> {
        let missing = || self.endpoint.error(StoreErrorKind::InDoubt, "its answer has no row");
        self.read(rows, read)?.pop().ok_or_else(missing)
    }

    /// The first column of each row.
    async fn values<T: FromSqlOwned>(
        &self,
        purpose: Purpose,
        sql: &str,
        parameters: &Parameters<'_>,
    ) -> Result<Vec<T>, StoreError> {
        self.read(&self.query(purpose, sql, parameters).await?, |row| row.try_get(0))
    }

    async fn count(&self, sql: &str, parameters: &Parameters<'_>) -> Result<usize, StoreError> {
        let rows = self.query(Purpose::Inspect, sql, parameters).await?;
        Ok(self.read_one(&rows, |row| rows::count(row, 0))? as usize)
    }

    /// For a function that gives which of `len` calls are still held.
    async fn lost(
        &self,
        len: usize,
        sql: &str,
        parameters: &Parameters<'_>,
    ) -> Result<Vec<usize>, StoreError> {
        let mut held: Vec<i64> = self.values(Purpose::Settle, sql, parameters).await?;
        held.sort_unstable();
        Ok((0..len).filter(|&index| held.binary_search(&(index as i64 + 1)).is_err()).collect())
    }
}

impl Driver for Postgres {
    fn address(&self) -> &str {
        &self.endpoint.address
    }

    fn schema(&self) -> &'static str {
        connection::SCHEMA
    }

    fn enqueue_sql(&self) -> &'static str {
        "SELECT async_exec.enqueue($1::text)"
    }

    fn has_tables(&self) -> bool {
        self.has_tables.load(Relaxed)
    }

    fn connect(&self, purpose: Purpose) -> Answer<'_, ()> {
        Box::pin(async move {
            let mut slot = self.connections[purpose as usize].lock().await;
            *slot = Some(self.take(&mut slot).await?);
            Ok(())
        })
    }

    fn insert(&self, purpose: Purpose, calls: Vec<NewCall>) -> Answer<'_, ()> {
        Box::pin(async move {
            let (sql, calls) =
                ("SELECT async_exec.add($1, $2, $3, $4, $5, $6)", NewCalls::new(&calls));
            self.query(purpose, sql, &calls.parameters()).await.map(drop)
        })
    }

    fn claim(&self, function: &'static str, limit: usize, lease_ms: i64) -> Answer<'_, Batch> {
        Box::pin(async move {
            let start = lock(&self.cursors).entry(function).or_default().start(Instant::now());
            // Every call has a higher priority than this.
            let (priority, due) =
                start.map_or((-i64::MAX, None), |(priority, due)| (priority, Some(due)));
            let sql = format!("SELECT {COLUMNS} FROM async_exec.claim($1, $2, $3, $4, $5)");
            let parameters: &Parameters<'_> = &[
                (&function, Type::TEXT),
                (&(limit as i64), Type::INT8),
                (&lease_ms, Type::INT8),
                (&priority, Type::INT8),
                (&due, Type::TIMESTAMPTZ),
            ];
            let (rows, took) = self.timed_query(Purpose::Claim, &sql, parameters).await?;
            let mut calls = self.read(&rows, rows::claimed)?;
            calls.sort_by_key(|&((priority, due), _)| (Reverse(priority), due));
            let last = calls.last().map(|(position, _)| *position);
            let look_again = lock(&self.cursors).entry(function).or_default().advance(
                start,
                last,
                took,
                Instant::now(),
            );
            Ok(Batch { calls: calls.into_iter().map(|(_, call)| call).collect(), look_again })
        })
    }

    fn claim_suspect(&self, function: &'static str, lease_ms: i64) -> Answer<'_, Option<Claimed>> {
        Box::pin(async move {
            let sql = format!("SELECT {COLUMNS} FROM async_exec.claim_suspect($1, $2)");
            let parameters: &Parameters<'_> = &[(&function, Type::TEXT), (&lease_ms, Type::INT8)];
            let rows = self.query(Purpose::Claim, &sql, parameters).await?;
            Ok(self.read(&rows, rows::claimed)?.pop().map(|(_, call)| call))
        })
    }

    fn renew(&self, leases: Vec<(String, i64)>, lease_ms: i64) -> Answer<'_, Vec<usize>> {
        Box::pin(async move {
            let (ids, fences): (Vec<_>, Vec<_>) = leases.into_iter().unzip();
            let parameters: &Parameters<'_> =
                &[(&ids, Type::TEXT_ARRAY), (&fences, Type::INT8_ARRAY), (&lease_ms, Type::INT8)];
            self.lost(ids.len(), "SELECT async_exec.renew($1, $2, $3)", parameters).await
        })
    }

    fn settle(&self, all: Arc<[Settlement]>) -> Answer<'_, Vec<usize>> {
        Box::pin(async move {
            let parameters: &Parameters<'_> = &[
                (&column(&all, |it| &it.id), Type::TEXT_ARRAY),
                (&column(&all, |it| it.fence), Type::INT8_ARRAY),
                (&column(&all, |it| it.state.as_str()), Type::TEXT_ARRAY),
                (&column(&all, |it| it.wait_ms), Type::INT8_ARRAY),
                (&column(&all, |it| i64::from(it.attempts)), Type::INT8_ARRAY),
                (&column(&all, |it| i64::from(it.failures)), Type::INT8_ARRAY),
                (&column(&all, |it| i64::from(it.losses)), Type::INT8_ARRAY),
                (&column(&all, |it| &it.reason), Type::TEXT_ARRAY),
                (&column(&all, |it| it.used_ms), Type::INT8_ARRAY),
            ];
            let sql = "SELECT async_exec.settle($1, $2, $3, $4, $5, $6, $7, $8, $9)";
            self.lost(all.len(), sql, parameters).await
        })
    }

    fn sweep(&self, function: &'static str, grace_ms: i64) -> Answer<'_, Swept> {
        Box::pin(async move {
            let sql =
                format!("SELECT * FROM async_exec.sweep($1, {BATCH}, $2, {LOSSES_UNTIL_SUSPECT})");
            let parameters: &Parameters<'_> = &[(&function, Type::TEXT), (&grace_ms, Type::INT8)];
            self.read_one(&self.query(Purpose::Claim, &sql, parameters).await?, |row| {
                Ok(Swept { next_due_ms: row.try_get(0)?, has_suspects: row.try_get(1)? })
            })
        })
    }

    fn purge(&self) -> Answer<'_, usize> {
        Box::pin(async { self.count(&format!("SELECT async_exec.purge({BATCH})"), &[]).await })
    }

    fn state(&self, id: String) -> Answer<'_, Option<CallState>> {
        Box::pin(async move {
            let sql = "SELECT state FROM async_exec.calls WHERE id = $1";
            let state: Option<String> =
                self.values(Purpose::Inspect, sql, &[(&id, Type::TEXT)]).await?.pop();
            Ok(state.as_deref().map(CallState::parse))
        })
    }

    fn cancel(&self, id: String) -> Answer<'_, bool> {
        Box::pin(async move {
            let sql = "DELETE FROM async_exec.calls
                WHERE id = $1 AND state IN ('delayed', 'waiting', 'suspect') RETURNING 1";
            Ok(!self.query(Purpose::Inspect, sql, &[(&id, Type::TEXT)]).await?.is_empty())
        })
    }

    fn dead_calls(&self, function: String, limit: i64) -> Answer<'_, Vec<Message>> {
        Box::pin(async move {
            let sql = format!(
                "SELECT {COLUMNS} FROM async_exec.calls WHERE name = $1 AND state = 'dead'
                 ORDER BY due LIMIT $2"
            );
            let parameters: &Parameters<'_> = &[(&function, Type::TEXT), (&limit, Type::INT8)];
            self.read(&self.query(Purpose::Inspect, &sql, parameters).await?, rows::message)
        })
    }

    fn has_calls(&self, function: String) -> Answer<'_, bool> {
        Box::pin(async move {
            let sql = "SELECT 1 FROM async_exec.calls WHERE name = $1 LIMIT 1";
            Ok(!self.query(Purpose::Inspect, sql, &[(&function, Type::TEXT)]).await?.is_empty())
        })
    }

    fn resend(&self, function: String, ids: Vec<String>) -> Answer<'_, usize> {
        Box::pin(async move {
            let parameters: &Parameters<'_> = &[(&function, Type::TEXT), (&ids, Type::TEXT_ARRAY)];
            self.count("SELECT async_exec.resend($1, $2)", parameters).await
        })
    }

    fn backlog(&self, function: &'static str) -> Answer<'_, [i64; 5]> {
        Box::pin(async move {
            let sql = "WITH own AS NOT MATERIALIZED (SELECT state, due FROM async_exec.calls WHERE name = $1)
                SELECT count(*),
                    (SELECT count(*) FROM own WHERE state = 'delayed' AND due > now()),
                    (SELECT count(*) FROM own WHERE state = 'running'),
                    (SELECT count(*) FROM own WHERE state = 'dead'),
                    greatest(extract(epoch FROM now() - min(due)) * 1000, 0)::bigint
                FROM (SELECT due FROM own WHERE state = 'waiting'
                    UNION ALL SELECT due FROM own WHERE state IN ('delayed', 'suspect') AND due <= now()) AS due";
            self.read_one(
                &self.query(Purpose::Inspect, sql, &[(&function, Type::TEXT)]).await?,
                |row| {
                    Ok([
                        row.try_get(0)?,
                        row.try_get(1)?,
                        row.try_get(2)?,
                        row.try_get(3)?,
                        row.try_get(4)?,
                    ])
                },
            )
        })
    }

    fn schedule(&self, name: &'static str) -> Answer<'_, ScheduleRow> {
        Box::pin(async move {
            let sql = "SELECT floor(extract(epoch FROM clock_timestamp()) * 1000)::bigint, last_tick, timing,
                    EXISTS (SELECT FROM async_exec.calls
                        WHERE id = $1 || '@' || last_tick AND state NOT IN ('succeeded', 'dead'))
                FROM (SELECT) AS one LEFT JOIN async_exec.schedules ON name = $1";
            self.read_one(&self.query(Purpose::Send, sql, &[(&name, Type::TEXT)]).await?, |row| {
                let last = row.try_get::<_, Option<_>>(1)?.zip(row.try_get::<_, Option<_>>(2)?);
                Ok(ScheduleRow { now: row.try_get(0)?, last, is_unfinished: row.try_get(3)? })
            })
        })
    }

    fn add_ticks(&self, ticks: NewTicks) -> Answer<'_, ()> {
        Box::pin(async move {
            let sql = "WITH advanced AS (
                    INSERT INTO async_exec.schedules (name, last_tick, timing) VALUES ($7, $8, $9)
                    ON CONFLICT (name) DO UPDATE SET last_tick = $8, timing = $9
                    WHERE schedules.last_tick = $10 RETURNING 1)
                SELECT async_exec.add($1, $2, $3, $4, $5, $6) FROM advanced";
            let calls = NewCalls::new(&ticks.calls);
            let schedule: &Parameters<'_> = &[
                (&ticks.name, Type::TEXT),
                (&ticks.last, Type::INT8),
                (&ticks.timing, Type::TEXT),
                (&ticks.after, Type::INT8),
            ];
            self.query(Purpose::Send, sql, &[&calls.parameters(), schedule].concat())
                .await
                .map(drop)
        })
    }

    fn watch<'a>(&'a self, hint: &'a (dyn Fn(Wakeup<'_>) + Sync)) -> BoxFuture<'a, ()> {
        Box::pin(listen::watch(self, hint))
    }

    fn close(&self) -> BoxFuture<'_, ()> {
        Box::pin(async {
            self.has_tables.store(false, Relaxed);
            for slot in &self.connections {
                slot.lock().await.take();
            }
            // Lets them say goodbye.
            tokio::task::yield_now().await;
        })
    }
}
