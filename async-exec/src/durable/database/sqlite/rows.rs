//! Calls as the rows that statements give.
//!
//! Another program may have put any bytes or any type in a column. That may cost its own call, but
//! must not fail a request that reads others too.

use rusqlite::{Result, Row};

use crate::durable::format::message::Message;

fn text(row: &Row<'_>, index: usize) -> Result<Option<String>> {
    Ok(row.get_ref(index)?.as_bytes().ok().map(|bytes| String::from_utf8_lossy(bytes).into()))
}

pub fn number(row: &Row<'_>, index: usize) -> Result<Option<i64>> {
    Ok(row.get_ref(index)?.as_i64().ok())
}

pub fn count(row: &Row<'_>, index: usize) -> Result<u32> {
    Ok(number(row, index)?.unwrap_or(0).max(0).try_into().unwrap_or(u32::MAX))
}

pub fn message(row: &Row<'_>) -> Result<Message> {
    Ok(Message {
        id: text(row, 0)?.unwrap_or_default(),
        body: row.get_ref(1)?.as_bytes().unwrap_or_default().into(),
        attempts: count(row, 2)?,
        failures: count(row, 3)?,
        reason: text(row, 4)?,
    })
}
