//! The schedules in SQLite.

use rusqlite::{Connection, OptionalExtension, Result, params};

use super::Sqlite;
use super::connection::{Commit, execute, now};
use super::queue::insert;
use crate::durable::database::driver::{
    Advance, Answer, ScheduleRow, ScheduleState, Schedules, named,
};
use crate::durable::state::CallState;

const SQL: &str = include_str!("schedules.sql");
const SCHEDULE: &str = named(SQL, "schedule");
const WITHDRAW: &str = named(SQL, "withdraw");
const ADVANCE: &str = named(SQL, "advance");

impl Schedules for Sqlite {
    fn schedules(&self, names: Vec<&'static str>) -> Answer<'_, Vec<ScheduleState>> {
        self.connections.read(move |it| names.iter().map(|name| state(it, name)).collect())
    }

    fn advance(&self, advance: Advance) -> Answer<'_, bool> {
        self.connections.write(Commit::Synced, move |transaction| {
            let Advance { name, from, to, withdrawn, calls } = advance;
            let (from_tick, from_timing) = from.map(|row| (row.last_tick, row.timing)).unzip();
            if let Some(id) = withdrawn
                && execute(transaction, WITHDRAW, params![id, name, from_tick, from_timing])? == 0
            {
                return Ok(false);
            }
            let change = params![name, to.last_tick, to.timing, from_tick, from_timing];
            if execute(transaction, ADVANCE, change)? == 0 {
                return Ok(false);
            }
            insert(transaction, &calls)?;
            Ok(true)
        })
    }
}

fn state(connection: &Connection, name: &str) -> Result<ScheduleState> {
    let found = connection.prepare_cached(SCHEDULE)?.query_row([name], |row| {
        Ok(ScheduleState {
            now: now(),
            row: Some(ScheduleRow { last_tick: row.get(0)?, timing: row.get(1)? }),
            call: row.get::<_, Option<String>>(2)?.as_deref().map(CallState::parse),
            was_tried: row.get(3)?,
        })
    });
    let missing = || ScheduleState { now: now(), row: None, call: None, was_tried: false };
    Ok(found.optional()?.unwrap_or_else(missing))
}
