//! The caller's end of a task: handles, and the ways to wait for them.

mod future;
mod graph;
mod handle;
mod many;
mod mock;
mod wait;

pub use future::{Recover, TaskFuture};
pub use handle::{CancelOnDrop, JoinHandle};
pub use many::{JoinAll, JoinAny, join_all, join_any};
pub use wait::block_on;

pub(crate) use graph::{Awaiter, blockers};
