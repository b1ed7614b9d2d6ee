//! SQLite's SQL for each request. The database's clock is this machine's.
//!
//! A request that may have nothing to do reads first, so that an idle worker never takes the lock.
//! Each search names its index, so that it does not depend on the application's statistics.

use std::time::SystemTime;

use rusqlite::{Connection, OptionalExtension, Params, Result, Row, params};

use super::file::{Commit, write};
use crate::durable::backend::NewCall;
use crate::durable::database::driver::{BATCH, Claimed, NewTicks, ScheduleRow, Settlement, Swept};
use crate::durable::format::message::Message;
use crate::durable::state::CallState;
use crate::durable::work::LOSSES_UNTIL_SUSPECT;

pub const WAITING: &str = "SELECT seq FROM async_exec_calls INDEXED BY async_exec_calls_waiting
    WHERE name = ?1 AND state = 'waiting' ORDER BY priority DESC, due, seq LIMIT ?2";
pub const SUSPECTS: &str = "SELECT seq FROM async_exec_calls INDEXED BY async_exec_calls_parked
    WHERE name = ?1 AND state = 'suspect' ORDER BY due LIMIT ?2";

const MESSAGE: &str = "id, envelope, attempts, failures, reason";

pub fn now() -> i64 {
    let since_1970 = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    since_1970.as_millis().try_into().unwrap_or(i64::MAX)
}

fn execute(connection: &Connection, sql: &str, params: impl Params) -> Result<usize> {
    connection.prepare_cached(sql)?.execute(params)
}

fn exists(connection: &Connection, sql: &str, params: impl Params) -> Result<bool> {
    connection.prepare_cached(sql)?.exists(params)
}

fn message(row: &Row<'_>) -> Result<Message> {
    Ok(Message {
        id: row.get(0)?,
        // Text from another program need not be UTF-8, and must not stop the whole batch.
        body: row.get_ref(1)?.as_bytes().unwrap_or_default().into(),
        attempts: row.get(2)?,
        failures: row.get(3)?,
        reason: row.get(4)?,
    })
}

