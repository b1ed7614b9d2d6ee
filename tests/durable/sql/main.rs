//! Durable calls in a database. They run on SQLite by default, and `.ci/services.d/postgres` runs
//! them on PostgreSQL too, with the ignored ones.
//!
//! This is a program of its own, because its functions would fail `start()` on RabbitMQ.

#[cfg(feature = "postgres")]
mod activity;
mod blame;
#[cfg(feature = "postgres")]
mod connections;
#[cfg(feature = "postgres")]
mod costs;
mod crashes;
#[cfg(feature = "postgres")]
mod encodings;
mod leases;
#[cfg(feature = "postgres")]
#[path = "../support/link.rs"]
mod link;
#[cfg(feature = "postgres")]
mod locks;
mod migrations;
#[cfg(feature = "postgres")]
mod mistakes;
#[cfg(feature = "postgres")]
mod notifications;
mod options;
mod postgres;
mod previous_release;
#[path = "../support/process.rs"]
mod process;
mod revision;
#[cfg(all(feature = "cron", feature = "toml"))]
mod schedules;
#[cfg(feature = "testing")]
mod scope;
mod shared_sqlite;
#[cfg(feature = "postgres")]
mod silence;
mod sizes;
mod sqlite;
#[path = "../support/store.rs"]
mod store;
#[path = "../../support/mod.rs"]
mod support;
mod tables;
mod threads;
mod transactions;
mod urls;
mod workers;

use std::sync::LazyLock;

use async_exec::durable::{Prepared, Status, prepare, status};
use async_exec::{PoolBuilder, prelude::*};

use crate::store::Sql;
use crate::support::{Log, eventually};

#[executor(default)]
fn single() -> PoolBuilder {
    ThreadPool::single()
}

/// What has run in this process.
static SEEN: LazyLock<Log<String>> = LazyLock::new(Log::default);

#[async_exec(durable = "note")]
fn note(text: &str) {
    SEEN.push(text.into());
}

#[track_caller]
fn await_status(id: &str, wanted: Option<Status>) {
    eventually(&format!("the call is {wanted:?}"), || status(id).unwrap() == wanted);
}

impl Sql {
    /// Executes the library's statement, with any envelope.
    fn enqueue(&self, sql: &str, envelope: &str) -> Result<(), String> {
        match self {
            Self::Sqlite(it) => it.execute(sql, [envelope]).map(drop).map_err(|e| e.to_string()),
            Self::Postgres(client, runtime) => {
                let parameters = [(&envelope as _, tokio_postgres::types::Type::TEXT)];
                let result = runtime.block_on(client.query_typed(sql, &parameters));
                result.map(drop).map_err(|error| error.as_db_error().unwrap().message().into())
            }
        }
    }

    fn add(&self, call: impl FnOnce() -> JoinHandle<()>) -> Prepared {
        let call = prepare(call).unwrap();
        self.enqueue(call.sql(), call.json()).unwrap();
        call
    }
}
