//! What a process does to tell which call has killed it, whatever store the calls are from.
//!
//! It runs one suspect at a time. And a suspect's last chance runs alone, so that no call becomes
//! dead for a crash that another has caused.

use tokio::sync::{Mutex, MutexGuard, RwLock, RwLockReadGuard, RwLockWriteGuard};

/// Held for the one suspect that may run in this process.
pub type Turn = MutexGuard<'static, ()>;

/// Held by each attempt that runs beside others.
pub type Company = RwLockReadGuard<'static, ()>;

/// Held by an attempt that runs alone.
pub type Alone = RwLockWriteGuard<'static, ()>;

static TURN: Mutex<()> = Mutex::const_new(());

static COMPANY: RwLock<()> = RwLock::const_new(());

#[cfg(feature = "rabbitmq")]
pub async fn await_turn() -> Turn {
    TURN.lock().await
}

pub fn take_turn() -> Option<Turn> {
    TURN.try_lock().ok()
}

/// Whether a suspect runs alone, or waits to.
pub fn is_one_alone() -> bool {
    COMPANY.try_read().is_err()
}

/// Waits while a suspect runs alone.
pub(super) async fn join_company() -> Company {
    COMPANY.read().await
}

/// Lets no other attempt start, and waits for those that run.
pub(super) async fn be_alone() -> Alone {
    COMPANY.write().await
}
