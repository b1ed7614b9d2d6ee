//! What every store keeps of a call. Calls outlive releases, so all of it can only be added to.

pub mod envelope;
pub mod message;
pub mod trace;
