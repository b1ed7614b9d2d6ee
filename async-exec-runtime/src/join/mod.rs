//! The caller's end of a task: handles, and the ways to wait for them.

mod future;
mod handle;
mod many;
mod mock;
mod wait;

pub use future::{Recover, TaskFuture};
pub use handle::{CancelOnDrop, JoinHandle};
pub use many::{JoinAll, JoinAny, join_all, join_any};
