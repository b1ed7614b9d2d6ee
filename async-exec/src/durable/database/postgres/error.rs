//! What the failure of a request means. `endpoint` has the failures of connecting.

use std::error::Error as _;

use tokio_postgres::Error;
use tokio_postgres::error::Severity;

use crate::durable::error::{StoreError, StoreErrorKind};

/// The server's details are left out of the text, because they can quote a call's arguments.
pub fn classify(address: &str, error: Error) -> StoreError {
    use StoreErrorKind::{InDoubt, Refused, Transient};
    let Some(answer) = error.as_db_error() else {
        return StoreError::of_database(InDoubt, address, with_source(&error)).with_source(error);
    };
    let (code, message) = (answer.code().code(), answer.message());
    let (kind, cure) = match code {
        "42501" => (
            Refused,
            Some(
                "Let the user create the schema `async_exec`, or run `Broker::schema` as another \
                 user and grant this one the use of it and its tables",
            ),
        ),
        "53100" => (Refused, Some("Free some disk space there")),
        _ if code.starts_with("22") || code.starts_with("54") => {
            (Refused, Some("Check that the database's encoding is UTF8"))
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
