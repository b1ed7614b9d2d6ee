//! Renewing and settling in SQLite.

use std::sync::Arc;

use rusqlite::{Connection, Result, params};
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use super::Sqlite;
use super::connection::{Commit, now};
use crate::durable::database::driver::{
    Answer, LeaseTimes, Leasing, Renewal, Settled, Settlement, named,
};

const SQL: &str = include_str!("queue.sql");
const RENEW: &str = named(SQL, "renew");
const SETTLE: &str = named(SQL, "settle");

impl Leasing for Sqlite {
    fn renew(&self, leases: Arc<[Renewal]>, times: LeaseTimes) -> Answer<'_, Vec<usize>> {
        Box::pin(async move {
            let (own, lease_ms) = (Arc::clone(&leases), times.until_overdue_ms());
            let mut renewal =
                self.connections.write(Commit::Unsynced, move |it| renew(it, &own, lease_ms));
            loop {
                let answer = timeout(times.heartbeat() / 2, &mut renewal).await;
                if let Ok(Ok(lost)) = answer {
                    self.notes.remove();
                    return Ok(lost);
                }
                let notes = Arc::clone(&self.notes);
                let held = leases.iter().map(|it| (it.key.row, it.key.fence)).collect();
                drop(spawn_blocking(move || notes.write(held, now() + lease_ms)).await);
                if let Ok(failure) = answer {
                    return failure;
                }
            }
        })
    }

    fn settle(&self, all: Arc<[Settlement]>, _: LeaseTimes) -> Answer<'_, Settled> {
        self.connections.write(Commit::Synced, move |transaction| {
            Ok(Settled { lost: settle(transaction, &all)?, locked: Vec::new() })
        })
    }
}

/// The positions of the items for which `update` changes no row.
fn unchanged<T>(items: &[T], mut update: impl FnMut(&T) -> Result<usize>) -> Result<Vec<usize>> {
    let changes: Vec<_> = items.iter().map(&mut update).collect::<Result<_>>()?;
    Ok((0..items.len()).filter(|&index| changes[index] == 0).collect())
}

fn renew(transaction: &Connection, leases: &[Renewal], lease_ms: i64) -> Result<Vec<usize>> {
    let (expires, mut renew) = (now() + lease_ms, transaction.prepare_cached(RENEW)?);
    unchanged(leases, |Renewal { key, losses }| {
        renew.execute([key.row, key.fence, expires, *losses])
    })
}

fn settle(transaction: &Connection, settlements: &[Settlement]) -> Result<Vec<usize>> {
    let (now, mut settle) = (now(), transaction.prepare_cached(SETTLE)?);
    unchanged(settlements, |it| {
        settle.execute(params![
            it.key.row,
            it.key.fence,
            it.state.as_str(),
            it.due_in_ms.map(|ms| now + ms),
            it.keep_ms.map(|ms| now + ms),
            it.attempts,
            it.failures,
            it.losses,
            it.reason,
            it.used_ms.map(|ms| now - ms),
        ])
    })
}
