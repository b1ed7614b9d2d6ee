//! A test scope refuses and reports what a store and a worker would.

use std::cell::RefCell;
use std::sync::LazyLock;
use std::time::Duration;

use async_exec::durable::delivery;
use async_exec::testing::Scope;
use async_exec::{ErrorKind, UncaughtError, async_exec};

use crate::store::{broker, on_store};
use crate::support::{Log, assert_says, eventually, failure, value};

const MIB: usize = 1 << 20;

#[async_exec(durable = "scoped-upload")]
fn upload(_text: &str) {}

#[test]
fn a_scope_refuses_an_argument_that_the_broker_would() {
    on_store(|| {
        let _scope = Scope::inline().durable().strict();
        value(upload(&"x".repeat(MIB / 2)));
        let error = failure(upload(&"x".repeat(2 * MIB)));
        assert_eq!(error.kind(), ErrorKind::Rejected);
        assert_says(error, &["`text` takes its message over 1048576 bytes"]);

        broker().max_message_bytes(3 * MIB).install().unwrap();
        value(upload(&"x".repeat(2 * MIB)));
        assert_says(failure(upload(&"x".repeat(3 * MIB))), &["over 3145728 bytes"]);
    });
}

thread_local! {
    static BEGUN: RefCell<Vec<u32>> = const { RefCell::new(Vec::new()) };
    static ENDED: RefCell<Vec<u32>> = const { RefCell::new(Vec::new()) };
}

#[async_exec(durable = "scoped-link")]
fn link(left: u32) {
    BEGUN.with_borrow_mut(|links| links.push(left));
    if left > 0 {
        value(async_link(left - 1));
    }
    ENDED.with_borrow_mut(|links| links.push(left));
}

#[async_exec(durable = "scoped-async-link")]
async fn async_link(left: u32) {
    BEGUN.with_borrow_mut(|links| links.push(left));
    if left > 0 {
        link(left - 1).await.unwrap();
    }
    ENDED.with_borrow_mut(|links| links.push(left));
}

#[test]
fn in_a_short_chain_each_body_runs_inside_its_callers() {
    let _scope = Scope::inline().durable().strict();
    value(link(40));
    assert_eq!(BEGUN.take(), Vec::from_iter((0..=40).rev()));
    assert_eq!(ENDED.take(), Vec::from_iter(0..=40));
}

#[test]
fn a_chain_of_any_length_runs_on_this_thread_before_its_first_call_returns() {
    const LINKS: u32 = 10_000;
    let _scope = Scope::inline().durable().strict();
    value(link(LINKS));
    assert_eq!(BEGUN.take(), Vec::from_iter((0..=LINKS).rev()));
    assert!(ENDED.take().ends_with(&Vec::from_iter(LINKS - 40..=LINKS)));
}

static HEARD: LazyLock<Log<Option<(String, u32)>>> = LazyLock::new(Log::default);

fn hear(_: &UncaughtError) {
    HEARD.push(delivery().map(|call| (call.id().to_owned(), call.attempt())));
}

#[async_exec(durable = "scoped-end", on_error = hear, timeout = "1m",
    retry(attempts = 2, delay = "1s"))]
async fn end(how: &str) -> Result<(), &'static str> {
    match how {
        "panics" => panic!("out of stock"),
        "suspends" => std::future::pending().await,
        _ => Err("busy"),
    }
}

#[test]
fn a_handler_in_a_scope_has_the_delivery() {
    let scope = Scope::manual().durable();
    let endings = [
        ("fails", ErrorKind::Failed, 2),
        ("panics", ErrorKind::Panicked, 1),
        ("suspends", ErrorKind::TimedOut, 1),
    ];
    for (index, (how, kind, attempts)) in endings.into_iter().enumerate() {
        value(end(how));
        scope.advance(Duration::from_secs(61));
        let mut errors = Vec::new();
        eventually("it is reported", || {
            errors = scope.take_errors();
            !errors.is_empty()
        });
        let (id, attempt) = HEARD.entries().remove(index).unwrap();
        assert_eq!((errors[0].kind(), attempt), (kind, attempts));
        assert_says(&errors[0], &[&format!("as call {id:?}")]);
    }
}
