//! The connections of one store.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use super::connection::{Connection, Parameters, TIMEOUT};
use super::endpoint::Endpoint;
use super::migrations;
use super::rows::Rows;
use crate::durable::database::driver::Purpose;
use crate::durable::error::StoreError;

/// A connection that has gone silent must be replaced before the default lease ends.
const SETTLE_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Connections {
    pub endpoint: Endpoint,
    /// One for each `Purpose`, made on first need.
    slots: [tokio::sync::Mutex<Option<Connection>>; 5],
    pub has_tables: AtomicBool,
}

impl Connections {
    pub fn new(endpoint: Endpoint) -> Self {
        Self { endpoint, slots: Default::default(), has_tables: AtomicBool::new(false) }
    }

    /// Connects, and finds or creates the tables.
    pub async fn open(&self) -> Result<Connection, StoreError> {
        let mut connection = Connection::open(&self.endpoint).await?;
        migrations::apply(&mut connection).await?;
        self.has_tables.store(true, Relaxed);
        Ok(connection)
    }

    /// It leaves the slot, so that a request that fails or is dropped takes the connection along.
    async fn take(&self, slot: &mut Option<Connection>) -> Result<Connection, StoreError> {
        match slot.take().filter(|connection| !connection.is_closed()) {
            Some(connection) => Ok(connection),
            None => self.open().await,
        }
    }

    pub async fn connect(&self, purpose: Purpose) -> Result<(), StoreError> {
        let mut slot = self.slots[purpose as usize].lock().await;
        *slot = Some(self.take(&mut slot).await?);
        Ok(())
    }

    /// Gives how long the request itself took too.
    pub async fn timed_query(
        &self,
        purpose: Purpose,
        sql: &str,
        parameters: &Parameters<'_>,
    ) -> Result<(Rows, Duration), StoreError> {
        let mut slot = self.slots[purpose as usize].lock().await;
        let mut connection = self.take(&mut slot).await?;
        let limit = if purpose == Purpose::Settle { SETTLE_TIMEOUT } else { TIMEOUT };
        let started = Instant::now();
        let rows = connection.query(limit, sql, parameters).await?;
        *slot = Some(connection);
        Ok((rows, started.elapsed()))
    }

    pub async fn query(
        &self,
        purpose: Purpose,
        sql: &str,
        parameters: &Parameters<'_>,
    ) -> Result<Rows, StoreError> {
        Ok(self.timed_query(purpose, sql, parameters).await?.0)
    }

    pub async fn close(&self) {
        self.has_tables.store(false, Relaxed);
        for slot in &self.slots {
            slot.lock().await.take();
        }
        // Lets them say goodbye.
        tokio::task::yield_now().await;
    }
}
