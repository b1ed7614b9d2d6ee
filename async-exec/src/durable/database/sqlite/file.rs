//! Opening the file, and running requests on it without holding up the session's thread.
//!
//! One connection writes and one reads, so that a read never waits behind a write that is waiting
//! for the lock. Neither waits long: the request fails as locked, and its sender decides.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use rusqlite::{Connection, ErrorCode, OpenFlags, Transaction, TransactionBehavior, ffi};
use tokio::sync::Mutex;

use crate::durable::database::driver::Answer;
use crate::durable::error::{StoreError, StoreErrorKind};

pub const SCHEMA: &str = include_str!("schema.sql");

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Reader,
    Writer,
}

/// Whether a commit waits for the disk.
#[derive(Clone, Copy)]
pub enum Commit {
    Synced,
    /// It survives the process. A loss of power may undo it, but cannot damage the file.
    Unsynced,
}

pub struct File {
    path: PathBuf,
    pub address: String,
    pub has_tables: AtomicBool,
    reader: Arc<Mutex<Option<Connection>>>,
    writer: Arc<Mutex<Option<Connection>>>,
}

impl File {
    /// `rest` is what follows `sqlite:`. It may be written as for `sqlx`: `//shop.db?mode=rwc`.
    pub fn new(rest: &str) -> Result<Self, String> {
        let rest = rest.strip_prefix("//").unwrap_or(rest);
        let options = rest.rsplit_once('?').filter(|(_, options)| options.contains('='));
        let (path, options) = options.unwrap_or((rest, ""));
        let is_unfit = |option| matches!(option, "mode=memory" | "mode=ro" | "immutable=true");
        if path.is_empty() || path.ends_with(":memory:") || options.split('&').any(is_unfit) {
            return Err(
                "the broker's URL is wrong: durable calls need a file that can be written. \
                        Name one, as in `sqlite:calls.db`"
                    .into(),
            );
        }
        // The working folder may change before a connection is made again.
        let path = std::path::absolute(Path::new(path))
            .map_err(|cause| format!("the broker's path {path:?} cannot be used: {cause}"))?;
        let (has_tables, reader, writer) = Default::default();
        Ok(Self { address: format!("sqlite:{}", path.display()), path, has_tables, reader, writer })
    }

    fn slot(&self, role: Role) -> &Arc<Mutex<Option<Connection>>> {
        if role == Role::Reader { &self.reader } else { &self.writer }
    }

    pub fn is_open(&self, role: Role) -> bool {
        self.slot(role).try_lock().is_ok_and(|slot| slot.is_some())
    }

    pub fn run<T: Send + 'static>(
        self: &Arc<Self>,
        role: Role,
        request: impl FnOnce(&mut Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Answer<'_, T> {
        Box::pin(async move {
            let (file, mut slot) =
                (Arc::clone(self), Arc::clone(self.slot(role)).lock_owned().await);
            let ran = tokio::task::spawn_blocking(move || {
                let connection = match &mut *slot {
                    Some(connection) => connection,
                    None => slot.insert(file.open(role)?),
                };
                let result = request(connection).map_err(|error| file.classify(&error));
                slot.take_if(|_| {
                    result.as_ref().is_err_and(|it| it.kind != StoreErrorKind::Locked)
                });
                result
            });
            ran.await.unwrap_or_else(|cause| {
                Err(StoreError::of_database(StoreErrorKind::InDoubt, &self.address, cause))
            })
        })
    }

    /// Opens the writer on this thread.
    pub fn open_now(&self) -> Result<(), StoreError> {
        if let Ok(mut slot) = self.writer.try_lock() {
            *slot = Some(self.open(Role::Writer)?);
        }
        Ok(())
    }

    fn open(&self, role: Role) -> Result<Connection, StoreError> {
        let (connection, version) = connect(&self.path, role).map_err(|error| {
            let mut error = self.classify(&error);
            // No request has run.
            if error.kind == StoreErrorKind::InDoubt {
                error.kind = StoreErrorKind::Transient;
            }
            error
        })?;
        crate::durable::database::driver::check_version(&self.address, version)?;
        self.has_tables.store(true, Relaxed);
        Ok(connection)
    }

