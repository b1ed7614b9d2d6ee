//! Finding or creating the tables.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use rusqlite::Connection;

use super::Sqlite;
use super::connection::{Commit, exists, write};
use crate::durable::database::driver::{Migrations, named};
use crate::durable::error::{StoreError, StoreErrorKind};

const SCHEMA: &str = include_str!("migrations/1.sql");

const SQL: &str = include_str!("migrations.sql");
const FIND: &str = named(SQL, "find");
const VERSION: &str = named(SQL, "version");

/// How long `install` waits for the lock.
const INSTALL_TIMEOUT: Duration = Duration::from_secs(2);

impl Migrations for Sqlite {
    fn schema(&self) -> &'static str {
        SCHEMA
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

/// Gives the version of the tables.
pub fn apply(connection: &mut Connection, will_write: bool) -> rusqlite::Result<i32> {
    let has_tables = exists(connection, FIND, [])?;
    if will_write || !has_tables {
        // With a write-ahead log, readers and the writer do not block each other.
        connection.query_row("PRAGMA journal_mode = WAL", [], |_| Ok(()))?;
    }
    if !has_tables {
        write(connection, Commit::Synced, |transaction| match exists(transaction, FIND, [])? {
            true => Ok(()),
            false => transaction.execute_batch(SCHEMA),
        })?;
    }
    connection.query_row(VERSION, [], |row| row.get(0))
}
