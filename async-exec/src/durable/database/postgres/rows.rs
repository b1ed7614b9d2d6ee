//! Calls as the arrays that the SQL functions take, and as the rows that they give.

use std::borrow::Cow;
use std::sync::Arc;

use tokio_postgres::types::{FromSql, Type};
use tokio_postgres::{Error, Row};

use super::connection::Parameters;
use super::cursor::Position;
use super::error::classify;
use crate::durable::backend::NewCall;
use crate::durable::database::driver::{Claimed, Key};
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

pub fn count(stored: i64) -> u32 {
    stored.max(0).try_into().unwrap_or(u32::MAX)
}

/// A procedure gives NULL for an array with nothing in it.
pub fn array<'a, T: FromSql<'a>>(row: &'a Row, name: &str) -> Result<Vec<T>, Error> {
    Ok(row.try_get::<_, Option<_>>(name)?.unwrap_or_default())
}

/// Positions in a request's arrays, which SQL counts from 1.
pub fn positions(row: &Row, name: &str) -> Result<Vec<usize>, Error> {
    Ok(array::<i64>(row, name)?.into_iter().map(|place| place as usize - 1).collect())
}

pub fn message(row: &Row) -> Result<Message, Error> {
    Ok(Message {
        id: row.try_get("id")?,
        body: row.try_get::<_, Option<&str>>("envelope")?.unwrap_or_default().as_bytes().into(),
        attempts: count(row.try_get("attempts")?),
        failures: count(row.try_get("failures")?),
        reason: row.try_get("reason")?,
    })
}

/// The answer of `claim_2`, which has an array for each column.
pub fn claimed(row: &Row) -> Result<Vec<(Position, Claimed)>, Error> {
    let numbers = |name| array::<i64>(row, name);
    let (sizes, fences, priorities) =
        (numbers("sizes")?, numbers("fences")?, numbers("priorities")?);
    let (attempts, failures) = (numbers("all_attempts")?, numbers("all_failures")?);
    let (losses, used_ms) = (numbers("all_losses")?, array(row, "all_used_ms")?);
    let envelopes = array::<Option<&str>>(row, "envelopes")?;
    let (reasons, dues) = (array::<Option<&str>>(row, "reasons")?, array(row, "dues")?);
    let call = |(index, id): (usize, &str)| {
        let message = Message {
            id: id.into(),
            body: envelopes[index].unwrap_or_default().as_bytes().into(),
            attempts: count(attempts[index]),
            failures: count(failures[index]),
            reason: reasons[index].map(String::from),
        };
        let claimed = Claimed {
            key: Key { id: id.into(), row: 0, fence: fences[index] },
            message,
            size: sizes[index] as usize,
            losses: count(losses[index]),
            used_ms: used_ms[index],
        };
        ((priorities[index], dues[index]), claimed)
    };
    Ok(array(row, "ids")?.into_iter().enumerate().map(call).collect())
}

pub fn column<'a, T, V>(items: &'a [T], value: impl Fn(&'a T) -> V) -> Vec<V> {
    items.iter().map(value).collect()
}

/// The arguments of `async_exec.add_2`.
pub struct NewCalls<'a> {
    ids: Vec<&'a str>,
    names: Vec<&'a str>,
    priorities: Vec<i64>,
    delays: Vec<i64>,
    keys: Vec<Option<&'a [u8]>>,
    envelopes: Vec<Cow<'a, str>>,
}

impl<'a> NewCalls<'a> {
    pub fn new(calls: &'a [NewCall], storable: impl Fn(&'a str) -> Cow<'a, str>) -> Self {
        Self {
            ids: column(calls, |call| &*call.id),
            names: column(calls, |call| call.function),
            priorities: column(calls, |call| call.options.priority.unwrap_or(0).into()),
            delays: column(calls, |call| call.options.delay_ms.unwrap_or(0)),
            keys: column(calls, |call| call.options.unique.as_deref().map(str::as_bytes)),
            envelopes: column(calls, |call| storable(&call.envelope)),
        }
    }

    pub fn bytes(&self) -> usize {
        let keys = self.keys.iter().flatten().map(|key| key.len());
        self.envelopes.iter().map(|envelope| envelope.len()).chain(keys).sum()
    }

    pub fn parameters(&self) -> Box<Parameters<'_>> {
        Box::new([
            (&self.ids as _, Type::TEXT_ARRAY),
            (&self.names as _, Type::TEXT_ARRAY),
            (&self.priorities as _, Type::INT8_ARRAY),
            (&self.delays as _, Type::INT8_ARRAY),
            (&self.keys as _, Type::BYTEA_ARRAY),
            (&self.envelopes as _, Type::TEXT_ARRAY),
        ])
    }
}
