//! What went wrong with a database, and what that means for the request.

use std::fmt;

/// Its text names the database, and has no full stop at its end.
#[derive(Clone, Debug)]
pub struct DbError {
    pub kind: DbErrorKind,
    text: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DbErrorKind {
    /// Nothing was changed, because another connection has the lock. The request has waited a little.
    #[cfg_attr(not(feature = "sqlite"), allow(dead_code))]
    Locked,
    /// Nothing was changed, and a later try may succeed.
    Transient,
    /// The request may or may not have been committed.
    InDoubt,
    /// Nothing was changed, and it stays so until someone acts: a full disk, a wrong password.
    Refused,
}

impl DbError {
    pub fn new(kind: DbErrorKind, address: &str, cause: impl fmt::Display) -> Self {
        Self { kind, text: format!("the database at {address}: {cause}") }
    }

    /// Checks the version of the tables that a connection has found.
    pub fn check_version(address: &str, found: i32) -> Result<(), Self> {
        const KNOWN: i32 = 1;
        if found == KNOWN {
            return Ok(());
        }
        let cause = format!(
            "the library's tables have version {found}, and this program knows version {KNOWN}. \
             Upgrade `async-exec` here"
        );
        Err(Self::new(DbErrorKind::Refused, address, cause))
    }
}

impl fmt::Display for DbError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}
