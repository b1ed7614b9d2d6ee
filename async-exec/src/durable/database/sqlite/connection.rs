//! One connection to the file.

use std::path::Path;
use std::time::{Duration, SystemTime};

use rusqlite::{Connection, OpenFlags, Params, Result, Transaction, TransactionBehavior};

/// Whether a commit waits for the disk.
#[derive(Clone, Copy)]
pub enum Commit {
    Synced,
    /// It survives the process. A loss of power may undo it, but cannot damage the file.
    Unsynced,
}

pub fn open(path: &Path) -> Result<Connection> {
    let flags = OpenFlags::default() - OpenFlags::SQLITE_OPEN_URI;
    let mut connection = Connection::open_with_flags(path, flags)?;
    // SQLite's own handler soon sleeps for long, and then misses the gaps between busy writers.
    connection.busy_handler(Some(|tries| {
        std::thread::sleep(Duration::from_millis(1));
        tries < 100
    }))?;
    connection.set_prepared_statement_cache_capacity(48);
    // Otherwise the arguments of a call that has succeeded stay in the file's free space.
    connection.query_row("PRAGMA secure_delete = ON", [], |_| Ok(()))?;
    Ok(connection)
}

/// The lock is taken first, because a transaction that has read cannot wait for it.
pub fn write<T>(
    connection: &mut Connection,
    commit: Commit,
    change: impl FnOnce(&Transaction<'_>) -> Result<T>,
) -> Result<T> {
    connection.execute_batch(match commit {
        Commit::Synced => "PRAGMA synchronous = FULL",
        Commit::Unsynced => "PRAGMA synchronous = NORMAL",
    })?;
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    let value = change(&transaction)?;
    transaction.commit().map(|()| value)
}

pub fn now() -> i64 {
    let since_1970 = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    since_1970.as_millis().try_into().unwrap_or(i64::MAX)
}

pub fn execute(connection: &Connection, sql: &str, params: impl Params) -> Result<usize> {
    connection.prepare_cached(sql)?.execute(params)
}

pub fn exists(connection: &Connection, sql: &str, params: impl Params) -> Result<bool> {
    connection.prepare_cached(sql)?.exists(params)
}

/// The log still has the arguments of calls that have succeeded. SQLite empties it only as the last
/// connection closes, and the application may keep one. If someone is using the log, it stays.
pub fn empty_log(connection: &Connection) {
    drop(connection.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |_| Ok(())));
}
