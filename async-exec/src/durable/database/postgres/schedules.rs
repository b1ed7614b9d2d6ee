//! The schedules in PostgreSQL.

use tokio_postgres::types::Type;

use super::Postgres;
use super::connection::Parameters;
use super::rows::NewCalls;
use crate::durable::database::driver::{Answer, NewTicks, Purpose, ScheduleRow, Schedules, named};
use crate::durable::state::CallState;

const SQL: &str = include_str!("schedules.sql");
const SCHEDULE: &str = named(SQL, "schedule");
const ADD_TICKS: &str = named(SQL, "add_ticks");

impl Schedules for Postgres {
    fn schedule(&self, name: &'static str) -> Answer<'_, ScheduleRow> {
        Box::pin(async move {
            self.connections.query(Purpose::Send, SCHEDULE, &[(&name, Type::TEXT)]).await?.one(
                |row| {
                    let last = row.try_get::<_, Option<_>>(1)?.zip(row.try_get::<_, Option<_>>(2)?);
                    let state = row.try_get::<_, Option<_>>(3)?.map(CallState::parse);
                    Ok(ScheduleRow { now: row.try_get(0)?, last, state })
                },
            )
        })
    }

    fn add_ticks(&self, ticks: NewTicks) -> Answer<'_, ()> {
        Box::pin(async move {
            let calls = NewCalls::new(&ticks.calls, Into::into);
            let schedule: &Parameters<'_> = &[
                (&ticks.name, Type::TEXT),
                (&ticks.last, Type::INT8),
                (&ticks.timing, Type::TEXT),
                (&ticks.after, Type::INT8),
            ];
            self.connections
                .query(Purpose::Send, ADD_TICKS, &[&calls.parameters(), schedule].concat())
                .await
                .map(drop)
        })
    }
}
