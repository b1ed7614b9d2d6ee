//! The queue in PostgreSQL.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Instant, SystemTime};

use async_exec_runtime::integration::lock;
use futures::future::BoxFuture;
use tokio_postgres::types::Type;

use super::connection::{Connection, LOCK_WAIT_MS, Parameters, TIMEOUT, timeout_for};
use super::cursor::SweepEnd;
use super::rows::{self, NewCalls, column, positions};
use super::{Postgres, encoding, watch};
use crate::durable::backend::NewCall;
use crate::durable::database::driver::{
    Answer, BATCH, CLAIM_BYTES, ClaimRequest, Claims, Key, Purpose, Queue, Swept, Wakeup, named,
};
use crate::durable::work::{LOSSES_AT_LAST_CHANCE, LOSSES_UNTIL_SUSPECT};

const SQL: &str = include_str!("queue.sql");
const INSERT: &str = named(SQL, "insert");
const CLAIM: &str = named(SQL, "claim");
const ENVELOPE: &str = named(SQL, "envelope");
const SWEEP: &str = named(SQL, "sweep");
const PURGE: &str = named(SQL, "purge");

impl Queue for Postgres {
    fn enqueue_sql(&self) -> &'static str {
        "SELECT async_exec.enqueue($1::text)"
    }

    fn storable_json<'a>(&self, envelope: &'a str) -> Cow<'a, str> {
        if self.connections.is_unicode.load(Relaxed) {
            envelope.into()
        } else {
            encoding::escape(envelope)
        }
    }

    fn insert(&self, calls: Vec<NewCall>) -> Answer<'_, Vec<usize>> {
        let insert = async move |connection: &mut Connection| {
            let calls = NewCalls::new(&calls, |envelope| self.storable_json(envelope));
            let lock_wait: &Parameters<'_> = &[(&LOCK_WAIT_MS, Type::INT8)];
            let parameters = [lock_wait, &calls.parameters()].concat();
            let rows = connection.call(timeout_for(calls.bytes()), INSERT, &parameters).await?;
            rows.one(|row| positions(row, "blocked"))
        };
        Box::pin(self.connections.run(Purpose::Send, insert))
    }

    fn claim(&self, request: ClaimRequest) -> Answer<'_, Claims> {
        Box::pin(async move {
            self.connections.reserve().await?;
            let ClaimRequest { function, state, calls, bytes, times } = request;
            let (before, (priority, due)) = {
                let cursors = lock(&self.cursors);
                (cursors.position(function), cursors.claim_start(function, Instant::now()))
            };
            let parameters: &Parameters<'_> = &[
                (&LOCK_WAIT_MS, Type::INT8),
                (&function, Type::TEXT),
                (&state.as_str(), Type::TEXT),
                (&(calls as i64), Type::INT8),
                (&(bytes as i64), Type::INT8),
                (&(CLAIM_BYTES as i64), Type::INT8),
                (&times.until_overdue_ms(), Type::INT8),
                (&i64::from(LOSSES_AT_LAST_CHANCE), Type::INT8),
                (&priority, Type::INT8),
                (&due, Type::TIMESTAMPTZ),
            ];
            let rows = self.connections.call(Purpose::Claim, TIMEOUT, CLAIM, parameters).await?;
            let (is_full, mut calls) =
                rows.one(|row| Ok((row.try_get("is_full")?, rows::claimed(row)?)))?;
            calls.sort_by_key(|&((priority, due), _)| (Reverse(priority), due));
            if let Some(&(last, _)) = calls.last().filter(|_| !request.is_for_suspect()) {
                lock(&self.cursors).after_claim(function, before, last);
            }
            Ok(Claims { calls: calls.into_iter().map(|(_, call)| call).collect(), is_full })
        })
    }

    fn envelope(&self, key: Key, size: usize) -> Answer<'_, Option<Arc<[u8]>>> {
        let read = async move |connection: &mut Connection| {
            let parameters: &Parameters<'_> = &[(&key.id, Type::TEXT)];
            let rows = connection.query_within(timeout_for(size), ENVELOPE, parameters).await?;
            let envelopes = rows.all(|row| {
                Ok(row.try_get::<_, Option<&str>>(0)?.map(|envelope| envelope.as_bytes().into()))
            });
            Ok(envelopes?.pop().flatten())
        };
        Box::pin(self.connections.run(Purpose::Claim, read))
    }

    fn sweep(&self, functions: Vec<&'static str>, grace_ms: Option<i64>) -> Answer<'_, Swept> {
        Box::pin(async move {
            let start = lock(&self.cursors).sweep_start(&functions, Instant::now());
            let parameters: &Parameters<'_> = &[
                (&LOCK_WAIT_MS, Type::INT8),
                (&functions, Type::TEXT_ARRAY),
                (&column(&start.positions, |it| it.0), Type::INT8_ARRAY),
                (&column(&start.positions, |it| it.1), Type::TIMESTAMPTZ_ARRAY),
                (&start.since, Type::TIMESTAMPTZ),
                (&(BATCH as i64), Type::INT8),
                (&grace_ms, Type::INT8),
                (&i64::from(LOSSES_UNTIL_SUSPECT), Type::INT8),
            ];
            let rows = self.connections.call(Purpose::Sweep, TIMEOUT, SWEEP, parameters).await?;
            let (end, next_due_ms, have_suspects) = rows.one(|row| {
                let priorities: Vec<Option<i64>> = rows::array(row, "first_priorities")?;
                let dues: Vec<Option<SystemTime>> = rows::array(row, "first_dues")?;
                let end = SweepEnd {
                    moment: row.try_get("moment")?,
                    entries_read: rows::count(row.try_get("entries_read")?),
                    has_more: row.try_get("has_more")?,
                    firsts: priorities
                        .into_iter()
                        .zip(dues)
                        .map(|(priority, due)| priority.zip(due))
                        .collect(),
                };
                Ok((end, row.try_get("next_due_ms")?, rows::array::<bool>(row, "have_suspects")?))
            })?;
            lock(&self.cursors).after_sweep(&functions, &start, &end, Instant::now());
            let chosen = |flags: Vec<bool>| {
                functions
                    .iter()
                    .zip(flags)
                    .filter_map(|(&name, flag)| flag.then_some(name))
                    .collect()
            };
            Ok(Swept {
                next_due_ms: if end.has_more { Some(0) } else { next_due_ms },
                with_calls: chosen(column(&end.firsts, Option::is_some)),
                with_suspects: chosen(have_suspects),
            })
        })
    }

    fn purge(&self) -> Answer<'_, usize> {
        Box::pin(async {
            let parameters: &Parameters<'_> =
                &[(&LOCK_WAIT_MS, Type::INT8), (&(BATCH as i64), Type::INT8)];
            let rows = self.connections.call(Purpose::Inspect, TIMEOUT, PURGE, parameters).await?;
            Ok(rows::count(rows.one(|row| row.try_get("purged"))?) as usize)
        })
    }

    fn watch<'a>(&'a self, wake: &'a (dyn Fn(Wakeup<'_>) + Sync)) -> BoxFuture<'a, ()> {
        Box::pin(watch::watch(&self.connections, wake))
    }
}
