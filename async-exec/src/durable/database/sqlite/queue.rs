//! The queue in SQLite.

use std::sync::Arc;

use futures::future::BoxFuture;
use rusqlite::{Connection, ErrorCode, OptionalExtension, Params, Result, params};

use super::connection::{Commit, execute, exists, now, write};
use super::connections::Role;
use super::notes::Notes;
use super::rows::{count, message, number};
use super::{Sqlite, watch};
use crate::durable::backend::NewCall;
use crate::durable::database::driver::{
    Answer, BATCH, ClaimRequest, Claimed, Claims, Key, Queue, Swept, Wakeup, named,
};
use crate::durable::state::CallState;
use crate::durable::work::LOSSES_AT_LAST_CHANCE;

const SQL: &str = include_str!("queue.sql");
const INSERT: &str = named(SQL, "insert");
const WAITING: &str = named(SQL, "waiting");
const SUSPECTS: &str = named(SQL, "suspects");
const CLAIMED: &str = named(SQL, "claimed");
const LEASE: &str = named(SQL, "lease");
const ENVELOPE: &str = named(SQL, "envelope");
const NEXT_NAME: &str = named(SQL, "next_name");
const NEXT_DUE: &str = named(SQL, "next_due");
const PROMOTE: &str = named(SQL, "promote");
const ENDED: &str = named(SQL, "ended");
const MARK_OVERDUE: &str = named(SQL, "mark_overdue");
const TAKE_BACK: &str = named(SQL, "take_back");
const EXPIRED: &str = named(SQL, "expired");
const POSTPONE: &str = named(SQL, "postpone");
const DELETE: &str = named(SQL, "delete");

impl Queue for Sqlite {
    fn enqueue_sql(&self) -> &'static str {
        "INSERT INTO async_exec_enqueue (envelope) VALUES (?1)"
    }

    /// No transaction is open beside this one, so no call has to wait for one.
    fn insert(&self, calls: Vec<NewCall>) -> Answer<'_, Vec<usize>> {
        self.connections.write(Commit::Synced, move |it| insert(it, &calls).map(|()| Vec::new()))
    }

    fn claim(&self, request: ClaimRequest) -> Answer<'_, Claims> {
        self.connections.run(Role::Writer, move |it| claim(it, request))
    }

    fn envelope(&self, key: Key, _: usize) -> Answer<'_, Option<Arc<[u8]>>> {
        self.connections.read(move |connection| {
            let envelope = connection
                .prepare_cached(ENVELOPE)?
                .query_row([key.row], |row| Ok(row.get_ref(0)?.as_bytes().ok().map(Arc::from)));
            Ok(envelope.optional()?.flatten())
        })
    }

    fn sweep(&self, functions: Vec<&'static str>, grace_ms: Option<i64>) -> Answer<'_, Swept> {
        let notes = Arc::clone(&self.notes);
        self.connections.run(Role::Writer, move |it| sweep(it, functions, grace_ms, &notes))
    }

    fn purge(&self) -> Answer<'_, usize> {
        self.connections.run(Role::Writer, purge)
    }

    fn watch<'a>(&'a self, wake: &'a (dyn Fn(Wakeup<'_>) + Sync)) -> BoxFuture<'a, ()> {
        Box::pin(watch::watch(&self.connections, wake))
    }
}

pub fn insert(transaction: &Connection, calls: &[NewCall]) -> Result<()> {
    let (now, mut insert) = (now(), transaction.prepare_cached(INSERT)?);
    for NewCall { function, id, envelope, options } in calls {
        let (priority, delay) = (options.priority.unwrap_or(0), options.delay_ms.unwrap_or(0));
        let (state, due) = (CallState::after_delay(delay).as_str(), now + delay);
        insert.execute(params![id, function, state, priority, due, options.unique, envelope])?;
    }
    Ok(())
}

/// The numbers of the rows that a statement finds.
fn find(connection: &Connection, sql: &str, params: impl Params) -> Result<Vec<i64>> {
    connection.prepare_cached(sql)?.query_map(params, |row| row.get(0))?.collect()
}

fn claim(connection: &mut Connection, request: ClaimRequest) -> Result<Claims> {
    let search = if request.is_for_suspect() { SUSPECTS } else { WAITING };
    if !exists(connection, search, params![request.function, 1])? {
        return Ok(Claims::default());
    }
    // A loss of power that undoes the claim takes its worker along.
    write(connection, Commit::Unsynced, |transaction| {
        let (now, mut claims, mut bytes) = (now(), Claims::default(), 0);
        let expires = now + request.times.until_overdue_ms();
        let (mut read, mut lease) =
            (transaction.prepare_cached(CLAIMED)?, transaction.prepare_cached(LEASE)?);
        for seq in find(transaction, search, params![request.function, request.calls as i64])? {
            let call = read.query_row([seq, now], |row| {
                let (message, fence) = (message(row)?, number(row, 5)?.unwrap_or(now));
                let (key, size) =
                    (Key { id: message.id.clone(), row: seq, fence }, message.body.len());
                Ok(Claimed { key, message, size, losses: count(row, 6)?, used_ms: number(row, 7)? })
            })?;
            let is_excused = request.is_for_suspect() && call.losses == LOSSES_AT_LAST_CHANCE;
            lease.execute(params![
                seq,
                call.key.fence,
                expires,
                call.losses - u32::from(is_excused)
            ])?;
            bytes += call.size;
            claims.calls.push(call);
            claims.is_full = bytes >= request.bytes || claims.calls.len() >= request.calls;
            if claims.is_full {
                break;
            }
        }
        Ok(claims)
    })
}

