//! Adding calls, handing them to workers, and recording their outcomes.
//!
//! 1. A row's `fence` goes up whenever the row enters or leaves `running`. Renewing and settling
//!    name the fence, so they do nothing for a worker that has lost the call, and can be repeated.
//! 2. A lease ends in two steps. A sweep marks it as overdue, and only a sweep after a further grace
//!    takes the call back. So after an outage of any length, a live worker has time to renew.
//! 3. A claim need not survive a crash of the database, because the call then only runs again.

use std::sync::Arc;
use std::time::Duration;

use futures::future::BoxFuture;

use super::{Answer, Purpose};
use crate::durable::backend::NewCall;
use crate::durable::format::message::Message;
use crate::durable::state::CallState;

/// A call that this process has claimed.
pub struct Claimed {
    pub message: Message,
    pub fence: i64,
    /// How many workers it has lost since its body last returned.
    pub losses: u32,
    /// The time since its body first started, if it has waited to retry.
    pub used_ms: Option<i64>,
}

#[derive(Default)]
pub struct Claims {
    /// In the order in which they are to run.
    pub calls: Vec<Claimed>,
    /// The claim may have passed over some calls, which a claim after this long will find.
    pub look_again: Option<Duration>,
}

/// The new values of a row that leaves `running`.
pub struct Settlement {
    pub id: String,
    pub fence: i64,
    pub state: CallState,
    /// Until it is due if it is delayed, and until it is deleted if it is finished.
    pub wait_ms: i64,
    pub attempts: u32,
    pub failures: u32,
    pub losses: u32,
    pub reason: Option<String>,
    pub used_ms: Option<i64>,
}

pub struct Swept {
    /// Until the next delayed call is due.
    pub next_due_ms: Option<i64>,
    pub has_suspects: bool,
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

    /// Leaves out a call whose id is there, or whose `unique` value waits or runs. It returns once
    /// the rest are on disk.
    fn insert(&self, purpose: Purpose, calls: Vec<NewCall>) -> Answer<'_, ()>;

    /// Takes the waiting calls of the highest priority that have been due the longest.
    fn claim(&self, function: &'static str, limit: usize, lease_ms: i64) -> Answer<'_, Claims>;

    fn claim_suspect(&self, function: &'static str, lease_ms: i64) -> Answer<'_, Option<Claimed>>;

    /// Takes ids with their fences, and gives the positions of those that are lost.
    fn renew(&self, leases: Vec<(String, i64)>, lease_ms: i64) -> Answer<'_, Vec<usize>>;

    /// Gives the positions of those that are lost.
    fn settle(&self, settlements: Arc<[Settlement]>) -> Answer<'_, Vec<usize>>;

    /// Makes due calls wait, and ends leases by rule 2.
    fn sweep(&self, function: &'static str, grace_ms: i64) -> Answer<'_, Swept>;

    /// Deletes finished calls whose time is over, and gives how many.
    fn purge(&self) -> Answer<'_, usize>;

    /// Gives wake-ups until it is dropped.
    fn watch<'a>(&'a self, wake: &'a (dyn Fn(Wakeup<'_>) + Sync)) -> BoxFuture<'a, ()>;
}
