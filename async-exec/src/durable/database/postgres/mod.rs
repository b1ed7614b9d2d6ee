//! The driver for PostgreSQL. Most of its SQL is in the routines that the migrations store.

mod connection;
mod connections;
mod cursor;
mod encoding;
mod endpoint;
mod error;
mod leases;
mod limit;
mod migrations;
mod queue;
mod records;
mod rows;
mod schedules;
mod watch;

use std::sync::{Arc, Mutex};

use futures::future::BoxFuture;

use self::connections::Connections;
use self::cursor::Cursors;
pub use self::endpoint::Endpoint;
#[cfg(feature = "cli")]
pub use self::migrations::SCHEMA;
use super::driver::{Answer, Driver, Purpose};

pub struct Postgres {
    connections: Arc<Connections>,
    cursors: Mutex<Cursors>,
}

impl Postgres {
    pub fn new(endpoint: Endpoint) -> Self {
        Self { connections: Arc::new(Connections::new(endpoint)), cursors: Mutex::default() }
    }
}

impl Driver for Postgres {
    fn address(&self) -> &str {
        &self.connections.endpoint.address
    }

    fn connect(&self, purpose: Purpose) -> Answer<'_, ()> {
        Box::pin(self.connections.run(purpose, async |_| Ok(())))
    }

    fn close(&self) -> BoxFuture<'_, ()> {
        Box::pin(self.connections.close())
    }
}
