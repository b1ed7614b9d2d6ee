//! `async-exec schema`: the SQL of the tables that keep durable calls.

use async_exec::__private::durable::{POSTGRES_SCHEMA, SQLITE_SCHEMA};

#[derive(clap::Args)]
pub(crate) struct Schema {
    database: Database,
}

#[derive(Clone, clap::ValueEnum)]
enum Database {
    Postgres,
    Sqlite,
}

impl Schema {
    pub(crate) fn run(self) -> String {
        let sql = match self.database {
            Database::Postgres => &POSTGRES_SCHEMA,
            Database::Sqlite => &SQLITE_SCHEMA,
        };
        sql.trim_end().into()
    }
}
