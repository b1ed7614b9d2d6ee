//! The store's side of the history. Triggers of the test's own note each change of a call's row, in
//! the transaction that makes it, so the library needs no hook.

use std::collections::HashMap;

use async_exec::durable::Broker;

use crate::history::{Entry, Event};
use crate::session::Session;

/// Creates the library's tables too, so that no call comes before the triggers.
pub fn install(url: &str) {
    let mut session = Session::new(url);
    session.run(Broker::new(url).schema().unwrap()).unwrap();
    let triggers = match session.is_sqlite() {
        true => include_str!("sqlite.sql"),
        false => include_str!("postgres.sql"),
    };
    session.run(triggers).unwrap();
}

pub fn read(url: &str) -> Vec<Entry> {
    let lines = Session::new(url).texts("SELECT entry FROM audit ORDER BY position").unwrap();
    let mut entries: Vec<Entry> =
        lines.iter().map(|line| serde_json::from_str(line).unwrap()).collect();
    // A row that has lost its envelope cannot name its call, but the row's first entry did.
    let mut calls = HashMap::new();
    for entry in &mut entries {
        if let Event::Stored { call, row } = &mut entry.event {
            *call = calls.entry(row.id.clone()).or_insert_with(|| call.clone()).clone();
        }
    }
    entries
}
