//! What generated code calls.

pub mod checks;
pub mod probe;

pub use std::boxed::Box;

pub use inventory;

pub use crate::call::body::{blocking, once, polled};
pub use crate::call::retry::Retry;
pub use crate::call::site::{Call, Listed, Site};
pub use crate::context::SpanMode;
pub use crate::gate::Limit;
pub use crate::registry::Declared;
pub use crate::schedule::declared::{Scheduled, Timing};
