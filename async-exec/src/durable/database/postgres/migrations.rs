//! Finding or creating the tables.

use std::sync::atomic::Ordering::Relaxed;

use super::Postgres;
use super::connection::{Connection, TIMEOUT};
use crate::durable::database::driver::{Migrations, check_version, named};
use crate::durable::error::{StoreError, StoreErrorKind};

const SCHEMA: &str = include_str!("migrations/1.sql");

const SQL: &str = include_str!("migrations.sql");
const FIND: &str = named(SQL, "find");
const LOCK: &str = named(SQL, "lock");
const VERSION: &str = named(SQL, "version");

impl Migrations for Postgres {
    fn schema(&self) -> &'static str {
        SCHEMA
    }

    fn has_tables(&self) -> bool {
        self.connections.has_tables.load(Relaxed)
    }
}

pub async fn apply(connection: &mut Connection) -> Result<(), StoreError> {
    let version = find_or_create(connection).await.map_err(|mut error| {
        // No request has run.
        if error.kind == StoreErrorKind::InDoubt {
            error.kind = StoreErrorKind::Transient;
        }
        error
    })?;
    check_version(&connection.address, version)
}

/// Gives their version.
async fn find_or_create(connection: &mut Connection) -> Result<i32, StoreError> {
    if connection.query(TIMEOUT, FIND, &[]).await?.is_empty() {
        connection.execute(LOCK).await?;
        if connection.query(TIMEOUT, FIND, &[]).await?.is_empty() {
            connection.execute(SCHEMA).await?;
        }
        connection.execute("COMMIT").await?;
    }
    connection.query(TIMEOUT, VERSION, &[]).await?.one(|row| row.try_get(0))
}
