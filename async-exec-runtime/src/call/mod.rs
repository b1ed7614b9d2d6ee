//! From a call to a task on an executor.
//!
//! An annotated function makes a `Call` (`site.rs`) with a `Body` (`body.rs`), and `submit.rs` gives
//! the task to its executor.

pub(crate) mod body;
pub(crate) mod bounds;
pub(crate) mod lent;
pub(crate) mod panicking;
pub(crate) mod path;
pub(crate) mod promise;
pub mod remote;
pub(crate) mod retry;
pub(crate) mod site;
pub(crate) mod submit;
pub(crate) mod tunable;
