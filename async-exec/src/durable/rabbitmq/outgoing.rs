//! A message on its way to the broker, and whoever waits for its confirm.

use std::time::Instant;

use async_exec_runtime::ErrorKind;
use async_exec_runtime::integration::Promise;
use tokio::sync::mpsc;

use crate::durable::error::{StoreError, StoreErrorKind};
use crate::durable::format::message::Message;
use crate::durable::session::{Completions, CounterGuard, SendResult};

pub struct OutgoingMessage {
    pub message: Message,
    pub enqueued: Instant,
    /// How often it was sent and may have been stored, even though no confirm came.
    pub sends: u32,
    /// `None` once it has its result.
    pub waiter: Option<Waiter>,
    /// Its part of `max_pending_bytes`.
    pub _memory: Option<CounterGuard>,
}

pub enum Waiter {
    /// The drain waits for the count, and so for a handler to return.
    Caller(Promise, CounterGuard),
    /// The holder of a delivery that moves to another queue. Its copy has no deadline, because one
    /// that was given up might still arrive beside the next.
    Copy {
        results: mpsc::UnboundedSender<Result<(), CopyError>>,
        when_full: WhenFull,
        is_overdue: bool,
    },
}

/// What becomes of a copy whose queue has reached a `max-length`.
#[derive(Clone, Copy)]
pub enum WhenFull {
    /// It waits for room until the drain begins. Only a worker makes room, and there may be no other.
    Wait,
    GiveUp,
}

pub enum CopyError {
    /// `confirm_timeout` has passed, and the copy is still being tried. This is told once.
    Overdue(String),
    /// It is no longer tried.
    Refused(String),
}

impl OutgoingMessage {
    pub fn size(&self) -> usize {
        self.message.body.len()
    }

    pub fn is_copy(&self) -> bool {
        matches!(self.waiter, Some(Waiter::Copy { .. }))
    }

    pub fn gives_up_when_full(&self, is_draining: bool) -> bool {
        match self.waiter {
            Some(Waiter::Copy { when_full: WhenFull::GiveUp, .. }) => true,
            Some(Waiter::Copy { when_full: WhenFull::Wait, .. }) => is_draining,
            Some(Waiter::Caller(..)) | None => false,
        }
    }

    /// One refusal is no proof, because a channel learns late that its queue has room again.
    pub fn gives_up_when_refused(&self, is_draining: bool) -> bool {
        self.sends > 1 && self.gives_up_when_full(is_draining)
    }

    /// Whether someone waits who has not heard that it is late.
    pub fn is_awaited(&self) -> bool {
        !matches!(self.waiter, None | Some(Waiter::Copy { is_overdue: true, .. }))
    }

    /// Whether no one wants it sent any more. Once sent, a call is past cancelling.
    pub fn is_unwanted(&self) -> bool {
        match &self.waiter {
            Some(Waiter::Caller(promise, _)) => self.sends == 0 && promise.is_cancelled(),
            Some(Waiter::Copy { results, .. }) => results.is_closed(),
            None => true,
        }
    }

    /// Tells whoever waits.
    pub fn resolve(&mut self, result: SendResult, completions: &mut Completions) {
        let (results, result) = match (self.waiter.take(), result) {
            (Some(Waiter::Caller(promise, count)), result) => {
                return completions.push(promise, result, count);
            }
            (None, _) | (_, SendResult::Cancelled) => return,
            (Some(Waiter::Copy { results, .. }), SendResult::Confirmed) => (results, Ok(())),
            (
                Some(Waiter::Copy { results, when_full, .. }),
                SendResult::Failed(ErrorKind::TimedOut, text),
            ) => {
                self.waiter =
                    Some(Waiter::Copy { results: results.clone(), when_full, is_overdue: true });
                (results, Err(CopyError::Overdue(text)))
            }
            (Some(Waiter::Copy { results, .. }), SendResult::Failed(_, text)) => {
                (results, Err(CopyError::Refused(text)))
            }
        };
        drop(results.send(result));
    }
}

impl From<CopyError> for StoreError {
    fn from(error: CopyError) -> Self {
        match error {
            CopyError::Overdue(text) => Self::new(StoreErrorKind::InDoubt, text),
            CopyError::Refused(text) => Self::refused(text),
        }
    }
}
