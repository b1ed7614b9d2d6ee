//! The requests that SQLite and PostgreSQL each answer in their own SQL, by job.
//!
//! Each request is one transaction, and every time in it is read from the database's clock. A
//! request connects if need be, and a new connection first brings the tables up to date.

mod leases;
mod migrations;
mod queue;
mod records;
mod schedules;
mod sql;

use futures::future::BoxFuture;

pub use self::leases::*;
pub use self::migrations::*;
pub use self::queue::*;
pub use self::records::*;
pub use self::schedules::*;
#[cfg(any(feature = "postgres", feature = "sqlite"))]
pub use self::sql::named;
use crate::durable::error::StoreError;

/// The most rows that one request adds, claims, settles or deletes.
pub const BATCH: usize = 1000;

pub type Answer<'a, T> = BoxFuture<'a, Result<T, StoreError>>;

/// Requests of different purposes do not wait for each other, where the database allows that.
#[derive(Clone, Copy, PartialEq)]
#[cfg_attr(not(feature = "postgres"), allow(dead_code))]
pub enum Purpose {
    Send,
    Claim,
    Sweep,
    Inspect,
}

impl Purpose {
    #[cfg_attr(not(feature = "postgres"), allow(dead_code))]
    pub const COUNT: usize = Self::Inspect as usize + 1;
}

pub trait Driver: Queue + Leasing + Records + Schedules + Migrations + Send + Sync {
    /// As messages name it, with no password.
    fn address(&self) -> &str;

    /// Does nothing but connect.
    fn connect(&self, purpose: Purpose) -> Answer<'_, ()>;

    fn close(&self) -> BoxFuture<'_, ()>;
}
