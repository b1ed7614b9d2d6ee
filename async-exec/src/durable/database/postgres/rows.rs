//! Calls as the arrays that the SQL functions take, and as the rows that they give.

use std::sync::Arc;

use tokio_postgres::types::Type;
use tokio_postgres::{Error, Row};

use super::connection::Parameters;
use super::cursor::Position;
use super::error::classify;
use crate::durable::backend::NewCall;
use crate::durable::database::driver::Claimed;
use crate::durable::error::{StoreError, StoreErrorKind};
use crate::durable::format::message::Message;

/// The answer to a request.
pub struct Rows {
    address: Arc<str>,
    rows: Vec<Row>,
}

impl Rows {
    pub fn new(address: &Arc<str>, rows: Vec<Row>) -> Self {
        Self { address: Arc::clone(address), rows }
    }

    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    pub fn all<T>(&self, read: impl Fn(&Row) -> Result<T, Error>) -> Result<Vec<T>, StoreError> {
        let values: Result<_, _> = self.rows.iter().map(read).collect();
        values.map_err(|error| classify(&self.address, error))
    }

    /// For a request that always gives one row.
    pub fn one<T>(&self, read: impl Fn(&Row) -> Result<T, Error>) -> Result<T, StoreError> {
        self.all(read)?.pop().ok_or_else(|| {
            StoreError::of_database(StoreErrorKind::InDoubt, &self.address, "its answer has no row")
        })
    }
}

pub fn count(row: &Row, index: usize) -> Result<u32, Error> {
    Ok(row.try_get::<_, i64>(index)?.try_into().unwrap_or(u32::MAX))
}

pub fn message(row: &Row) -> Result<Message, Error> {
    Ok(Message {
        id: row.try_get(0)?,
        body: row.try_get::<_, Option<&str>>(1)?.unwrap_or_default().as_bytes().into(),
        attempts: count(row, 2)?,
        failures: count(row, 3)?,
        reason: row.try_get(4)?,
    })
}

pub fn claimed(row: &Row) -> Result<(Position, Claimed), Error> {
    let (fence, losses, used_ms) = (row.try_get(5)?, count(row, 6)?, row.try_get(9)?);
    Ok((
        (row.try_get(7)?, row.try_get(8)?),
        Claimed { message: message(row)?, fence, losses, used_ms },
    ))
}

pub fn column<'a, T, V>(items: &'a [T], value: impl Fn(&'a T) -> V) -> Vec<V> {
    items.iter().map(value).collect()
}

/// The arguments of `async_exec.add`.
pub struct NewCalls<'a> {
    ids: Vec<&'a str>,
    names: Vec<&'a str>,
    priorities: Vec<i64>,
    delays: Vec<i64>,
    keys: Vec<Option<&'a str>>,
    envelopes: Vec<&'a str>,
}

impl<'a> NewCalls<'a> {
    pub fn new(calls: &'a [NewCall]) -> Self {
        Self {
            ids: column(calls, |call| &*call.id),
            names: column(calls, |call| call.function),
            priorities: column(calls, |call| call.options.priority.unwrap_or(0).into()),
            delays: column(calls, |call| call.options.delay_ms.unwrap_or(0)),
            keys: column(calls, |call| call.options.unique.as_deref()),
            envelopes: column(calls, |call| &*call.envelope),
        }
    }

    pub fn parameters(&self) -> Box<Parameters<'_>> {
        Box::new([
            (&self.ids as _, Type::TEXT_ARRAY),
            (&self.names as _, Type::TEXT_ARRAY),
            (&self.priorities as _, Type::INT8_ARRAY),
            (&self.delays as _, Type::INT8_ARRAY),
            (&self.keys as _, Type::TEXT_ARRAY),
            (&self.envelopes as _, Type::TEXT_ARRAY),
        ])
    }
}
