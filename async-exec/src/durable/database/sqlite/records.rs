//! The records of calls in SQLite.

use rusqlite::{OptionalExtension, params};

use super::Sqlite;
use super::connection::{Commit, execute, exists, now};
use super::rows::message;
use crate::durable::database::driver::{Answer, Records, named};
use crate::durable::format::message::Message;
use crate::durable::state::CallState;

const SQL: &str = include_str!("records.sql");
const STATE: &str = named(SQL, "state");
const CANCEL: &str = named(SQL, "cancel");
const DEAD_CALLS: &str = named(SQL, "dead_calls");
const HAS_CALLS: &str = named(SQL, "has_calls");
const RESEND: &str = named(SQL, "resend");
const BACKLOG: &str = named(SQL, "backlog");

impl Records for Sqlite {
    fn state(&self, id: String) -> Answer<'_, Option<CallState>> {
        self.connections.read(move |connection| {
            let state =
                connection.prepare_cached(STATE)?.query_row([id], |row| row.get::<_, String>(0));
            Ok(state.optional()?.as_deref().map(CallState::parse))
        })
    }

    fn cancel(&self, id: String) -> Answer<'_, bool> {
        self.connections
            .write(Commit::Synced, move |transaction| Ok(execute(transaction, CANCEL, [id])? > 0))
    }

    fn dead_calls(&self, function: String, limit: i64) -> Answer<'_, Vec<Message>> {
        self.connections.read(move |connection| {
            let mut list = connection.prepare_cached(DEAD_CALLS)?;
            list.query_map(params![function, limit], message)?.collect()
        })
    }

    fn has_calls(&self, function: String) -> Answer<'_, bool> {
        self.connections.read(move |connection| exists(connection, HAS_CALLS, [function]))
    }

    fn resend(&self, function: String, ids: Vec<String>) -> Answer<'_, usize> {
        self.connections.write(Commit::Synced, move |transaction| {
            ids.iter().map(|id| execute(transaction, RESEND, params![id, function, now()])).sum()
        })
    }

    fn backlog(&self, function: &'static str) -> Answer<'_, [i64; 5]> {
        self.connections.read(move |connection| {
            connection.prepare_cached(BACKLOG)?.query_row(params![function, now()], |row| {
                Ok([row.get(0)?, row.get(1)?, row.get(2)?, row.get(3)?, row.get(4)?])
            })
        })
    }
}
