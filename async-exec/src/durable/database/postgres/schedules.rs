//! The schedules in PostgreSQL.

use tokio_postgres::types::Type;
use tokio_postgres::{Error, Row};

use super::Postgres;
use super::connection::Parameters;
use super::rows::NewCalls;
use crate::durable::database::driver::{
    Advance, Answer, Purpose, ScheduleRow, ScheduleState, Schedules, named,
};
use crate::durable::state::CallState;

const SQL: &str = include_str!("schedules.sql");
const SCHEDULES: &str = named(SQL, "schedules");
const ADVANCE: &str = named(SQL, "advance");

impl Schedules for Postgres {
    fn schedules(&self, names: Vec<&'static str>) -> Answer<'_, Vec<ScheduleState>> {
        Box::pin(async move {
            let parameters: &Parameters<'_> = &[(&names, Type::TEXT_ARRAY)];
            self.connections.query(Purpose::Send, SCHEDULES, parameters).await?.all(state)
        })
    }

    fn advance(&self, advance: Advance) -> Answer<'_, bool> {
        Box::pin(async move {
            let Advance { name, from, to, withdrawn, calls } = advance;
            let (from_tick, from_timing) = from.map(|row| (row.last_tick, row.timing)).unzip();
            let calls = NewCalls::new(&calls, Into::into);
            let change: &Parameters<'_> = &[
                (&name, Type::TEXT),
                (&to.last_tick, Type::INT8),
                (&to.timing, Type::TEXT),
                (&from_tick, Type::INT8),
                (&from_timing, Type::TEXT),
                (&withdrawn, Type::TEXT),
            ];
            let parameters = [&calls.parameters(), change].concat();
            let rows = self.connections.query(Purpose::Send, ADVANCE, &parameters).await?;
            Ok(!rows.is_empty())
        })
    }
}

fn state(row: &Row) -> Result<ScheduleState, Error> {
    let columns = row.try_get::<_, Option<_>>(1)?.zip(row.try_get::<_, Option<_>>(2)?);
    Ok(ScheduleState {
        now: row.try_get(0)?,
        row: columns.map(|(last_tick, timing)| ScheduleRow { last_tick, timing }),
        call: row.try_get::<_, Option<_>>(3)?.map(CallState::parse),
        was_tried: row.try_get(4)?,
    })
}
