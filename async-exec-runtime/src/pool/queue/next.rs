//! A worker's slot for the body that it has just woken, which it polls next. That keeps bodies that
//! wake each other on one core, and off the shared queue.
//!
//! The worker's present task may block. So while the slot is full, a *ticket* for it is in the queue,
//! and whoever reaches the ticket takes the body. One ticket serves every body that passes through
//! the slot until then.

use std::cell::Cell;
use std::sync::Arc;

use crate::base::sync::AtomicCell;
use crate::task::Token;

/// A box is one word, and so can be swapped in one step.
type Holder = Box<Option<Token>>;

/// The slot has a holder for as long as its ticket is in the queue.
pub(in crate::pool) struct Ticket(Arc<AtomicCell<Option<Holder>>>);

impl Ticket {
    pub(in crate::pool) fn redeem(self) -> Option<Token> {
        *self.0.swap(None)?
    }
}

/// The worker's own end.
#[derive(Default)]
pub(in crate::pool) struct NextSlot {
    shared: Arc<AtomicCell<Option<Holder>>>,
    spare: Cell<Option<Holder>>,
    /// Unless the ticket has been redeemed since.
    is_full: Cell<bool>,
}

impl NextSlot {
    #[inline]
    pub(in crate::pool) fn is_full(&self) -> bool {
        self.is_full.get()
    }

    /// Only if it is not full. Gives the ticket to queue, unless one is queued.
    #[inline]
    pub(in crate::pool) fn put(&self, token: Token) -> Option<Ticket> {
        let mut holder = self.spare.take().unwrap_or_default();
        *holder = Some(token);
        self.is_full.set(true);
        let earlier = self.shared.swap(Some(holder));
        let ticket = earlier.is_none().then(|| Ticket(Arc::clone(&self.shared)));
        self.spare.set(earlier);
        ticket
    }

    /// The ticket stays in the queue.
    #[inline]
    pub(in crate::pool) fn take(&self) -> Option<Token> {
        self.is_full.take().then_some(())?;
        let earlier = self.shared.swap(Some(self.spare.take().unwrap_or_default()));
        // If the ticket has been redeemed, no one else can reach the slot.
        let mut holder = earlier.or_else(|| self.shared.swap(None))?;
        let token = holder.take();
        self.spare.set(Some(holder));
        token
    }
}
