//! `prepare` in a transaction of `sqlx`. `.ci/services.d/postgres` runs this, with its server.
#![cfg(test)]
#![deny(warnings)]

use std::sync::Mutex;
use std::time::{Duration, Instant};

use async_exec::async_exec;
use async_exec::durable::{self, Broker, Status, Worker};
use sqlx::{Connection, PgConnection, SqliteConnection};

static SENT: Mutex<Vec<u64>> = Mutex::new(Vec::new());

#[async_exec(durable = "send-receipt")]
fn send_receipt(order: u64) {
    SENT.lock().unwrap().push(order);
}

/// A macro, because the bounds for any database would be longer than the test.
macro_rules! check {
    ($connection:ty, $url:expr) => {
        let mut connection = <$connection>::connect($url).await.unwrap();
        sqlx::query("CREATE TABLE orders (number integer)").execute(&mut connection).await.unwrap();
        Broker::new($url).install().unwrap();
        let guard = async_exec::start().unwrap();
        Worker::new().all_functions().start().unwrap();

        let mut ids = Vec::new();
        for (order, commits) in [(1, false), (2, true)] {
            let mut transaction = connection.begin().await.unwrap();
            sqlx::query("INSERT INTO orders VALUES (1)").execute(&mut *transaction).await.unwrap();
            let call = durable::prepare(|| send_receipt(order)).unwrap();
            sqlx::query(call.sql()).bind(call.json()).execute(&mut *transaction).await.unwrap();
            if commits { transaction.commit().await } else { transaction.rollback().await }
                .unwrap();
            ids.push(call.id().to_owned());
        }
        let started = Instant::now();
        while durable::status(&ids[1]).unwrap() != Some(Status::Succeeded) {
            assert!(started.elapsed() < Duration::from_secs(60), "the call never succeeded");
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
        assert_eq!(durable::status(&ids[0]).unwrap(), None);
        guard.shutdown_async().await;
        assert_eq!(std::mem::take(&mut *SENT.lock().unwrap()), [2]);
    };
}

#[tokio::test]
async fn a_prepared_call_runs_only_if_its_transaction_commits() {
    let folder = tempfile::tempdir().unwrap();
    let file = format!("sqlite://{}?mode=rwc", folder.path().join("shop.db").display());
    check!(SqliteConnection, &file);
    let server = std::env::var("DATABASE_URL").expect("run .ci/services.d/postgres");
    check!(PgConnection, &server);
}
