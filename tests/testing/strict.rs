//! Strict scopes, which fail a test for a failure that no one took.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use async_exec::prelude::*;
use async_exec::testing::Scope;
use async_exec::{ErrorKind, is_cancelled};

use crate::support::*;

#[mockall::automock]
trait Mailer: Send + Sync {
    fn send(&self, to: &str);
}

#[async_exec("mail")]
fn welcome(mailer: Arc<dyn Mailer>, to: &str) {
    mailer.send(to);
}

#[async_exec(detach)]
fn fail(text: &str) -> Result<(), String> {
    Err(text.into())
}

fn mailer_for_ann() -> Arc<dyn Mailer> {
    let mut mailer = MockMailer::new();
    mailer.expect_send().withf(|to| to == "ann").return_const(());
    Arc::new(mailer)
}

fn panic_of(test: impl FnOnce()) -> String {
    *catch_unwind(AssertUnwindSafe(test)).unwrap_err().downcast().unwrap()
}

#[test]
fn a_mocks_panic_in_a_detached_body_fails_the_test() {
    for scope in [Scope::inline, Scope::manual] {
        let message = panic_of(|| {
            let scope = scope().strict();
            welcome(mailer_for_ann(), "bob");
            scope.run_until_idle();
        });
        assert_says(message, &["strict::welcome", "No matching expectation"]);
    }
}

#[tokio::test]
#[should_panic(expected = "No matching expectation")]
async fn a_mocks_panic_fails_a_tokio_test_that_never_waits_for_the_body() {
    let _scope = Scope::tokio();
    welcome(mailer_for_ann(), "bob");
}

#[test]
fn the_panic_names_every_failure_and_the_outer_scope_is_back() {
    let outer = Scope::inline();
    let message = panic_of(|| {
        let _scope = Scope::inline().strict();
        fail("no disk");
        fail("no memory");
    });
    assert_says(message, &["take_errors", "no disk", "no memory"]);
    fail("outer");
    assert_eq!(outer.take_errors().len(), 1);
}

#[test]
fn failures_that_were_taken_and_tasks_that_never_ran_fail_nothing() {
    #[async_exec]
    fn never() -> JoinHandle<()> {}

    let scope = Scope::manual().strict();
    welcome(mailer_for_ann(), "ann");
    fail("expected");
    scope.run_until_idle();
    assert_eq!(scope.take_errors().len(), 1);
    let left = never();
    drop(scope);
    assert_eq!(failure(left).kind(), ErrorKind::Cancelled);
}

#[test]
fn a_test_that_is_panicking_keeps_its_own_panic_and_logs_the_failures() {
    let stderr = in_own_process(|| {
        let message = panic_of(|| {
            let _scope = Scope::inline().strict();
            fail("no disk");
            std::panic::panic_any(String::from("the test's own"));
        });
        assert_eq!(message, "the test's own");
    });
    stderr.inspect(|text| assert_says(text, &["no disk"]));
}

#[test]
fn a_body_that_fails_after_its_scope_has_ended_is_logged() {
    #[async_exec(detach)]
    fn stubborn(after: Gate) -> Result<(), &'static str> {
        eventually("it is cancelled", is_cancelled);
        after.pass();
        Err("too late")
    }

    let stderr = in_own_process(|| {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        let gate = Gate::default();
        runtime.block_on(async {
            let scope = Scope::tokio();
            stubborn(gate.clone());
            eventually("it starts", || scope.executor().stats().active == 1);
        });
        gate.open();
    });
    stderr.inspect(|text| assert_says(text, &["too late"]));
}
