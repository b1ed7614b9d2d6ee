//! Where settings come from.

#[cfg(feature = "apollo")]
mod apollo;
mod file;
mod interface;
#[cfg(feature = "nacos")]
mod nacos;
#[cfg(any(feature = "apollo", feature = "nacos"))]
mod remote;

#[cfg(feature = "apollo")]
pub use apollo::ApolloSource;
pub use file::FileSource;
pub use interface::Source;
pub(super) use interface::read;
#[cfg(feature = "nacos")]
pub use nacos::NacosSource;
