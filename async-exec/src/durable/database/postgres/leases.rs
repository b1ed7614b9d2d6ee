//! Renewing and settling in PostgreSQL, on the connection that is reserved for that.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep, sleep_until, timeout_at};
use tokio_postgres::types::Type;

use super::Postgres;
use super::connection::{Connection, LOCK_WAIT_MS, Parameters, TIMEOUT};
use super::connections::{Connections, Need};
use super::encoding::escape;
use super::rows::{column, positions};
use crate::durable::database::driver::{
    Answer, LeaseTimes, Leasing, Renewal, Settled, Settlement, named,
};
use crate::durable::error::{StoreError, StoreErrorKind};
use crate::durable::format::envelope::millis;

const SQL: &str = include_str!("queue.sql");
const RENEW: &str = named(SQL, "renew");
const SETTLE: &str = named(SQL, "settle");

/// Outcomes wait for no longer than this behind a connection that has gone silent.
const SETTLE_TIMEOUT: Duration = Duration::from_secs(5);

/// The least time that a repeated renewal has to connect and to be answered.
const SHORTEST_REPEAT: Duration = Duration::from_millis(500);

impl Leasing for Postgres {
    /// If no answer comes, the renewal is repeated on another connection at each heartbeat. So a
    /// link that was silent costs a heartbeat after it is back, and not the timeouts of a request
    /// and a reconnect. The first try stays under way, for a link that is only slow.
    fn renew(&self, leases: Arc<[Renewal]>, times: LeaseTimes) -> Answer<'_, Vec<usize>> {
        Box::pin(async move {
            let first = async {
                let borrowed = self.connections.borrow_reserved().await?;
                let (connections, leases) = (Arc::clone(&self.connections), Arc::clone(&leases));
                // It is a task of its own, so that a slow connection is not lost to a quicker one.
                let answer = tokio::spawn(async move {
                    connections.run_on(borrowed, async |it| renew(it, &leases, times).await).await
                });
                answer.await.unwrap_or_else(|_| Err(StoreError::closed()))
            };
            tokio::select! {
                biased;
                result = first => result,
                lost = repeat_renewal(&self.connections, &leases, times) => Ok(lost),
            }
        })
    }

    fn settle(&self, all: Arc<[Settlement]>, times: LeaseTimes) -> Answer<'_, Settled> {
        Box::pin(async move {
            let borrowed = self.connections.borrow_reserved().await?;
            self.connections.run_on(borrowed, async |it| settle(it, &all, times).await).await
        })
    }
}

/// A locked table is an answer, and must come before a renewal is repeated.
fn lock_wait_ms(times: LeaseTimes) -> i64 {
    millis(times.heartbeat() / 5).min(LOCK_WAIT_MS)
}

async fn repeat_renewal(
    connections: &Connections,
    leases: &[Renewal],
    times: LeaseTimes,
) -> Vec<usize> {
    sleep(times.heartbeat() / 2).await;
    loop {
        let deadline = Instant::now() + times.heartbeat().max(SHORTEST_REPEAT);
        let repeat = async {
            let borrowed = connections.borrow_spare(Need::Necessity).await?;
            connections.run_on(borrowed, async |it| renew(it, leases, times).await).await
        };
        match timeout_at(deadline, repeat).await {
            Ok(Ok(lost)) => return lost,
            Ok(Err(error)) if error.kind == StoreErrorKind::Locked => {}
            Ok(Err(_)) => sleep_until(deadline).await,
            Err(_) => connections.drop_idle(),
        }
    }
}

async fn renew(
    connection: &mut Connection,
    leases: &[Renewal],
    times: LeaseTimes,
) -> Result<Vec<usize>, StoreError> {
    let parameters: &Parameters<'_> = &[
        (&lock_wait_ms(times), Type::INT8),
        (&column(leases, |it| &it.key.id), Type::TEXT_ARRAY),
        (&column(leases, |it| it.key.fence), Type::INT8_ARRAY),
        (&column(leases, |it| it.losses), Type::INT8_ARRAY),
        (&times.until_overdue_ms(), Type::INT8),
    ];
    connection.call(TIMEOUT, RENEW, parameters).await?.one(|row| positions(row, "lost"))
}

async fn settle(
    connection: &mut Connection,
    all: &[Settlement],
    times: LeaseTimes,
) -> Result<Settled, StoreError> {
    let is_unicode = connection.is_unicode;
    let (reasons, utf8_reasons): (Vec<_>, Vec<_>) = all
        .iter()
        .map(|it| match it.reason.as_deref() {
            Some(reason) if !is_unicode => (Some(escape(reason)), Some(reason.as_bytes())),
            reason => (reason.map(Into::into), None),
        })
        .unzip();
    let parameters: &Parameters<'_> = &[
        (&lock_wait_ms(times), Type::INT8),
        (&column(all, |it| &it.key.id), Type::TEXT_ARRAY),
        (&column(all, |it| it.key.fence), Type::INT8_ARRAY),
        (&column(all, |it| it.state.as_str()), Type::TEXT_ARRAY),
        (&column(all, |it| it.due_in_ms), Type::INT8_ARRAY),
        (&column(all, |it| it.keep_ms), Type::INT8_ARRAY),
        (&column(all, |it| i64::from(it.attempts)), Type::INT8_ARRAY),
        (&column(all, |it| i64::from(it.failures)), Type::INT8_ARRAY),
        (&column(all, |it| i64::from(it.losses)), Type::INT8_ARRAY),
        (&reasons, Type::TEXT_ARRAY),
        (&utf8_reasons, Type::BYTEA_ARRAY),
        (&column(all, |it| it.used_ms), Type::INT8_ARRAY),
    ];
    connection
        .call(SETTLE_TIMEOUT, SETTLE, parameters)
        .await?
        .one(|row| Ok(Settled { lost: positions(row, "lost")?, locked: positions(row, "locked")? }))
}
