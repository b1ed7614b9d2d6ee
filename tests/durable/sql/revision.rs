//! The revision of the library's tables, as seen without the library.

use crate::store::Sql;

pub const CURRENT: u32 = 2;

/// The objects of the library, one on a line, with the text of those that hold code.
const SQLITE_OBJECTS: &str = "
    SELECT group_concat(line, char(10)) FROM (
        SELECT name || CASE WHEN type IN ('trigger', 'view') THEN ' ' || sql ELSE '' END AS line
        FROM sqlite_master ORDER BY name)";
const POSTGRES_OBJECTS: &str = "
    SELECT string_agg(line, E'\\n' ORDER BY line) FROM (
        SELECT pg_get_functiondef(oid) FROM pg_proc WHERE pronamespace = 'async_exec'::regnamespace
        UNION ALL SELECT indexdef FROM pg_indexes WHERE schemaname = 'async_exec'
        UNION ALL SELECT concat_ws(' ', relname, reloptions) FROM pg_class
            WHERE relnamespace = 'async_exec'::regnamespace
    ) AS objects (line)";

/// The fixture has the tables as version 1 left them, with seven calls of `send-receipt`.
pub fn create_version_1(sql: &Sql) {
    let fixture = match sql {
        Sql::Sqlite(_) => include_str!("version-1.sqlite.sql"),
        Sql::Postgres(..) => include_str!("version-1.postgres.sql"),
    };
    sql.run(&format!("BEGIN; {fixture} COMMIT"));
}

pub fn is_migrated(sql: &Sql) -> bool {
    let markers = match sql {
        Sql::Sqlite(_) => {
            format!("sqlite_master WHERE type = 'view' AND name = 'async_exec_revision_{CURRENT}'")
        }
        Sql::Postgres(..) => format!("pg_proc WHERE proname = 'revision_{CURRENT}'"),
    };
    sql.number(&format!("SELECT count(*) FROM {markers}")) == 1
}

/// A description of the schema, which is equal for two databases of one revision.
pub fn objects(sql: &Sql) -> String {
    match sql {
        Sql::Sqlite(it) => it.query_row(SQLITE_OBJECTS, [], |row| row.get(0)).unwrap(),
        Sql::Postgres(client, runtime) => {
            runtime.block_on(client.query_typed(POSTGRES_OBJECTS, &[])).unwrap()[0].get(0)
        }
    }
}

/// The call's text is its id too.
pub fn enqueue_note(sql: &Sql, text: &str) {
    enqueue_by_hand(sql, text, "note", &format!(r#"{{"text":"{text}"}}"#));
}

/// Stores a call without `prepare`, which would migrate the tables.
pub fn enqueue_by_hand(sql: &Sql, id: &str, function: &str, args: &str) {
    let statement = match sql {
        Sql::Sqlite(_) => "INSERT INTO async_exec_enqueue (envelope) VALUES (?1)",
        Sql::Postgres(..) => "SELECT async_exec.enqueue($1::text)",
    };
    let envelope = format!(r#"{{"version":1,"id":"{id}","call":"{function}","args":{args}}}"#);
    sql.enqueue(statement, &envelope).unwrap();
}
