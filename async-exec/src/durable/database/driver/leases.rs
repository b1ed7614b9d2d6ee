//! Keeping claimed calls, and recording their outcomes.

use std::sync::Arc;
use std::time::Duration;

use super::Answer;
use crate::durable::format::envelope::millis;
use crate::durable::state::CallState;

/// How a broker's `lease` is divided.
#[derive(Clone, Copy)]
pub struct LeaseTimes(pub Duration);

impl LeaseTimes {
    /// The part until a silent worker's call is overdue.
    pub fn until_overdue_ms(self) -> i64 {
        millis(self.0) - self.grace_ms()
    }

    /// The rest.
    pub fn grace_ms(self) -> i64 {
        millis(self.0) / 3
    }

    /// Two heartbeats fit in the grace.
    pub fn heartbeat(self) -> Duration {
        Duration::from_millis(self.grace_ms().unsigned_abs()) * 2 / 5
    }
}

/// Names one claim of one call.
#[derive(Clone)]
pub struct Key {
    pub id: String,
    /// SQLite's number for the row, because an id there need not be valid text.
    #[cfg_attr(not(feature = "sqlite"), allow(dead_code))]
    pub row: i64,
    pub fence: i64,
}

pub struct Renewal {
    pub key: Key,
    /// For the column `losses`. A call is *excused* by a value that is one too low, because the sweep
    /// that ends its lease adds one, in this release and in the one before.
    pub losses: i64,
}

/// The new values of a row that leaves `running`.
#[derive(Clone)]
pub struct Settlement {
    pub key: Key,
    pub state: CallState,
    /// With `None` it keeps its place in the queue.
    pub due_in_ms: Option<i64>,
    /// Until it is deleted, if it is finished.
    pub keep_ms: Option<i64>,
    pub attempts: u32,
    pub failures: u32,
    pub losses: u32,
    pub reason: Option<String>,
    pub used_ms: Option<i64>,
}

/// The positions of the settlements that were not recorded.
#[derive(Default)]
pub struct Settled {
    pub lost: Vec<usize>,
    /// Someone has locked their rows, so they must be sent again.
    pub locked: Vec<usize>,
}

/// 1. A row's `fence` goes up whenever the row enters or leaves `running`. Renewing and settling
///    name the fence, so they do nothing for a worker that has lost the call, and can be repeated.
/// 2. A lease ends in two steps. A sweep marks it as overdue, and only a sweep after a further grace
///    takes the call back. So after an outage of any length, a live worker has time to renew.
/// 3. A renewal waits for no other request, and one row holds up no other.
pub trait Leasing {
    /// Gives the positions of those that are lost.
    fn renew(&self, leases: Arc<[Renewal]>, times: LeaseTimes) -> Answer<'_, Vec<usize>>;

    fn settle(&self, settlements: Arc<[Settlement]>, times: LeaseTimes) -> Answer<'_, Settled>;
}
