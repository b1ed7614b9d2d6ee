//! Telling callers what has become of their calls.

use async_exec_runtime::ErrorKind;
use async_exec_runtime::integration::{Aftermath, Promise, remote, urgently};

use super::counter::CounterGuard;

pub enum SendResult {
    Confirmed,
    Cancelled,
    Failed(ErrorKind, String),
}

impl SendResult {
    /// For a call that has waited too long. `cause` names the store.
    pub fn unconfirmed(kind: ErrorKind, when: &str, cause: &str, may_be_stored: bool) -> Self {
        let outcome = if may_be_stored { "It may still run" } else { "It was never sent" };
        Self::Failed(kind, format!("no confirm came {when} from {cause}. {outcome}"))
    }
}

/// Results for callers.
///
/// One spare thread resolves their handles, and runs no user code but wakers. Callbacks and error
/// handlers follow on two others, so a handler that blocks holds up no one who waits. The drain waits
/// for each count, and so for a handler to return.
#[derive(Default)]
pub struct Completions(Vec<(Promise, SendResult, CounterGuard)>);

impl Completions {
    pub fn push(&mut self, promise: Promise, result: SendResult, unfinished: CounterGuard) {
        self.0.push((promise, result, unfinished));
    }

    pub fn deliver(&mut self) {
        if self.0.is_empty() {
            return;
        }
        let completions = std::mem::take(&mut self.0);
        remote::on_spare_thread("confirm", None, move || {
            let (mut callbacks, mut reports) = (Vec::new(), Vec::new());
            for (promise, result, unfinished) in completions {
                let aftermath = urgently(|| resolve(promise, result));
                if aftermath.has_callback() {
                    callbacks.push((aftermath, unfinished));
                } else if !aftermath.is_empty() {
                    reports.push((aftermath, unfinished));
                }
            }
            follow_up("confirm callback", callbacks);
            follow_up("confirm report", reports);
        });
    }
}

fn resolve(promise: Promise, result: SendResult) -> Aftermath {
    match result {
        SendResult::Confirmed => promise.keep(),
        SendResult::Cancelled => promise.cancel(),
        SendResult::Failed(kind, text) => promise.fail(kind, text),
    }
}

/// Dropping each pair runs its user code, and then lets the drain go on.
fn follow_up(purpose: &'static str, batch: Vec<(Aftermath, CounterGuard)>) {
    if !batch.is_empty() {
        remote::on_spare_thread(purpose, None, move || drop(batch));
    }
}