    pub async fn close(&self) {
        self.has_tables.store(false, Relaxed);
        let connections = [self.reader.lock().await.take(), self.writer.lock().await.take()];
        // The last connection to close writes the log into the file.
        drop(tokio::task::spawn_blocking(move || drop(connections)).await);
    }

    fn classify(&self, error: &rusqlite::Error) -> StoreError {
        use StoreErrorKind::{InDoubt, Locked, Refused, Transient};
        let Some(ffi::Error { code, extended_code }) = error.sqlite_error() else {
            return StoreError::of_database(Transient, &self.address, error);
        };
        let (kind, cure) = match code {
            ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked => (
                Locked,
                "End the transaction that is writing to it. Inside one, make calls with `prepare`",
            ),
            ErrorCode::DiskFull => (Refused, "Free some disk space"),
            ErrorCode::CannotOpen | ErrorCode::ReadOnly | ErrorCode::PermissionDenied => {
                (Refused, "Check that its folder exists, and that this user may write there")
            }
            ErrorCode::NotADatabase | ErrorCode::DatabaseCorrupt => {
                (Refused, "Check the path, or restore the file")
            }
            ErrorCode::SystemIoFailure => {
                #[allow(clippy::useless_conversion, reason = "its type depends on the version")]
                let extended_code = i32::from(*extended_code);
                // After a failed sync, the commit may be in the log all the same.
                let is_unwritten =
                    matches!(extended_code, ffi::SQLITE_IOERR_WRITE | ffi::SQLITE_IOERR_SHMSIZE);
                let kind = if is_unwritten { Refused } else { InDoubt };
                (kind, "Check the disk, its free space and any quota")
            }
            _ => return StoreError::of_database(Transient, &self.address, error),
        };
        StoreError::of_database(kind, &self.address, format!("{error}. {cure}"))
    }
}

/// Gives the version of the tables too.
fn connect(path: &Path, role: Role) -> rusqlite::Result<(Connection, i32)> {
    let flags = OpenFlags::default() - OpenFlags::SQLITE_OPEN_URI;
    let mut connection = Connection::open_with_flags(path, flags)?;
    // SQLite's own handler soon sleeps for long, and then misses the gaps between busy writers.
    connection.busy_handler(Some(|tries| {
        std::thread::sleep(Duration::from_millis(1));
        tries < 100
    }))?;
    connection.set_prepared_statement_cache_capacity(32);
    let exists = "SELECT EXISTS (SELECT 1 FROM sqlite_master WHERE name = 'async_exec_version')";
    let exists =
        |connection: &Connection| connection.query_row(exists, [], |row| row.get::<_, bool>(0));
    let has_tables = exists(&connection)?;
    if role == Role::Writer || !has_tables {
        // With a write-ahead log, readers and the writer do not block each other.
        connection.query_row("PRAGMA journal_mode = WAL", [], |_| Ok(()))?;
    }
    if !has_tables {
        write(&mut connection, Commit::Synced, |transaction| match exists(transaction)? {
            true => Ok(()),
            false => transaction.execute_batch(SCHEMA),
        })?;
    }
    let version = "SELECT coalesce(max(version), 0) FROM async_exec_version";
    let version = connection.query_row(version, [], |row| row.get(0))?;
    Ok((connection, version))
}

/// The lock is taken first, because a transaction that has read cannot wait for it.
pub fn write<T>(
    connection: &mut Connection,
    commit: Commit,
    change: impl FnOnce(&Transaction<'_>) -> rusqlite::Result<T>,
) -> rusqlite::Result<T> {
    connection.execute_batch(match commit {
        Commit::Synced => "PRAGMA synchronous = FULL",
        Commit::Unsynced => "PRAGMA synchronous = NORMAL",
    })?;
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    let value = change(&transaction)?;
    transaction.commit().map(|()| value)
}
