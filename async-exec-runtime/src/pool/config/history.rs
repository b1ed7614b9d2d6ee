//! The most recent reconfigurations of all pools.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::time::SystemTime;

use super::changes::Changes;
use crate::base::sync::lock;

const KEPT: usize = 100;

/// One change of a pool's settings, from whatever source.
#[derive(Clone, Debug)]
pub struct Reconfiguration {
    /// Counts from 1, across all pools.
    pub number: u64,
    /// When it was applied.
    pub at: SystemTime,
    /// The pool's own name.
    pub pool: String,
    /// What changed.
    pub changes: Changes,
}

static HISTORY: Mutex<VecDeque<Reconfiguration>> = Mutex::new(VecDeque::new());

pub(in crate::pool) fn record(pool: &str, changes: &Changes) {
    // A pool that takes its registered name is not being tuned.
    let is_naming = changes.iter().any(|change| change.setting == "name");
    if changes
        .iter()
        .all(|change| is_naming && matches!(change.setting, "name" | "thread_name_prefix"))
    {
        return;
    }
    let mut history = lock(&HISTORY);
    let number = history.back().map_or(1, |last| last.number + 1);
    if history.len() == KEPT {
        history.pop_front();
    }
    let (at, pool, changes) = (SystemTime::now(), pool.into(), changes.clone());
    history.push_back(Reconfiguration { number, at, pool, changes });
}

/// The last hundred, oldest first.
pub fn reconfigurations() -> Vec<Reconfiguration> {
    lock(&HISTORY).iter().cloned().collect()
}
