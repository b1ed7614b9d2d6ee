//! Hearing of new calls through `LISTEN`, where that works.
//!
//! Behind a transaction pooler it fails in silence, and would leave a session of the pool listening.
//! So it is first tried on a channel that no one else uses.

use std::time::Duration;

use async_exec_runtime::integration::log;
use tokio::time::{sleep, timeout};
use tokio_postgres::types::Type;

use super::connection::{Connection, TIMEOUT};
use super::connections::{Connections, FULL_FOR, Need};
use super::limit;
use crate::durable::database::driver::{Purpose, Wakeup};
use crate::durable::session::backoff;

/// How often workers look for calls when no notification can reach them.
const POLL_INTERVAL: Duration = Duration::from_millis(250);

const PROBE_TIMEOUT: Duration = Duration::from_secs(2);

/// How long until notifications are tried again.
const PROBE_INTERVAL: Duration = Duration::from_secs(600);

/// A connection that only listens would never notice that it is cut off.
const PING_INTERVAL: Duration = Duration::from_secs(30);

pub async fn watch(connections: &Connections, wake: &(dyn Fn(Wakeup<'_>) + Sync)) {
    let mut pause = Duration::ZERO;
    loop {
        let poll = async {
            loop {
                sleep(POLL_INTERVAL).await;
                wake(Wakeup::Any);
            }
        };
        let subscribed = async {
            sleep(pause).await;
            subscribe(connections).await
        };
        let listen = async {
            let connection = tokio::select! {
                connection = subscribed => connection,
                () = poll => return,
            };
            wake(Wakeup::Any);
            tokio::select! {
                () = receive(connection, wake) => {}
                // Behind a pooler, the limit is on that one's connections and not on ours.
                () = limit::watch(connections) => {}
            }
        };
        pause = tokio::select! {
            biased;
            // Workers can do without this connection, and not without the others.
            () = connections.on_full.notified() => FULL_FOR,
            () = listen => Duration::ZERO,
        };
    }
}

/// Returns when the connection is lost.
async fn receive(mut connection: Connection, wake: &(dyn Fn(Wakeup<'_>) + Sync)) {
    loop {
        match timeout(PING_INTERVAL, connection.notifications.recv()).await {
            Ok(Some(notification)) => wake(match notification.payload().split_once(' ') {
                Some(("waiting", name)) => Wakeup::Waiting(name),
                Some(("delayed", name)) => Wakeup::Delayed(name),
                _ => Wakeup::Any,
            }),
            Ok(None) => return,
            Err(_) if run(&mut connection, "SELECT 1").await.is_none() => return,
            Err(_) => {}
        }
    }
}

async fn subscribe(connections: &Connections) -> Connection {
    let (mut failures, mut has_logged) = (0_u32, false);
    loop {
        match try_listening(connections).await {
            Some(Some(connection)) => return connection,
            Some(None) => {
                if !std::mem::replace(&mut has_logged, true) {
                    log::info(&format!(
                        "no notification comes from the database at {}, as is usual behind a \
                         pooler. Workers look for calls every {POLL_INTERVAL:?}",
                        connections.endpoint.address
                    ));
                }
                sleep(PROBE_INTERVAL).await;
            }
            // The sweeps report an outage.
            None => {
                failures = failures.saturating_add(1);
                sleep(backoff(failures)).await;
            }
        }
    }
}

/// `None` if a request fails, and `Some(None)` if no notification comes.
async fn try_listening(connections: &Connections) -> Option<Option<Connection>> {
    let mut connection = connections.open(Need::Convenience).await.ok()?;
    let probe = format!("async_exec_{}", uuid::Uuid::new_v4().simple());
    run(&mut connection, &format!("LISTEN {probe}")).await?;
    connections
        .query(Purpose::Inspect, "SELECT pg_notify($1, '')", &[(&probe, Type::TEXT)])
        .await
        .ok()?;
    let heard = timeout(PROBE_TIMEOUT, connection.notifications.recv()).await;
    run(&mut connection, &format!("UNLISTEN {probe}")).await?;
    if heard.is_err() {
        return Some(None);
    }
    run(&mut connection, "LISTEN async_exec").await?;
    Some(Some(connection))
}

async fn run(connection: &mut Connection, sql: &str) -> Option<()> {
    connection.call(TIMEOUT, sql, &[]).await.ok().map(drop)
}
