//! Telling callers what has become of their calls.

use async_exec_runtime::ErrorKind;
use async_exec_runtime::integration::{Promise, remote};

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

/// Results for callers. They may run a callback or a handler, so they go to another thread. The
/// drain waits for each count, and so for a handler to return.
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
        remote::on_spare_thread(move || {
            for (promise, result, _unfinished) in completions {
                match result {
                    SendResult::Confirmed => promise.keep(),
                    SendResult::Cancelled => promise.cancel(),
                    SendResult::Failed(kind, text) => promise.fail(kind, text),
                }
            }
        });
    }
}
