//! A test scope that takes over durable calls. No broker is installed.

use std::cell::RefCell;
use std::time::Duration;

use async_exec::durable::{Worker, delivery, method};
use async_exec::testing::Scope;
use async_exec::{ErrorKind, async_exec};

use crate::support::{assert_says, failure, value};

const HOUR: Duration = Duration::from_secs(3600);

thread_local! {
    static RUNS: RefCell<Vec<String>> = const { RefCell::new(Vec::new()) };
}

#[async_exec("recorder", durable = "scope-mail", delay = "1h", unique = to, priority = rank,
    retry(attempts = 2, delay = "1h"), args(to))]
fn mail(to: &str, rank: i32) -> Result<(), &'static str> {
    RUNS.with_borrow_mut(|runs| runs.push(format!("{to} {}", delivery().unwrap().attempt())));
    if to == "nobody" { Err("no inbox") } else { Ok(()) }
}

#[test]
fn a_durable_scope_follows_the_options_on_its_own_clock() {
    let scope = Scope::manual().durable();
    [mail("ann", 0), mail("ann", 0), mail("nobody", 0)].into_iter().for_each(value);
    scope.advance(HOUR - Duration::from_secs(1));
    assert_eq!(RUNS.take(), [""; 0]);
    scope.advance(Duration::from_secs(1));
    assert_eq!(RUNS.take(), ["ann 1", "nobody 1"]);
    [mail("ann", 0), mail("nobody", 0)].into_iter().for_each(value);
    scope.advance(2 * HOUR);
    assert_eq!(RUNS.take(), ["ann 1", "nobody 2"]);
    let errors = scope.take_errors();
    assert_eq!(errors.len(), 1);
    assert_says(&errors[0], &[r#"mail(to = "nobody")"#, "no inbox"]);
}

#[test]
fn any_other_scope_leaves_them_to_the_broker() {
    let _scope = Scope::inline();
    assert_says(failure(mail("ann", 0)), &["no broker"]);
}

struct Till(u8);

impl Till {
    #[async_exec(durable = "scope-ring")]
    fn ring(&self, price: f64) {
        RUNS.with_borrow_mut(|runs| runs.push(format!("till {} rings {price}", self.0)));
    }
}

#[test]
fn a_method_runs_on_the_instance_that_a_worker_gave_the_scope() {
    let scope = Scope::inline().durable();
    assert_says(failure(Till(1).ring(0.5)), &["no instance", "`Worker`"]);
    Worker::new().method(method!(Till::ring), Till(2)).start().unwrap();
    value(Till(1).ring(0.5));
    assert_eq!(RUNS.take(), ["till 2 rings 0.5"]);
    Till(1).ring(f64::NAN);
    assert_says(&scope.take_errors()[0], &["`price` cannot be read back"]);
}

#[async_exec(durable = "scope-hang", delay = "1h", timeout = "1m")]
async fn hang() {
    std::future::pending().await
}

#[tokio::test(start_paused = true)]
async fn in_a_tokio_scope_the_timeout_counts_from_the_end_of_the_delay() {
    let scope = Scope::tokio().durable();
    hang().await.unwrap();
    tokio::time::sleep(HOUR + Duration::from_secs(59)).await;
    assert!(scope.take_errors().is_empty());
    tokio::time::sleep(Duration::from_secs(2)).await;
    let mut errors = Vec::new();
    crate::support::eventually("it is reported", || {
        errors = scope.take_errors();
        !errors.is_empty()
    });
    assert_eq!(errors[0].kind(), ErrorKind::TimedOut);
}