pub fn insert(transaction: &Connection, calls: &[NewCall]) -> Result<()> {
    let now = now();
    let mut insert = transaction.prepare_cached(
        "INSERT INTO async_exec_calls (id, name, state, priority, due, unique_key, envelope)
         VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7) ON CONFLICT DO NOTHING",
    )?;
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
pub fn claim(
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
        let mut take = transaction.prepare_cached(
            "UPDATE async_exec_calls
             SET state = 'running', fence = max(fence + 1, ?2), expires = ?2 + ?3, is_overdue = 0
             WHERE seq = ?1",
        )?;
        let mut read = transaction.prepare_cached(&format!(
            "SELECT {MESSAGE}, fence, losses, ?2 - started FROM async_exec_calls WHERE seq = ?1"
        ))?;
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

pub fn renew(transaction: &Connection, leases: &[(String, i64)], ms: i64) -> Result<Vec<usize>> {
    let (expires, sql) = (
        now() + ms,
        "UPDATE async_exec_calls SET expires = ?3, is_overdue = 0 WHERE id = ?1 AND fence = ?2",
    );
    let mut renew = transaction.prepare_cached(sql)?;
    unchanged(leases, |(id, fence)| renew.execute(params![id, fence, expires]))
}

pub fn settle(transaction: &Connection, settlements: &[Settlement]) -> Result<Vec<usize>> {
    let now = now();
    let mut settle = transaction.prepare_cached(
        "UPDATE async_exec_calls SET
             state = ?3, fence = fence + 1, attempts = ?6, failures = ?7, losses = ?8, reason = ?9,
             started = ?4 - ?10,
             due = CASE ?3 WHEN 'delayed' THEN ?4 + ?5 WHEN 'dead' THEN ?4 ELSE due END,
             expires = CASE WHEN ?3 IN ('succeeded', 'dead') THEN ?4 + ?5 END,
             envelope = CASE WHEN ?3 <> 'succeeded' THEN envelope END
         WHERE id = ?1 AND fence = ?2",
    )?;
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

pub fn sweep(connection: &mut Connection, function: &str, grace_ms: i64) -> Result<Swept> {
    // Both clocks are cut to whole milliseconds, so only `<` is sure not to be early.
    const DUE: &str = "SELECT seq FROM async_exec_calls INDEXED BY async_exec_calls_parked
        WHERE name = ?1 AND state = 'delayed' AND due < ?2 ORDER BY due";
    const ENDED: &str = "SELECT seq FROM async_exec_calls INDEXED BY async_exec_calls_running
        WHERE name = ?1 AND state = 'running' AND expires < ?2";
    let at = params![function, now()];
    if exists(connection, DUE, at)? || exists(connection, ENDED, at)? {
        write(connection, Commit::Unsynced, |transaction| {
            let at = params![function, now()];
            let changes = [
                format!("state = 'waiting' WHERE seq IN ({DUE} LIMIT {BATCH})"),
                format!(
                    "state = CASE WHEN losses + 1 < {LOSSES_UNTIL_SUSPECT} THEN 'waiting' ELSE 'suspect' END,
                     losses = losses + 1, attempts = attempts + 1, fence = fence + 1, expires = NULL
                     WHERE seq IN ({ENDED} AND is_overdue)"
                ),
                format!("is_overdue = 1, expires = ?2 + {grace_ms} WHERE seq IN ({ENDED})"),
            ];
            changes.iter().try_for_each(|change| {
                execute(transaction, &format!("UPDATE async_exec_calls SET {change}"), at).map(drop)
            })
        })?;
    }
    let mut next = connection.prepare_cached(
        "SELECT due + 1 - ?2 FROM async_exec_calls INDEXED BY async_exec_calls_parked
         WHERE name = ?1 AND state = 'delayed' ORDER BY due LIMIT 1",
    )?;
    Ok(Swept {
        next_due_ms: next.query_row(params![function, now()], |row| row.get(0)).optional()?,
        has_suspects: exists(connection, SUSPECTS, params![function, 1])?,
    })
}

pub fn purge(connection: &mut Connection) -> Result<usize> {
    const EXPIRED: &str = "SELECT seq FROM async_exec_calls INDEXED BY async_exec_calls_finished
        WHERE (state = 'succeeded' OR state = 'dead') AND expires <= ?1";
    if !exists(connection, EXPIRED, [now()])? {
        return Ok(0);
    }
    let delete = format!("DELETE FROM async_exec_calls WHERE seq IN ({EXPIRED} LIMIT {BATCH})");
    write(connection, Commit::Unsynced, |transaction| execute(transaction, &delete, [now()]))
}

pub fn state(connection: &Connection, id: &str) -> Result<Option<String>> {
    let mut find = connection.prepare_cached("SELECT state FROM async_exec_calls WHERE id = ?1")?;
    find.query_row([id], |row| row.get(0)).optional()
}

pub fn cancel(transaction: &Connection, id: &str) -> Result<bool> {
    let delete =
        "DELETE FROM async_exec_calls WHERE id = ?1 AND state IN ('delayed', 'waiting', 'suspect')";
    Ok(execute(transaction, delete, [id])? > 0)
}

pub fn dead_calls(connection: &Connection, function: &str, limit: i64) -> Result<Vec<Message>> {
    let mut list = connection.prepare_cached(&format!(
        "SELECT {MESSAGE} FROM async_exec_calls INDEXED BY async_exec_calls_parked
         WHERE name = ?1 AND state = 'dead' ORDER BY due LIMIT ?2"
    ))?;
    list.query_map(params![function, limit], message)?.collect()
}

pub fn has_calls(connection: &Connection, function: &str) -> Result<bool> {
    exists(connection, "SELECT 1 FROM async_exec_calls WHERE name = ?1", [function])
}

pub fn resend(transaction: &Connection, function: &str, ids: &[String]) -> Result<usize> {
    // `OR IGNORE` leaves a call whose `unique` value waits or runs.
    let revive = "UPDATE OR IGNORE async_exec_calls
        SET state = 'waiting', due = ?3, expires = NULL, attempts = 0, failures = 0, losses = 0,
            started = NULL, reason = NULL
        WHERE id = ?1 AND +name = ?2 AND +state = 'dead'";
    ids.iter().map(|id| execute(transaction, revive, params![id, function, now()])).sum()
}

pub fn backlog(connection: &Connection, function: &str) -> Result<[i64; 5]> {
    let now = now();
    let count = |index: &str, condition: &str| {
        let mut count = connection.prepare_cached(&format!(
            "SELECT count(*), coalesce(?2 - min(due), 0) FROM async_exec_calls
             INDEXED BY async_exec_calls_{index} WHERE name = ?1 AND {condition}"
        ))?;
        count.query_row(params![function, now], |row| {
            Ok((row.get::<_, i64>(0)?, row.get::<_, i64>(1)?))
        })
    };
    let due = [
        count("waiting", "state = 'waiting'")?,
        count("parked", "state = 'suspect'")?,
        count("parked", "state = 'delayed' AND due < ?2")?,
    ];
    Ok([
        due.iter().map(|(calls, _)| calls).sum(),
        count("parked", "state = 'delayed' AND due >= ?2")?.0,
        count("running", "state = 'running'")?.0,
        count("parked", "state = 'dead'")?.0,
        due.iter().fold(0, |oldest, &(_, age)| age.max(oldest)),
    ])
}

pub fn schedule(connection: &Connection, name: &str) -> Result<ScheduleRow> {
    let mut read = connection.prepare_cached(
        "SELECT last_tick, timing, EXISTS (
             SELECT 1 FROM async_exec_calls
             WHERE id = ?1 || '@' || last_tick AND state NOT IN ('succeeded', 'dead'))
         FROM async_exec_schedules WHERE name = ?1",
    )?;
    let row = read.query_row([name], |row| Ok(((row.get(0)?, row.get(1)?), row.get(2)?)));
    let (last, is_unfinished) = row.optional()?.unzip();
    Ok(ScheduleRow { now: now(), last, is_unfinished: is_unfinished.unwrap_or(false) })
}

pub fn add_ticks(transaction: &Connection, ticks: &NewTicks) -> Result<()> {
    let advance = "INSERT INTO async_exec_schedules (name, last_tick, timing) VALUES (?1, ?2, ?3)
        ON CONFLICT (name) DO UPDATE SET last_tick = ?2, timing = ?3 WHERE last_tick = ?4";
    match execute(transaction, advance, params![ticks.name, ticks.last, ticks.timing, ticks.after])?
    {
        0 => Ok(()),
        _ => insert(transaction, &ticks.calls),
    }
}
