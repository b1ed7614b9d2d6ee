//! Pools from settings files and config centres, changed live. Needs the feature `settings`.
//!
//! A file creates pools and overrides those that the code declares, and environment variables
//! override the file. The file may use our keys (`docs/configuration.md` in the repository), or
//! Spring Boot's or dynamic-tp's (`docs/java-settings.md`). Each format needs the feature of its name.
//!
//! [`Settings`] is read once. [`watch`] keeps the pools in step with a [`Source`].
//!
//! ```standalone_crate
//! # #[cfg(feature = "toml")] {
//! use async_exec::settings::{self, FileSource};
//!
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("pools.toml");
//! std::fs::write(&path, "[executors.mail]\ncore-threads = 3")?;
//! let _watch = settings::watch(FileSource::new(&path))?;
//! let _guard = async_exec::start()?;
//! assert_eq!(async_exec::lookup("mail")?.stats().core_threads, 3);
//! # }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// Each module imports only from those above it.
//
// `syntax`: from bytes to a tree of text.
// `keys`: finding keys in that tree as loosely as Spring does, and reading their values.
// `dialect`: what the keys mean.
// `source`: where the bytes come from.
// `snapshot`, `watch`: putting the result in force.
mod dialect;
mod keys;
#[cfg(feature = "cli")]
mod report;
mod snapshot;
mod source;
mod syntax;
mod watch;

pub use snapshot::Settings;
#[cfg(feature = "apollo")]
pub use source::ApolloSource;
#[cfg(feature = "nacos")]
pub use source::NacosSource;
pub use source::{FileSource, Source};
pub use syntax::{Document, Format};
pub use watch::{Watch, watch};
