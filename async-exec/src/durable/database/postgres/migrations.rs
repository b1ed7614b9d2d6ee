//! Bringing the tables in PostgreSQL up to date.

use std::fmt::Write;
use std::sync::LazyLock;
use std::sync::atomic::Ordering::Relaxed;

use super::Postgres;
use super::connection::Connection;
use crate::durable::database::driver::{Migrations, REVISION, check_version, named};
use crate::durable::error::{StoreError, StoreErrorKind};

const MIGRATIONS: [&str; REVISION] =
    [include_str!("migrations/1.sql"), include_str!("migrations/2.sql")];

const SQL: &str = include_str!("migrations.sql");
const FIND_REVISION: &str = named(SQL, "revision");
const IS_OVERWRITTEN: &str = named(SQL, "is_overwritten");
const VERSION: &str = named(SQL, "version");
const RESTORE_VERSION: &str = named(SQL, "restore_version");
const LOCK: &str = named(SQL, "lock");

/// One statement, so that it is atomic wherever it runs. It leaves a later revision alone, and
/// repeats its own, which mends routines that were overwritten.
pub static SCHEMA: LazyLock<String> = LazyLock::new(|| {
    let mut script = format!(
        "-- Brings the tables of async-exec up to revision {REVISION}.\n\
         DO $migrations$\nDECLARE\nfound_revision integer;\nBEGIN\n{LOCK}\n\
         found_revision := coalesce((\n{FIND_REVISION}\n), 0);\n"
    );
    for (revision, migration) in (1..).zip(MIGRATIONS) {
        let test = if revision == REVISION { "<=" } else { "<" };
        _ = write!(script, "\nIF found_revision {test} {revision} THEN\n{migration}END IF;\n");
    }
    script + "\n" + RESTORE_VERSION + ";\nEND $migrations$;\n"
});

impl Migrations for Postgres {
    fn schema(&self) -> &'static str {
        &SCHEMA
    }

    fn has_tables(&self) -> bool {
        self.connections.has_tables.load(Relaxed)
    }
}

/// For a new connection.
pub async fn apply(connection: &mut Connection) -> Result<(), StoreError> {
    migrate(connection).await.map_err(StoreError::before_request)
}

async fn migrate(connection: &mut Connection) -> Result<(), StoreError> {
    let revisions = connection.query(FIND_REVISION, &[]).await?.all(|row| row.try_get(0))?;
    let revision = revisions.first().map_or(0, |&found: &i32| found as usize);
    if revision > 0 {
        let version = connection.query(VERSION, &[]).await?.one(|row| row.try_get(0))?;
        check_version(&connection.address, version)?;
        if version.is_none() {
            optional(connection.query(RESTORE_VERSION, &[]).await)?;
        }
    }
    if revision < REVISION {
        connection.query(&SCHEMA, &[]).await?;
    } else if !connection.query(IS_OVERWRITTEN, &[]).await?.is_empty() {
        optional(connection.query(&SCHEMA, &[]).await)?;
    }
    Ok(())
}

/// For a repair that this process can do without, if its role may not make it.
fn optional<T>(result: Result<T, StoreError>) -> Result<(), StoreError> {
    match result {
        Err(error) if error.kind != StoreErrorKind::Refused => Err(error),
        _ => Ok(()),
    }
}
