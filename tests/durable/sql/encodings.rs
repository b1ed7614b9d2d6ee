//! A PostgreSQL database that cannot store every character.

use async_exec::async_exec;
use async_exec::durable::{Broker, Status, status};

use crate::process::{await_dead, start, work_on};
use crate::store::{Sql, on_store, url};
use crate::support::{assert_says, value};
use crate::{SEEN, await_status, note};

/// Gives its URL.
fn create_win1252_database() -> String {
    let sql = Sql::new();
    let name = format!("{}_win1252", sql.database());
    sql.run(&format!("CREATE DATABASE {name} TEMPLATE template0 ENCODING 'WIN1252' LOCALE 'C'"));
    format!("{}_win1252", url())
}

#[async_exec(durable = "ship")]
fn ship(is_in_stock: bool) -> Result<(), &'static str> {
    if is_in_stock { Ok(()) } else { Err("no stock: 库存不足") }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_reason_that_the_database_cannot_store_is_kept_with_escapes() {
    on_store(|| {
        let url = create_win1252_database();
        let (_started, sql) = (start(Broker::new(&url)), Sql::open(&url));
        let calls = [true, false, true].map(|is_in_stock| sql.add(|| ship(is_in_stock)));
        work_on("ship");
        await_status(calls[0].id(), Some(Status::Succeeded));
        await_status(calls[2].id(), Some(Status::Succeeded));
        let reason = await_dead("ship", 1)[0].reason().to_lowercase();
        assert_says(reason, &["no stock: ", "5e93", "5b58", "4e0d", "8db3"]);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn plain_and_prepared_calls_keep_arguments_that_the_database_cannot_store() {
    on_store(|| {
        let url = create_win1252_database();
        let (_started, sql) = (start(Broker::new(&url)), Sql::open(&url));
        let texts = ["a", "b", "c", "café €", "🦀", "库存", "\\ud83e", "\\🦀", "i"];
        texts.map(note).into_iter().for_each(value);
        for text in texts {
            sql.add(|| note(text));
        }
        work_on("note");
        let (mut seen, mut expected) = (SEEN.await_len(18), texts.repeat(2));
        seen.sort();
        expected.sort_unstable();
        assert_eq!(seen, expected);
    });
}

#[async_exec(durable = "react", unique = emoji)]
fn react(emoji: &str) {
    SEEN.push(emoji.into());
}

#[test]
#[ignore = "needs PostgreSQL"]
fn unique_values_that_the_database_cannot_store_are_still_told_apart() {
    on_store(|| {
        let url = create_win1252_database();
        let (_started, sql) = (start(Broker::new(&url)), Sql::open(&url));
        value(react("🦀"));
        sql.add(|| react("🦐"));
        // Each twin comes by the other way in.
        assert_eq!(status(sql.add(|| react("🦀")).id()).unwrap(), None);
        value(react("🦐"));
        assert_eq!(sql.count("true"), 2);
        work_on("react");
        assert_eq!(SEEN.await_len(2), ["🦀", "🦐"]);
    });
}
