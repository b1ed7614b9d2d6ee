//! The driver for PostgreSQL. Most of its SQL is in the routines that the migrations store.

mod connection;
mod connections;
mod cursor;
mod endpoint;
mod error;
mod migrations;
mod queue;
mod records;
mod rows;
mod schedules;
mod watch;

use std::collections::HashMap;
use std::sync::Mutex;

use futures::future::BoxFuture;

use self::connections::Connections;
use self::cursor::Cursor;
pub use self::endpoint::Endpoint;
use super::driver::{Answer, Driver, Purpose};

pub struct Postgres {
    connections: Connections,
    cursors: Mutex<HashMap<&'static str, Cursor>>,
}

impl Postgres {
    pub fn new(endpoint: Endpoint) -> Self {
        Self { connections: Connections::new(endpoint), cursors: Mutex::default() }
    }
}

impl Driver for Postgres {
    fn address(&self) -> &str {
        &self.connections.endpoint.address
    }

    fn connect(&self, purpose: Purpose) -> Answer<'_, ()> {
        Box::pin(self.connections.connect(purpose))
    }

    fn close(&self) -> BoxFuture<'_, ()> {
        Box::pin(self.connections.close())
    }
}
