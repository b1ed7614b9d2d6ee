//! What the failure of a request means. `endpoint` has the failures of connecting.

use std::error::Error as _;

use tokio_postgres::Error;
use tokio_postgres::error::Severity;

use crate::durable::error::{StoreError, StoreErrorKind};

/// The server's details are left out of the text, because they can quote a call's arguments.
pub fn classify(address: &str, error: Error) -> StoreError {
    use StoreErrorKind::{BadCall, InDoubt, Locked, Refused, Transient};
    let Some(answer) = error.as_db_error() else {
        return StoreError::of_database(InDoubt, address, with_source(&error)).with_source(error);
    };
    let (code, message) = (answer.code().code(), answer.message());
    let (kind, cure) = match code {
        "42501" => (
            Refused,
            Some(
                "Let the user create and migrate the schema `async_exec`. Or run the SQL of \
                 `Broker::schema` or `async-exec schema postgres` as its owner, and grant this \
                 user the use of it, its tables and its routines",
            ),
        ),
        "53100" => (Refused, Some("Free some disk space there")),
        "55P03" => (Locked, Some("End the transaction that has locked the library's tables")),
        // A procedure can be cancelled just after it has committed.
        "57014" => (InDoubt, None),
        // Wrong data, a constraint, a limit, or an error from someone's trigger.
        _ if ["22", "23", "54", "P0"].iter().any(|class| code.starts_with(class)) => {
            (BadCall, None)
        }
        // Only a plain error is sure to have come before the commit.
        _ if answer.parsed_severity() == Some(Severity::Error) && !code.starts_with("08") => {
            (Transient, None)
        }
        _ => (InDoubt, None),
    };
    let described = StoreError::of_database(kind, address, message);
    match cure {
        Some(cure) => described.with_cure(cure).with_source(error),
        None => described.with_source(error),
    }
}

pub fn with_source(error: &Error) -> String {
    let text = error.to_string();
    match error.source().map(ToString::to_string) {
        Some(source) if !text.contains(&source) => format!("{text}: {source}"),
        _ => text,
    }
}
