//! What the runtime stands on: primitives, the log, and the library's own threads.

pub(crate) mod error;
pub mod log;
pub(crate) mod offloaded;
pub(crate) mod priority;
pub(crate) mod shard;
pub(crate) mod signal;
pub(crate) mod spare;
pub(crate) mod spin;
pub(crate) mod sync;
pub(crate) mod thread_exit;
pub(crate) mod timer;
pub(crate) mod unwind;
pub(crate) mod urgent;
