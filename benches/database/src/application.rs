//! The application's own connection to its database.

use std::path::PathBuf;

use tokio::runtime::{Builder, Runtime};

pub enum Application {
    Sqlite(rusqlite::Connection, PathBuf),
    Postgres(tokio_postgres::Client, Runtime),
}

/// With no TLS, for both libraries.
fn postgres_url() -> String {
    std::env::var("DATABASE_URL").expect("set DATABASE_URL") + "?sslmode=disable"
}

impl Application {
    pub fn sqlite() -> Self {
        let folder = std::env::temp_dir().join(format!("async-exec-bench-{}", std::process::id()));
        std::fs::create_dir(&folder).unwrap();
        Self::Sqlite(rusqlite::Connection::open(folder.join("calls.db")).unwrap(), folder)
    }

    pub fn postgres() -> Self {
        let (runtime, url) =
            (Builder::new_current_thread().enable_all().build().unwrap(), postgres_url());
        let (client, connection) =
            runtime.block_on(tokio_postgres::connect(&url, tokio_postgres::NoTls)).unwrap();
        runtime.spawn(connection);
        Self::Postgres(client, runtime)
    }

    pub fn url(&self) -> String {
        match self {
            Self::Sqlite(_, folder) => format!("sqlite:{}/calls.db", folder.display()),
            Self::Postgres(..) => postgres_url(),
        }
    }

    pub fn clear(&self) {
        self.run(match self {
            Self::Sqlite(..) => {
                "DROP TABLE IF EXISTS async_exec_calls; DROP TABLE IF EXISTS async_exec_version"
            }
            Self::Postgres(..) => "DROP SCHEMA IF EXISTS async_exec, graphile_worker CASCADE",
        });
    }

    /// Does now what the database would otherwise do at some moment of the measurement.
    pub fn tidy(&self) {
        if let Self::Postgres(..) = self {
            self.run("VACUUM ANALYZE");
            self.run("CHECKPOINT");
        }
    }

    pub fn run(&self, sql: &str) {
        match self {
            Self::Sqlite(connection, _) => connection.execute_batch(sql).unwrap(),
            Self::Postgres(client, runtime) => runtime.block_on(client.batch_execute(sql)).unwrap(),
        }
    }

    pub fn execute(&self, (sql, parameter): (&str, String)) {
        match self {
            Self::Sqlite(connection, _) => _ = connection.execute(sql, [parameter]).unwrap(),
            Self::Postgres(client, runtime) => {
                runtime.block_on(client.execute(sql, &[&parameter])).unwrap();
            }
        }
    }

    /// The library's tables are named as in PostgreSQL.
    pub fn count(&self, sql: &str) -> i64 {
        match self {
            Self::Sqlite(connection, _) => {
                let sql = sql.replace("async_exec.", "async_exec_");
                connection.query_row(&sql, [], |row| row.get(0)).unwrap()
            }
            Self::Postgres(client, runtime) => {
                runtime.block_on(client.query_one(sql, &[])).unwrap().get(0)
            }
        }
    }
}

impl Drop for Application {
    fn drop(&mut self) {
        if let Self::Sqlite(_, folder) = self {
            drop(std::fs::remove_dir_all(folder));
        }
    }
}
