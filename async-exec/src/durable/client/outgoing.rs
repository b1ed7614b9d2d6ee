//! A message on its way to the broker, and whoever waits for its confirm.

use std::time::Instant;

use async_exec_runtime::ErrorKind;
use async_exec_runtime::integration::{Promise, remote};
use tokio::sync::oneshot;

use super::counter::CounterGuard;
use crate::durable::format::message::Message;

pub struct OutgoingMessage {
    pub message: Message,
    pub enqueued: Instant,
    /// If so, the broker may have it even though no confirm comes.
    pub was_sent: bool,
    /// `None` once it has its result.
    pub waiter: Option<Waiter>,
    /// Its part of `max_pending_bytes`.
    pub _memory: Option<CounterGuard>,
}

pub enum Waiter {
    /// The drain waits for the count, and so for a handler to return.
    Caller(Promise, CounterGuard),
    Task(oneshot::Sender<Result<(), String>>),
}

pub enum PublishResult {
    Confirmed,
    Cancelled,
    Failed(ErrorKind, String),
}

impl OutgoingMessage {
    /// Whether no one wants it sent any more. Once sent, a call is past cancelling.
    pub fn is_unwanted(&self) -> bool {
        match &self.waiter {
            Some(Waiter::Caller(promise, _)) => !self.was_sent && promise.is_cancelled(),
            Some(Waiter::Task(task)) => task.is_closed(),
            None => true,
        }
    }
}

/// Results for callers. They may run a callback or a handler, so they go to another thread, together.
#[derive(Default)]
pub struct Completions(Vec<(Promise, PublishResult, CounterGuard)>);

impl Completions {
    pub fn push(&mut self, outgoing: &mut OutgoingMessage, result: PublishResult) {
        match (outgoing.waiter.take(), result) {
            (Some(Waiter::Caller(promise, count)), result) => self.0.push((promise, result, count)),
            (Some(Waiter::Task(task)), PublishResult::Confirmed) => drop(task.send(Ok(()))),
            (Some(Waiter::Task(task)), PublishResult::Failed(_, text)) => {
                drop(task.send(Err(text)))
            }
            (Some(Waiter::Task(_)), PublishResult::Cancelled) | (None, _) => {}
        }
    }

    pub fn deliver(&mut self) {
        if self.0.is_empty() {
            return;
        }
        let completions = std::mem::take(&mut self.0);
        remote::aside(move || {
            for (promise, result, _unfinished) in completions {
                match result {
                    PublishResult::Confirmed => promise.keep(),
                    PublishResult::Cancelled => promise.cancel(),
                    PublishResult::Failed(kind, text) => promise.fail(kind, text),
                }
            }
        });
    }
}
