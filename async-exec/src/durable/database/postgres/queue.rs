//! The queue in PostgreSQL.

use std::cmp::Reverse;
use std::sync::Arc;
use std::time::Instant;

use async_exec_runtime::integration::lock;
use futures::future::BoxFuture;
use tokio_postgres::types::Type;

use super::connection::Parameters;
use super::rows::{self, NewCalls, column};
use super::{Postgres, watch};
use crate::durable::backend::NewCall;
use crate::durable::database::driver::{
    Answer, BATCH, Claimed, Claims, Purpose, Queue, Settlement, Swept, Wakeup, named,
};
use crate::durable::error::StoreError;
use crate::durable::work::LOSSES_UNTIL_SUSPECT;

const SQL: &str = include_str!("queue.sql");
const INSERT: &str = named(SQL, "insert");
const CLAIM: &str = named(SQL, "claim");
const CLAIM_SUSPECT: &str = named(SQL, "claim_suspect");
const RENEW: &str = named(SQL, "renew");
const SETTLE: &str = named(SQL, "settle");
const SWEEP: &str = named(SQL, "sweep");
const PURGE: &str = named(SQL, "purge");

impl Postgres {
    /// For a function that gives which of `len` calls are still held.
    async fn lost(
        &self,
        len: usize,
        sql: &str,
        parameters: &Parameters<'_>,
    ) -> Result<Vec<usize>, StoreError> {
        let mut held: Vec<i64> = self
            .connections
            .query(Purpose::Settle, sql, parameters)
            .await?
            .all(|row| row.try_get(0))?;
        held.sort_unstable();
        Ok((0..len).filter(|&index| held.binary_search(&(index as i64 + 1)).is_err()).collect())
    }
}

impl Queue for Postgres {
    fn enqueue_sql(&self) -> &'static str {
        "SELECT async_exec.enqueue($1::text)"
    }

    fn insert(&self, purpose: Purpose, calls: Vec<NewCall>) -> Answer<'_, ()> {
        Box::pin(async move {
            let calls = NewCalls::new(&calls);
            self.connections.query(purpose, INSERT, &calls.parameters()).await.map(drop)
        })
    }

    fn claim(&self, function: &'static str, limit: usize, lease_ms: i64) -> Answer<'_, Claims> {
        Box::pin(async move {
            let start = lock(&self.cursors).entry(function).or_default().start(Instant::now());
            // Every call has a higher priority than this.
            let (priority, due) =
                start.map_or((-i64::MAX, None), |(priority, due)| (priority, Some(due)));
            let parameters: &Parameters<'_> = &[
                (&function, Type::TEXT),
                (&(limit as i64), Type::INT8),
                (&lease_ms, Type::INT8),
                (&priority, Type::INT8),
                (&due, Type::TIMESTAMPTZ),
            ];
            let (rows, took) =
                self.connections.timed_query(Purpose::Claim, CLAIM, parameters).await?;
            let mut calls = rows.all(rows::claimed)?;
            calls.sort_by_key(|&((priority, due), _)| (Reverse(priority), due));
            let last = calls.last().map(|(position, _)| *position);
            let look_again = lock(&self.cursors).entry(function).or_default().advance(
                start,
                last,
                took,
                Instant::now(),
            );
            Ok(Claims { calls: calls.into_iter().map(|(_, call)| call).collect(), look_again })
        })
    }

    fn claim_suspect(&self, function: &'static str, lease_ms: i64) -> Answer<'_, Option<Claimed>> {
        Box::pin(async move {
            let parameters: &Parameters<'_> = &[(&function, Type::TEXT), (&lease_ms, Type::INT8)];
            let rows = self.connections.query(Purpose::Claim, CLAIM_SUSPECT, parameters).await?;
            Ok(rows.all(rows::claimed)?.pop().map(|(_, call)| call))
        })
    }

    fn renew(&self, leases: Vec<(String, i64)>, lease_ms: i64) -> Answer<'_, Vec<usize>> {
        Box::pin(async move {
            let (ids, fences): (Vec<_>, Vec<_>) = leases.into_iter().unzip();
            let parameters: &Parameters<'_> =
                &[(&ids, Type::TEXT_ARRAY), (&fences, Type::INT8_ARRAY), (&lease_ms, Type::INT8)];
            self.lost(ids.len(), RENEW, parameters).await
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
            self.lost(all.len(), SETTLE, parameters).await
        })
    }

    fn sweep(&self, function: &'static str, grace_ms: i64) -> Answer<'_, Swept> {
        Box::pin(async move {
            let parameters: &Parameters<'_> = &[
                (&function, Type::TEXT),
                (&(BATCH as i64), Type::INT8),
                (&grace_ms, Type::INT8),
                (&i64::from(LOSSES_UNTIL_SUSPECT), Type::INT8),
            ];
            self.connections.query(Purpose::Claim, SWEEP, parameters).await?.one(|row| {
                Ok(Swept { next_due_ms: row.try_get(0)?, has_suspects: row.try_get(1)? })
            })
        })
    }

    fn purge(&self) -> Answer<'_, usize> {
        Box::pin(async {
            let parameters: &Parameters<'_> = &[(&(BATCH as i64), Type::INT8)];
            let rows = self.connections.query(Purpose::Inspect, PURGE, parameters).await?;
            Ok(rows.one(|row| rows::count(row, 0))? as usize)
        })
    }

    fn watch<'a>(&'a self, wake: &'a (dyn Fn(Wakeup<'_>) + Sync)) -> BoxFuture<'a, ()> {
        Box::pin(watch::watch(&self.connections, wake))
    }
}
