//! A worker's slot for the body that it has just woken, which it polls next. That keeps bodies that
//! wake each other on one core, and off the shared queue.
//!
//! The worker's present task may block. So while the slot is full, a *ticket* for it is in the queue,
//! and whoever reaches the ticket takes the body. One ticket serves every body that passes through
//! the slot until then.

use crate::base::sync::Mutex;
use crate::task::Token;

#[derive(Default)]
pub(in crate::pool) struct NextSlot(Mutex<Inner>);

#[derive(Default)]
struct Inner {
    token: Option<Token>,
    has_ticket: bool,
}

impl NextSlot {
    /// Returns whether the caller must now queue a ticket, or the token if the slot is full.
    #[inline]
    pub(in crate::pool) fn put(&self, token: Token) -> Result<bool, Token> {
        let mut slot = self.0.lock();
        if slot.token.is_some() {
            return Err(token);
        }
        slot.token = Some(token);
        Ok(!std::mem::replace(&mut slot.has_ticket, true))
    }

    /// For its own worker. The ticket stays in the queue.
    #[inline]
    pub(in crate::pool) fn take(&self) -> Option<Token> {
        self.0.lock().token.take()
    }

    /// For whoever has taken the ticket from the queue.
    pub(in crate::pool) fn steal(&self) -> Option<Token> {
        std::mem::take(&mut *self.0.lock()).token
    }
}
