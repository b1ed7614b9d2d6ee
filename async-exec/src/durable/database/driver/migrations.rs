//! Creating the library's tables.

use crate::durable::error::{StoreError, StoreErrorKind};

pub trait Migrations {
    fn schema(&self) -> &'static str;

    /// Runs on the user's thread.
    fn on_install(&self) -> Result<(), StoreError> {
        Ok(())
    }

    /// Whether a connection has found or created the tables.
    fn has_tables(&self) -> bool;
}

/// Checks the version of the tables that a connection has found.
pub fn check_version(address: &str, found: i32) -> Result<(), StoreError> {
    const KNOWN: i32 = 1;
    if found == KNOWN {
        return Ok(());
    }
    let cause = format!(
        "the library's tables have version {found}, and this program knows version {KNOWN}. \
         Upgrade `async-exec` here"
    );
    Err(StoreError::of_database(StoreErrorKind::Refused, address, cause))
}
