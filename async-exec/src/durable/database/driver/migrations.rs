//! Creating the library's tables, and bringing them up to date.
//!
//! Migrations are numbered, and each gives the tables a *revision*. One that is released never
//! changes. It must leave in place all that the release before it uses, so that a deploy can roll
//! and can be rolled back. So tables of a later revision are used as they are.
//!
//! The *version* is another number, which stays 1 for as long as that holds.

use crate::durable::error::{StoreError, StoreErrorKind};

/// The number of the last migration.
pub const REVISION: usize = 2;

const VERSION: i32 = 1;

pub trait Migrations {
    /// SQL that brings tables of any earlier revision up to date, or creates them.
    fn schema(&self) -> &'static str;

    /// Runs on the user's thread.
    fn on_install(&self) -> Result<(), StoreError> {
        Ok(())
    }

    /// Whether a connection has found or created the tables.
    fn has_tables(&self) -> bool;
}

/// The tables have no version if someone has emptied them, or copied them without their rows.
pub fn check_version(address: &str, found: Option<i32>) -> Result<(), StoreError> {
    let Some(found) = found.filter(|&found| found != VERSION) else { return Ok(()) };
    let cause = format!(
        "the library's tables have version {found}, and this program knows version {VERSION}. \
         Upgrade `async-exec` here"
    );
    Err(StoreError::of_database(StoreErrorKind::Refused, address, cause))
}
