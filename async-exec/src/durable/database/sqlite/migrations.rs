//! Bringing the tables in SQLite up to date.
//!
//! SQLite's SQL cannot skip a statement, so each migration must do no harm if it runs again.

use std::sync::LazyLock;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use rusqlite::{Connection, Result};

use super::Sqlite;
use super::connection::{Commit, exists, write};
use super::error::classify;
use crate::durable::database::driver::{Migrations, REVISION, check_version, named};
use crate::durable::error::{StoreError, StoreErrorKind};

const MIGRATIONS: [&str; REVISION] =
    [include_str!("migrations/1.sql"), include_str!("migrations/2.sql")];

const SQL: &str = include_str!("migrations.sql");
const FIND_REVISION: &str = named(SQL, "revision");
const HAS_TABLES: &str = named(SQL, "has_tables");
const LOCK: &str = named(SQL, "lock");
const VERSION: &str = named(SQL, "version");
const RESTORE_VERSION: &str = named(SQL, "restore_version");

/// How long `install` waits for the lock.
const INSTALL_TIMEOUT: Duration = Duration::from_secs(2);

/// A savepoint makes it atomic both inside a transaction and outside one.
pub static SCHEMA: LazyLock<String> = LazyLock::new(|| {
    format!(
        "-- Brings the tables of async-exec up to revision {REVISION}.\n\
         SAVEPOINT async_exec_migrations;\n{LOCK};\n\n{}\nRELEASE async_exec_migrations;\n",
        MIGRATIONS.join("\n")
    )
});

impl Migrations for Sqlite {
    fn schema(&self) -> &'static str {
        &SCHEMA
    }

    /// Once the user's transaction has the lock, it is too late to create the tables that it needs.
    fn on_install(&self) -> Result<(), StoreError> {
        let started = Instant::now();
        loop {
            match self.connections.open_now() {
                Err(error)
                    if error.kind == StoreErrorKind::Locked
                        && started.elapsed() < INSTALL_TIMEOUT =>
                {
                    std::thread::sleep(Duration::from_millis(1));
                }
                result => return result,
            }
        }
    }

    fn has_tables(&self) -> bool {
        self.connections.has_tables.load(Relaxed)
    }
}

/// For a new connection. One that only reads takes the lock only if there are no tables, because
/// the thread that waits for it may be in a transaction of its own.
pub fn apply(
    connection: &mut Connection,
    address: &str,
    will_write: bool,
) -> Result<(), StoreError> {
    let failed = |error| classify(address, error).before_request();
    let found = revision(connection).map_err(failed)?;
    let version = match found {
        0 => None,
        _ => connection.query_row(VERSION, [], |row| row.get(0)).map_err(failed)?,
    };
    check_version(address, version)?;
    if found > 0 && !will_write {
        return Ok(());
    }
    // With a write-ahead log, readers and the writer do not block each other.
    connection.query_row("PRAGMA journal_mode = WAL", [], |_| Ok(())).map_err(failed)?;
    if found < REVISION || version.is_none() {
        write(connection, Commit::Synced, |transaction| migrate(transaction)).map_err(failed)?;
    }
    Ok(())
}

/// Another process may have done it while this one waited for the lock.
fn migrate(transaction: &Connection) -> Result<()> {
    for migration in MIGRATIONS.iter().skip(revision(transaction)?) {
        transaction.execute_batch(migration)?;
    }
    transaction.execute_batch(RESTORE_VERSION)
}

fn revision(connection: &Connection) -> Result<usize> {
    if !exists(connection, HAS_TABLES, [])? {
        return Ok(0);
    }
    Ok(connection.query_row(FIND_REVISION, [], |row| row.get::<_, u32>(0))? as usize)
}
