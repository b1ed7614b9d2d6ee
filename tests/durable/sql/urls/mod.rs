//! A URL means what it means to psql and sqlx.

#[cfg(feature = "postgres")]
mod hosts;
#[cfg(feature = "postgres")]
mod logins;
mod probe;
#[cfg(feature = "postgres")]
mod reading;
#[cfg(feature = "postgres")]
mod server;
mod sqlite;
#[cfg(feature = "postgres")]
mod tls;
