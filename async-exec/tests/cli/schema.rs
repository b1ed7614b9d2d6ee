//! `async-exec schema`, which prints the SQL of the durable calls' tables.

use crate::tool::{Run, tool};

fn schema(store: &str) -> Run {
    tool(&["schema", store]).output().unwrap().into()
}

#[cfg(all(feature = "postgres", feature = "sqlite"))]
#[test]
fn it_prints_the_same_sql_as_the_library() {
    for (store, url) in [("postgres", "postgres://127.0.0.1/shop"), ("sqlite", "sqlite:shop.db")] {
        let run = schema(store);
        assert_eq!((run.code, &*run.err), (Some(0), ""));
        assert_eq!(Some(&*run.out), async_exec::durable::Broker::new(url).schema());
    }
}

#[test]
fn an_unknown_store_is_refused_with_those_that_are_known() {
    let run = schema("mysql");
    assert_eq!((run.code, &*run.out), (Some(2), ""));
    assert!(run.err.contains("postgres") && run.err.contains("sqlite"), "{}", run.err);
}
