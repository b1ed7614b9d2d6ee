//! What PostgreSQL has counted of the library's work in the test's database.

use crate::process::at_last;
use crate::store::Sql;

/// The most that one process uses, as the manual has it.
pub const MAX_CONNECTIONS: i64 = 6;

impl Sql {
    /// Inside a transaction this figure stands still.
    pub fn connections(&self) -> i64 {
        self.number(
            "SELECT count(*) FROM pg_stat_activity
             WHERE datname = current_database() AND application_name = 'async-exec'",
        )
    }

    /// A session publishes its counts now and then, and at the latest as it ends.
    pub fn await_counts(&self) {
        at_last("the library's sessions end", || self.connections() == 0);
        self.run("SELECT pg_stat_force_next_flush()");
    }

    /// The rows that scans of the library's tables have read, and the entries of their indexes.
    pub fn tuples_read(&self) -> i64 {
        self.number(
            "SELECT (
                (SELECT sum(seq_tup_read) FROM pg_stat_user_tables WHERE schemaname = 'async_exec')
                + (SELECT sum(idx_tup_read) FROM pg_stat_user_indexes WHERE schemaname = 'async_exec')
            )::bigint",
        )
    }

    /// As `tuples_read`, less the searches for a state. Those also step over whatever an open
    /// transaction of any other test preserves.
    pub fn tuples_read_by_id(&self) -> i64 {
        self.tuples_read()
            - self.number(
                "SELECT sum(idx_tup_read)::bigint FROM pg_stat_user_indexes
                 WHERE indexrelname IN ('calls_waiting', 'calls_running')",
            )
    }

    pub fn database(&self) -> String {
        let Self::Postgres(client, runtime) = self else { panic!("this needs PostgreSQL") };
        runtime.block_on(client.query_typed("SELECT current_database()::text", &[])).unwrap()[0]
            .get(0)
    }
}
