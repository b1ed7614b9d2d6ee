//! The schedules in SQLite.

use rusqlite::{OptionalExtension, params};

use super::Sqlite;
use super::connection::{Commit, execute, now};
use super::queue::insert;
use crate::durable::database::driver::{Answer, NewTicks, ScheduleRow, Schedules, named};
use crate::durable::state::CallState;

const SQL: &str = include_str!("schedules.sql");
const SCHEDULE: &str = named(SQL, "schedule");
const ADVANCE: &str = named(SQL, "advance");

impl Schedules for Sqlite {
    fn schedule(&self, name: &'static str) -> Answer<'_, ScheduleRow> {
        self.connections.read(move |connection| {
            let row = connection.prepare_cached(SCHEDULE)?.query_row([name], |row| {
                Ok(((row.get(0)?, row.get(1)?), row.get::<_, Option<String>>(2)?))
            });
            let (last, state) = row.optional()?.unzip();
            let state = state.flatten().as_deref().map(CallState::parse);
            Ok(ScheduleRow { now: now(), last, state })
        })
    }

    fn add_ticks(&self, ticks: NewTicks) -> Answer<'_, ()> {
        self.connections.write(Commit::Synced, move |transaction| {
            let NewTicks { name, after, last, timing, calls } = ticks;
            match execute(transaction, ADVANCE, params![name, last, timing, after])? {
                0 => Ok(()),
                _ => insert(transaction, &calls),
            }
        })
    }
}
