//! The rule that a process runs one suspect at a time, whatever store it is from.

/// Held by the one suspect that may run in this process.
pub static SUSPECT_TURN: tokio::sync::Mutex<()> = tokio::sync::Mutex::const_new(());
