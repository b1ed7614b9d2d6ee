//! Noticing what other connections have committed.

use std::sync::Arc;
use std::time::Duration;

use super::connections::Connections;
use crate::durable::database::driver::Wakeup;

/// How often a worker asks whether another connection has committed, which reads no table.
const WATCH_INTERVAL: Duration = Duration::from_millis(20);

pub async fn watch(connections: &Arc<Connections>, wake: &(dyn Fn(Wakeup<'_>) + Sync)) {
    let mut seen = None;
    loop {
        let read = connections.read(|it| it.query_row("PRAGMA data_version", [], |row| row.get(0)));
        // The sweeps report a failure.
        let version: Option<i64> = read.await.ok();
        if std::mem::replace(&mut seen, version) != version {
            wake(Wakeup::Any);
        }
        tokio::time::sleep(WATCH_INTERVAL * if version.is_some() { 1 } else { 50 }).await;
    }
}
