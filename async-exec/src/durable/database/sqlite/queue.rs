//! The queue in SQLite.

use std::sync::Arc;

use futures::future::BoxFuture;
use rusqlite::{Connection, OptionalExtension, Result, params};

use super::connection::{Commit, execute, exists, now, write};
use super::connections::Role;
use super::rows::message;
use super::{Sqlite, watch};
use crate::durable::backend::NewCall;
use crate::durable::database::driver::{
    Answer, BATCH, Claimed, Claims, Purpose, Queue, Settlement, Swept, Wakeup, named,
};
use crate::durable::state::CallState;
use crate::durable::work::LOSSES_UNTIL_SUSPECT;

const SQL: &str = include_str!("queue.sql");
const INSERT: &str = named(SQL, "insert");
const WAITING: &str = named(SQL, "waiting");
const SUSPECTS: &str = named(SQL, "suspects");
const LEASE: &str = named(SQL, "lease");
const LEASED: &str = named(SQL, "leased");
const RENEW: &str = named(SQL, "renew");
const SETTLE: &str = named(SQL, "settle");
const DUE: &str = named(SQL, "due");
const ENDED: &str = named(SQL, "ended");
const PROMOTE: &str = named(SQL, "promote");
const TAKE_BACK: &str = named(SQL, "take_back");
const MARK_OVERDUE: &str = named(SQL, "mark_overdue");
const NEXT_DUE: &str = named(SQL, "next_due");
const EXPIRED: &str = named(SQL, "expired");
const PURGE: &str = named(SQL, "purge");

impl Queue for Sqlite {
    fn enqueue_sql(&self) -> &'static str {
        "INSERT INTO async_exec_enqueue (envelope) VALUES (?1)"
    }

    fn insert(&self, _: Purpose, calls: Vec<NewCall>) -> Answer<'_, ()> {
        self.connections.write(Commit::Synced, move |it| insert(it, &calls))
    }

    fn claim(&self, function: &'static str, limit: usize, lease_ms: i64) -> Answer<'_, Claims> {
        self.connections.run(Role::Writer, move |it| {
            let calls = claim(it, WAITING, function, limit, lease_ms)?;
            Ok(Claims { calls, look_again: None })
        })
    }

    fn claim_suspect(&self, function: &'static str, lease_ms: i64) -> Answer<'_, Option<Claimed>> {
        self.connections
            .run(Role::Writer, move |it| Ok(claim(it, SUSPECTS, function, 1, lease_ms)?.pop()))
    }

    fn renew(&self, leases: Vec<(String, i64)>, lease_ms: i64) -> Answer<'_, Vec<usize>> {
        self.connections.write(Commit::Unsynced, move |it| renew(it, &leases, lease_ms))
    }

    fn settle(&self, settlements: Arc<[Settlement]>) -> Answer<'_, Vec<usize>> {
        self.connections.write(Commit::Synced, move |it| settle(it, &settlements))
    }

    fn sweep(&self, function: &'static str, grace_ms: i64) -> Answer<'_, Swept> {
        self.connections.run(Role::Writer, move |it| sweep(it, function, grace_ms))
    }

    fn purge(&self) -> Answer<'_, usize> {
        self.connections.run(Role::Writer, purge)
    }

    fn watch<'a>(&'a self, wake: &'a (dyn Fn(Wakeup<'_>) + Sync)) -> BoxFuture<'a, ()> {
        Box::pin(watch::watch(&self.connections, wake))
    }
}

pub fn insert(transaction: &Connection, calls: &[NewCall]) -> Result<()> {
    let now = now();
    let mut insert = transaction.prepare_cached(INSERT)?;
    for NewCall { function, id, envelope, options } in calls {
        let (priority, delay) = (options.priority.unwrap_or(0), options.delay_ms.unwrap_or(0));
        let state = CallState::after_delay(delay).as_str();
        insert.execute(params![
            id,
            function,
            state,
            priority,
            now + delay,
            options.unique,
            envelope
        ])?;
    }
    Ok(())
}

/// `search` is `WAITING` or `SUSPECTS`.
fn claim(
    connection: &mut Connection,
    search: &str,
    function: &str,
    limit: usize,
    lease_ms: i64,
) -> Result<Vec<Claimed>> {
    if !exists(connection, search, params![function, 1])? {
        return Ok(Vec::new());
    }
    write(connection, Commit::Unsynced, |transaction| {
        let (now, mut search) = (now(), transaction.prepare_cached(search)?);
        let found = search.query_map(params![function, limit as i64], |row| row.get(0))?;
        let found: Vec<i64> = found.collect::<Result<_>>()?;
        let mut take = transaction.prepare_cached(LEASE)?;
        let mut read = transaction.prepare_cached(LEASED)?;
        let claim = |seq| {
            take.execute([seq, now, lease_ms])?;
            read.query_row([seq, now], |row| {
                let (fence, losses, used_ms) = (row.get(5)?, row.get(6)?, row.get(7)?);
                Ok(Claimed { message: message(row)?, fence, losses, used_ms })
            })
        };
        found.into_iter().map(claim).collect()
    })
}

/// The positions of the items for which `update` changes no row.
fn unchanged<T>(items: &[T], mut update: impl FnMut(&T) -> Result<usize>) -> Result<Vec<usize>> {
    let changes: Vec<_> = items.iter().map(&mut update).collect::<Result<_>>()?;
    Ok((0..items.len()).filter(|&index| changes[index] == 0).collect())
}

fn renew(transaction: &Connection, leases: &[(String, i64)], ms: i64) -> Result<Vec<usize>> {
    let expires = now() + ms;
    let mut renew = transaction.prepare_cached(RENEW)?;
    unchanged(leases, |(id, fence)| renew.execute(params![id, fence, expires]))
}

fn settle(transaction: &Connection, settlements: &[Settlement]) -> Result<Vec<usize>> {
    let now = now();
    let mut settle = transaction.prepare_cached(SETTLE)?;
    unchanged(settlements, |it| {
        let Settlement { id, fence, state, wait_ms, attempts, failures, losses, reason, used_ms } =
            it;
        settle.execute(params![
            id,
            fence,
            state.as_str(),
            now,
            wait_ms,
            attempts,
            failures,
            losses,
            reason,
            used_ms
        ])
    })
}

fn sweep(connection: &mut Connection, function: &str, grace_ms: i64) -> Result<Swept> {
    let at = params![function, now()];
    if exists(connection, DUE, at)? || exists(connection, ENDED, at)? {
        write(connection, Commit::Unsynced, |transaction| {
            let now = now();
            execute(transaction, PROMOTE, params![function, now, BATCH as i64])?;
            execute(transaction, TAKE_BACK, params![function, now, LOSSES_UNTIL_SUSPECT])?;
            execute(transaction, MARK_OVERDUE, params![function, now, grace_ms])
        })?;
    }
    let mut next = connection.prepare_cached(NEXT_DUE)?;
    Ok(Swept {
        next_due_ms: next.query_row(params![function, now()], |row| row.get(0)).optional()?,
        has_suspects: exists(connection, SUSPECTS, params![function, 1])?,
    })
}

fn purge(connection: &mut Connection) -> Result<usize> {
    if !exists(connection, EXPIRED, [now()])? {
        return Ok(0);
    }
    write(connection, Commit::Unsynced, |transaction| {
        execute(transaction, PURGE, [now(), BATCH as i64])
    })
}
