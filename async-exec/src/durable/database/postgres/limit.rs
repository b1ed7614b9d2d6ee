//! Noticing that a `CONNECTION LIMIT` is reached, before it keeps another replica out.

use std::time::Duration;

use tokio::time::sleep;

use super::connections::Connections;
use crate::durable::database::driver::{Purpose, named};
use crate::durable::error::{StoreError, StoreErrorKind};

const IS_FULL: &str = named(include_str!("queue.sql"), "is_full");

const CHECK_INTERVAL: Duration = Duration::from_secs(1);

/// While there is no limit, how soon a new one is noticed.
const UNLIMITED_INTERVAL: Duration = Duration::from_secs(60);

/// Runs until it is dropped.
pub async fn watch(connections: &Connections) {
    loop {
        let rows = connections.query(Purpose::Inspect, IS_FULL, &[]).await;
        let is_full = rows.and_then(|rows| rows.one(|row| row.try_get::<_, Option<bool>>(0)));
        if let Ok(Some(true)) = is_full {
            let (kind, address) =
                (StoreErrorKind::TooManyConnections, &connections.endpoint.address);
            connections.set_full(StoreError::of_database(kind, address, "too many connections"));
        }
        sleep(if let Ok(None) = is_full { UNLIMITED_INTERVAL } else { CHECK_INTERVAL }).await;
    }
}
