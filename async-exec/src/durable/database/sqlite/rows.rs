//! Calls as the rows that statements give.

use rusqlite::{Result, Row};

use crate::durable::format::message::Message;

pub fn message(row: &Row<'_>) -> Result<Message> {
    Ok(Message {
        id: row.get(0)?,
        // Text from another program need not be UTF-8, and must not stop the whole batch.
        body: row.get_ref(1)?.as_bytes().unwrap_or_default().into(),
        attempts: row.get(2)?,
        failures: row.get(3)?,
        reason: row.get(4)?,
    })
}
