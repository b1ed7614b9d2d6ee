//! The requests that SQLite and PostgreSQL each answer in their own SQL.
//!
//! 1. Each request is one transaction, and every time in it is read from the database's clock.
//! 2. A row's `fence` goes up whenever the row enters or leaves `running`. Renewing and settling
//!    name the fence, so they do nothing for a worker that has lost the call, and can be repeated.
//! 3. A lease ends in two steps. A sweep marks it as overdue, and only a sweep after a further grace
//!    takes the call back. So after an outage of any length, a live worker has time to renew.
//! 4. A claim need not survive a crash of the database, because the call then only runs again.

use std::sync::Arc;
use std::time::Duration;

use futures::future::BoxFuture;

use crate::durable::backend::NewCall;
use crate::durable::error::StoreError;
use crate::durable::format::message::Message;
use crate::durable::state::CallState;

/// The most rows that one request adds, claims, settles or deletes.
pub const BATCH: usize = 1000;

pub type Answer<'a, T> = BoxFuture<'a, Result<T, StoreError>>;

/// Requests of different purposes do not wait for each other, where the database allows that.
#[derive(Clone, Copy, PartialEq)]
#[cfg_attr(not(feature = "postgres"), allow(dead_code))]
pub enum Purpose {
    Send,
    /// Such a call waits for any open transaction that has added the same value.
    SendUnique,
    Claim,
    Settle,
    Inspect,
}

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
pub struct Batch {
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

/// A schedule's row. Its times are milliseconds since 1970.
pub struct ScheduleRow {
    pub now: i64,
    /// The latest tick that was stored, and the timing that it came from.
    pub last: Option<(i64, String)>,
    /// Whether that tick's call waits or runs.
    pub is_unfinished: bool,
}

/// Adds ticks, unless another process has moved the schedule on from `after`.
pub struct NewTicks {
    pub name: &'static str,
    pub after: Option<i64>,
    pub last: i64,
    pub timing: String,
    pub calls: Vec<NewCall>,
}

/// News that another connection may have added calls. Workers find them without it too, but later.
pub enum Wakeup<'a> {
    Waiting(&'a str),
    Delayed(&'a str),
    Any,
}

pub trait Driver: Send + Sync {
    /// As messages name it, with no password.
    fn address(&self) -> &str;

    fn schema(&self) -> &'static str;

    /// The statement that adds an envelope in the user's transaction.
    fn enqueue_sql(&self) -> &'static str;

    /// Runs on the user's thread.
    fn on_install(&self) -> Result<(), StoreError> {
        Ok(())
    }

    /// Whether a connection has found or created the tables.
    fn has_tables(&self) -> bool;

    /// Every request connects if need be, and creates the tables. This does nothing else.
    fn connect(&self, purpose: Purpose) -> Answer<'_, ()>;

    /// Leaves out a call whose id is there, or whose `unique` value waits or runs. It returns once
    /// the rest are on disk.
    fn insert(&self, purpose: Purpose, calls: Vec<NewCall>) -> Answer<'_, ()>;

    /// Takes the waiting calls of the highest priority that have been due the longest.
    fn claim(&self, function: &'static str, limit: usize, lease_ms: i64) -> Answer<'_, Batch>;

    fn claim_suspect(&self, function: &'static str, lease_ms: i64) -> Answer<'_, Option<Claimed>>;

    /// Takes ids with their fences, and gives the positions of those that are lost.
    fn renew(&self, leases: Vec<(String, i64)>, lease_ms: i64) -> Answer<'_, Vec<usize>>;

    /// Gives the positions of those that are lost.
    fn settle(&self, settlements: Arc<[Settlement]>) -> Answer<'_, Vec<usize>>;

    /// Makes due calls wait, and ends leases by rule 3.
    fn sweep(&self, function: &'static str, grace_ms: i64) -> Answer<'_, Swept>;

    /// Deletes finished calls whose time is over, and gives how many.
    fn purge(&self) -> Answer<'_, usize>;

    fn state(&self, id: String) -> Answer<'_, Option<CallState>>;

    fn cancel(&self, id: String) -> Answer<'_, bool>;

    fn dead_calls(&self, function: String, limit: i64) -> Answer<'_, Vec<Message>>;

    fn has_calls(&self, function: String) -> Answer<'_, bool>;

    fn resend(&self, function: String, ids: Vec<String>) -> Answer<'_, usize>;

    /// How many calls wait, are delayed, run and are dead, and then the milliseconds for which the
    /// oldest has been due. A delayed call that is due waits, even if no worker has swept it yet.
    fn backlog(&self, function: &'static str) -> Answer<'_, [i64; 5]>;

    fn schedule(&self, name: &'static str) -> Answer<'_, ScheduleRow>;

    fn add_ticks(&self, ticks: NewTicks) -> Answer<'_, ()>;

    /// Gives hints until it is dropped.
    fn watch<'a>(&'a self, hint: &'a (dyn Fn(Wakeup<'_>) + Sync)) -> BoxFuture<'a, ()>;

    fn close(&self) -> BoxFuture<'_, ()>;
}

/// Checks the version of the tables that a connection has found.
pub fn check_version(address: &str, found: i32) -> Result<(), StoreError> {
    const KNOWN: i32 = 1;
    if found == KNOWN {
        return Ok(());
    }
    let cause = format!(
        "the library's tables have version {found}, and this program knows version {KNOWN}. \
         Upgrade `async-exec` here"
    );
    Err(StoreError::of_database(crate::durable::error::StoreErrorKind::Refused, address, cause))
}
