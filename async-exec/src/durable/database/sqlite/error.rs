//! What SQLite's errors mean.

use rusqlite::{Error, ErrorCode, ffi};

use crate::durable::error::{StoreError, StoreErrorKind};

pub fn classify(address: &str, error: Error) -> StoreError {
    use StoreErrorKind::{BadCall, InDoubt, Locked, Refused, Transient};
    let plain = |error| StoreError::of_database(Transient, address, &error).with_source(error);
    let Some(ffi::Error { code, extended_code }) = error.sqlite_error() else {
        return plain(error);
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
        ErrorCode::ConstraintViolation | ErrorCode::TooBig => {
            (BadCall, "Check any trigger or constraint that was added to the library's tables")
        }
        _ => return plain(error),
    };
    StoreError::of_database(kind, address, &error).with_cure(cure).with_source(error)
}
