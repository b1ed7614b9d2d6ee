//! The store that a test runs on: the server in `DURABLE_TEST_URL`, or else a SQLite file. Each test
//! has a file or a PostgreSQL database of its own.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;

use async_exec::durable::Broker;

use crate::process::{Process, again_as, passes, role};
use crate::support::PATIENCE;

const URL: &str = "ASYNC_EXEC_TEST_URL";
const FOLDER: &str = "ASYNC_EXEC_TEST_FOLDER";

/// For tests that kill workers. Under load it may end for a live worker too, which they allow for.
pub const SHORT_LEASE: Duration = Duration::from_secs(1);

/// Runs the test in a process of its own, and gives all that it prints.
pub fn on_store(test: impl FnOnce()) -> Option<String> {
    on(std::env::var("DURABLE_TEST_URL").ok(), test)
}

/// With no server, it is SQLite.
pub fn on(server: Option<String>, test: impl FnOnce()) -> Option<String> {
    if role().is_some() {
        test();
        return None;
    }
    let folder = tempfile::tempdir().unwrap();
    let url = create(server, folder.path());
    Some(passes(again_as("test").env(URL, url).env(FOLDER, folder.path())))
}

/// Gives the URL of a new database on the server, or else of a new file in the folder.
pub fn create(server: Option<String>, folder: &Path) -> String {
    match server {
        None => format!("sqlite:{}", folder.join("shop.db").display()),
        Some(url) if url.starts_with("amqp") => url,
        Some(url) => {
            let name = format!("test_{}", fastrand::u64(..));
            Sql::open(&url).run(&format!("CREATE DATABASE {name}"));
            format!("{}/{name}", url.rsplit_once('/').unwrap().0)
        }
    }
}

pub fn url() -> String {
    std::env::var(URL).unwrap()
}

pub fn broker() -> Broker {
    Broker::new(url())
}

pub fn is_sqlite() -> bool {
    url().starts_with("sqlite:")
}

pub fn file(name: &str) -> PathBuf {
    PathBuf::from(std::env::var(FOLDER).unwrap()).join(name)
}

/// Adds a line to a file that the test's processes share.
pub fn append(name: &str, line: impl std::fmt::Display) {
    let mut file = File::options().create(true).append(true).open(file(name)).unwrap();
    file.write_all(format!("{line}\n").as_bytes()).unwrap();
}

pub fn read(name: &str) -> Vec<String> {
    crate::process::lines(&file(name))
}

/// The calling test again, in another role.
pub fn spawn(role: &str) -> Process {
    Process(again_as(role).stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap())
}

/// Keeps a process from `spawn` alive for as long as its test.
pub fn stay() {
    drop(std::io::stdin().read_line(&mut String::new()));
}

/// The application's own connection to its database.
pub enum Sql {
    Sqlite(rusqlite::Connection),
    Postgres(tokio_postgres::Client, tokio::runtime::Runtime),
}

impl Sql {
    pub fn new() -> Self {
        Self::open(&url())
    }

    pub fn open(url: &str) -> Self {
        Self::connect(url).unwrap()
    }

    pub fn connect(url: &str) -> Result<Self, Box<dyn std::error::Error>> {
        if let Some(path) = url.strip_prefix("sqlite:") {
            let connection = rusqlite::Connection::open(path)?;
            connection.busy_timeout(PATIENCE)?;
            return Ok(Self::Sqlite(connection));
        }
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let connect = tokio_postgres::connect(url, tokio_postgres::NoTls);
        let (client, connection) = runtime.block_on(connect)?;
        runtime.spawn(connection);
        Ok(Self::Postgres(client, runtime))
    }

    /// The library's tables are named as in PostgreSQL.
    fn dialect(&self, sql: &str) -> String {
        match self {
            Self::Sqlite(_) => sql.replace("async_exec.", "async_exec_"),
            Self::Postgres(..) => sql.into(),
        }
    }

    #[track_caller]
    pub fn run(&self, sql: &str) {
        match self {
            Self::Sqlite(connection) => connection.execute_batch(&self.dialect(sql)).unwrap(),
            Self::Postgres(client, runtime) => runtime.block_on(client.batch_execute(sql)).unwrap(),
        }
    }

    #[track_caller]
    pub fn number(&self, sql: &str) -> i64 {
        match self {
            Self::Sqlite(it) => it.query_row(&self.dialect(sql), [], |row| row.get(0)).unwrap(),
            Self::Postgres(client, runtime) => {
                runtime.block_on(client.query_typed(sql, &[])).unwrap()[0].get(0)
            }
        }
    }

    /// How many of the library's calls meet the condition.
    #[track_caller]
    pub fn count(&self, condition: &str) -> i64 {
        self.number(&format!("SELECT count(*) FROM async_exec.calls WHERE {condition}"))
    }
}
