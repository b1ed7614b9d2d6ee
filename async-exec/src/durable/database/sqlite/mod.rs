//! The driver for a SQLite file, which several processes may share.
//!
//! The database's clock is this machine's. A request that may have nothing to do reads first, so
//! that an idle worker never takes the lock. Each search names its index, so that it does not
//! depend on the application's statistics.

mod connection;
mod connections;
mod endpoint;
mod error;
mod identity;
mod leases;
mod migrations;
mod notes;
mod queue;
mod records;
mod rows;
mod schedules;
mod watch;

use std::sync::Arc;

use futures::future::BoxFuture;

use self::connections::{Connections, Role};
pub use self::endpoint::Endpoint;
#[cfg(feature = "cli")]
pub use self::migrations::SCHEMA;
use self::notes::Notes;
use super::driver::{Answer, Driver, Purpose};

pub struct Sqlite {
    connections: Arc<Connections>,
    notes: Arc<Notes>,
}

impl Sqlite {
    pub fn new(endpoint: Endpoint) -> Self {
        let notes = Arc::new(Notes::new(&endpoint.path));
        Self { connections: Arc::new(Connections::new(endpoint)), notes }
    }
}

impl Driver for Sqlite {
    fn address(&self) -> &str {
        &self.connections.endpoint.address
    }

    fn connect(&self, purpose: Purpose) -> Answer<'_, ()> {
        let role = if purpose == Purpose::Inspect { Role::Reader } else { Role::Writer };
        match self.connections.is_open(role) {
            true => Box::pin(async { Ok(()) }),
            false => self.connections.run(role, |_| Ok(())),
        }
    }

    fn close(&self) -> BoxFuture<'_, ()> {
        self.notes.remove();
        Box::pin(self.connections.close())
    }
}
