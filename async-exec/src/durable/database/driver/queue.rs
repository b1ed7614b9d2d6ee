//! Adding calls, and handing them to workers.

use std::borrow::Cow;
use std::sync::Arc;

use futures::future::BoxFuture;

use super::{Answer, Key, LeaseTimes};
use crate::durable::backend::NewCall;
use crate::durable::format::message::Message;
use crate::durable::state::CallState;

/// A claim takes no further call once it has this many bytes. No lease is renewed until the answer
/// has arrived, so that must be quick even on a slow link.
pub const CLAIM_BYTES: usize = 256 << 10;

#[derive(Clone, Copy)]
pub struct ClaimRequest {
    pub function: &'static str,
    /// `Waiting` or `Suspect`.
    pub state: CallState,
    pub calls: usize,
    /// The last call may take the claim past this.
    pub bytes: usize,
    pub times: LeaseTimes,
}

impl ClaimRequest {
    pub fn is_for_suspect(&self) -> bool {
        self.state == CallState::Suspect
    }
}

/// A call that this process has claimed.
pub struct Claimed {
    pub key: Key,
    /// Its body is empty if the envelope was too large to come with the claim.
    pub message: Message,
    /// Of the envelope.
    pub size: usize,
    /// How many workers it has lost since its body last returned.
    pub losses: u32,
    /// The time since its body first started, if it has waited to retry.
    pub used_ms: Option<i64>,
}

#[derive(Default)]
pub struct Claims {
    /// In the order in which they are to run.
    pub calls: Vec<Claimed>,
    /// Whether it has reached a limit of the request, so that more calls may wait.
    pub is_full: bool,
}

#[derive(Default)]
pub struct Swept {
    /// Until the next delayed call is due.
    pub next_due_ms: Option<i64>,
    /// The functions that have calls to claim.
    pub with_calls: Vec<&'static str>,
    pub with_suspects: Vec<&'static str>,
}

/// News that another connection may have added calls. Workers find them without it too, but later.
pub enum Wakeup<'a> {
    Waiting(&'a str),
    Delayed(&'a str),
    Any,
}

pub trait Queue {
    /// The statement that adds an envelope in the user's transaction.
    fn enqueue_sql(&self) -> &'static str;

    /// The envelope, with no character that the database's encoding lacks.
    fn storable_json<'a>(&self, envelope: &'a str) -> Cow<'a, str> {
        envelope.into()
    }

    /// Leaves out a call whose id is there, or whose `unique` value waits or runs. It returns once
    /// the rest are on disk. It gives the positions of those that must be sent again, because an
    /// open transaction has stored their `unique` value.
    fn insert(&self, calls: Vec<NewCall>) -> Answer<'_, Vec<usize>>;

    /// Takes the calls of the highest priority that have been due the longest. A suspect that is at
    /// its last chance is excused: see [`Renewal`](super::Renewal).
    fn claim(&self, request: ClaimRequest) -> Answer<'_, Claims>;

    /// For a call that came without it. `None` if the call has finished or is gone.
    fn envelope(&self, key: Key, size: usize) -> Answer<'_, Option<Arc<[u8]>>>;

    /// Makes the due calls of these functions wait. Given a grace, it also ends their leases, by
    /// rule 2 of [`Leasing`](super::Leasing).
    fn sweep(&self, functions: Vec<&'static str>, grace_ms: Option<i64>) -> Answer<'_, Swept>;

    /// Deletes finished calls whose time is over, and gives how many.
    fn purge(&self) -> Answer<'_, usize>;

    /// Gives wake-ups until it is dropped.
    fn watch<'a>(&'a self, wake: &'a (dyn Fn(Wakeup<'_>) + Sync)) -> BoxFuture<'a, ()>;
}
