//! A pool's configuration: what the user gives, and what follows from it. None of it changes once
//! built; a reconfiguration replaces the whole.

mod builder;
mod changes;
pub(super) mod factory;
#[cfg(feature = "monitor")]
pub(crate) mod history;
pub(super) mod hooks;
mod overlay;
mod policy;
mod resolved;
mod settings;

pub use builder::PoolBuilder;
pub use changes::{Change, Changes};
pub use factory::NewThread;
pub use hooks::TaskInfo;
pub use policy::{CustomPolicy, Growth, RejectionPolicy};
pub use settings::{Overlay, PoolSettings};

pub(super) use resolved::Config;
