//! A connection to the store that outlives a restart of the server. It does not go through a link.

use std::error::Error;

use async_exec::durable::Prepared;
use tokio_postgres::types::Type;

use crate::store::Sql;

pub type Outcome<T> = Result<T, Box<dyn Error>>;

pub struct Session {
    url: String,
    sql: Option<Sql>,
}

impl Session {
    pub fn new(url: &str) -> Self {
        Self { url: url.into(), sql: None }
    }

    pub fn is_sqlite(&self) -> bool {
        self.url.starts_with("sqlite:")
    }

    pub fn run(&mut self, statements: &str) -> Outcome<()> {
        self.with(|sql| match sql {
            Sql::Sqlite(connection) => Ok(connection.execute_batch(statements)?),
            Sql::Postgres(client, runtime) => {
                Ok(runtime.block_on(client.batch_execute(statements))?)
            }
        })
    }

    /// On SQLite, this takes the one write lock.
    pub fn begin(&mut self) -> Outcome<()> {
        self.run(if self.is_sqlite() { "BEGIN IMMEDIATE" } else { "BEGIN" })
    }

    pub fn enqueue(&mut self, call: &Prepared) -> Outcome<()> {
        self.with(|sql| {
            match sql {
                Sql::Sqlite(connection) => drop(connection.execute(call.sql(), [call.json()])?),
                Sql::Postgres(client, runtime) => {
                    let parameters = [(&call.json() as _, Type::TEXT)];
                    runtime.block_on(client.query_typed(call.sql(), &parameters))?;
                }
            }
            Ok(())
        })
    }

    /// The first column of each row.
    pub fn texts(&mut self, query: &str) -> Outcome<Vec<String>> {
        self.with(|sql| match sql {
            Sql::Sqlite(connection) => {
                let mut statement = connection.prepare(query)?;
                let rows = statement.query_map([], |row| row.get(0))?;
                Ok(rows.collect::<Result<_, _>>()?)
            }
            Sql::Postgres(client, runtime) => {
                let rows = runtime.block_on(client.query_typed(query, &[]))?;
                Ok(rows.iter().map(|row| row.get(0)).collect())
            }
        })
    }

    /// A failure closes the connection, which rolls back its transaction.
    fn with<T>(&mut self, request: impl FnOnce(&Sql) -> Outcome<T>) -> Outcome<T> {
        let sql = match self.sql.take() {
            Some(sql) => sql,
            None => Sql::connect(&self.url)?,
        };
        let value = request(&sql)?;
        self.sql = Some(sql);
        Ok(value)
    }
}
