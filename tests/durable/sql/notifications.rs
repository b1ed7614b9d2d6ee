//! The setting `async_exec.notify`.

use crate::note;
use crate::process::start;
use crate::store::{Sql, broker, on_store};
use crate::support::assert_says;

/// PostgreSQL refuses to prepare a transaction that has notified, which shows whether one has.
fn notifies(setting: &str) -> bool {
    let sql = Sql::new();
    let name = sql.database();
    sql.run(&format!("BEGIN; SET LOCAL async_exec.notify = '{setting}'"));
    sql.add(|| note(setting));
    let Sql::Postgres(client, runtime) = &sql else { panic!("this needs PostgreSQL") };
    match runtime.block_on(client.batch_execute(&format!("PREPARE TRANSACTION '{name}'"))) {
        Ok(()) => {
            sql.run(&format!("ROLLBACK PREPARED '{name}'"));
            false
        }
        Err(error) => {
            assert_says(error.as_db_error().unwrap().message(), &["NOTIFY"]);
            true
        }
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn any_false_value_turns_notifications_off() {
    on_store(|| {
        let _started = start(broker());
        // A session has the empty value after a transaction that set another.
        for setting in ["on", "true", "1", ""] {
            assert!(notifies(setting), "{setting:?}");
        }
        for setting in ["off", "OFF", "false", "0", "no"] {
            assert!(!notifies(setting), "{setting:?}");
        }
    });
}