/// Those of these functions that have any call that has not succeeded.
fn with_calls(
    connection: &Connection,
    mut functions: Vec<&'static str>,
) -> Result<Vec<&'static str>> {
    functions.sort_unstable();
    let (mut search, mut rest) = (connection.prepare_cached(NEXT_NAME)?, &functions[..]);
    let mut found = Vec::new();
    while let Some(&first) = rest.first() {
        let next =
            search.query_row([first], |row| Ok(row.get_ref(0)?.as_bytes().ok().map(Vec::from)))?;
        let Some(next) = next else { break };
        let (passed, later) =
            rest.split_at(rest.partition_point(|name| name.as_bytes() <= &next[..]).max(1));
        found.extend(passed.last().filter(|name| name.as_bytes() == next));
        rest = later;
    }
    Ok(found)
}

fn next_due_ms(connection: &Connection, function: &str) -> Result<Option<i64>> {
    let mut next = connection.prepare_cached(NEXT_DUE)?;
    Ok(next.query_row(params![function, now()], |row| number(row, 0)).optional()?.flatten())
}

fn sweep(
    connection: &mut Connection,
    functions: Vec<&'static str>,
    grace_ms: Option<i64>,
    notes: &Notes,
) -> Result<Swept> {
    let (functions, mut changing) = (with_calls(connection, functions)?, Vec::new());
    for &function in &functions {
        if next_due_ms(connection, function)?.is_some_and(|ms| ms <= 0)
            || (grace_ms.is_some() && exists(connection, ENDED, params![function, now()])?)
        {
            changing.push(function);
        }
    }
    if !changing.is_empty() {
        write(connection, Commit::Unsynced, |transaction| {
            changing.iter().try_for_each(|function| {
                execute(transaction, PROMOTE, params![function, now(), BATCH as i64])?;
                grace_ms
                    .map_or(Ok(()), |grace_ms| end_leases(transaction, function, grace_ms, notes))
            })
        })?;
    }
    let mut swept = Swept::default();
    for function in functions {
        swept.next_due_ms =
            swept.next_due_ms.into_iter().chain(next_due_ms(connection, function)?).min();
        if exists(connection, WAITING, params![function, 1])? {
            swept.with_calls.push(function);
        }
        if exists(connection, SUSPECTS, params![function, 1])? {
            swept.with_suspects.push(function);
        }
    }
    Ok(swept)
}

fn end_leases(
    transaction: &Connection,
    function: &str,
    grace_ms: i64,
    notes: &Notes,
) -> Result<()> {
    let (now, mut search) = (now(), transaction.prepare_cached(ENDED)?);
    let ended = search.query_map(params![function, now], |row| {
        let (fence, is_overdue) = (number(row, 1)?.unwrap_or(0), number(row, 2)? != Some(0));
        Ok((row.get(0)?, fence, is_overdue, number(row, 3)?.unwrap_or(0)))
    })?;
    let ended: Vec<(i64, _, _, _)> = ended.collect::<Result<_>>()?;
    if ended.is_empty() {
        return Ok(());
    }
    let renewed = notes.renewed(now);
    for (seq, fence, is_overdue, losses) in ended {
        if is_overdue && !renewed.contains(&(seq, fence)) {
            let losses = losses.saturating_add(1).try_into().unwrap_or(0);
            let state = CallState::after_losses(losses).as_str();
            execute(transaction, TAKE_BACK, params![seq, state, losses])?;
        } else {
            execute(transaction, MARK_OVERDUE, [seq, now + grace_ms])?;
        }
    }
    Ok(())
}

fn purge(connection: &mut Connection) -> Result<usize> {
    if !exists(connection, EXPIRED, [now(), 1])? {
        return Ok(0);
    }
    write(connection, Commit::Unsynced, |transaction| {
        let expired = find(transaction, EXPIRED, [now(), BATCH as i64])?;
        let delete = |seq| match execute(transaction, DELETE, [seq]) {
            // A foreign key of the application's names this call, which must hold up no other.
            Err(error) if error.sqlite_error_code() == Some(ErrorCode::ConstraintViolation) => {
                execute(transaction, POSTPONE, [seq, now()])
            }
            result => result,
        };
        expired.into_iter().map(delete).sum()
    })
}
