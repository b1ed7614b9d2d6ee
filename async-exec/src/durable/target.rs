//! A broker's URL, read and checked.

use std::sync::Arc;

use super::database::Driver;
#[cfg(feature = "rabbitmq")]
use super::rabbitmq;

/// Where the calls are kept. It has no `Debug`, because it holds secrets.
#[derive(Clone)]
pub enum Target {
    #[cfg(feature = "rabbitmq")]
    RabbitMq(Arc<rabbitmq::Endpoint>),
    #[cfg_attr(not(any(feature = "postgres", feature = "sqlite")), allow(dead_code))]
    Database(Arc<dyn Driver>),
}

impl Target {
    /// As messages name it, with no password.
    pub fn address(&self) -> String {
        match self {
            #[cfg(feature = "rabbitmq")]
            Self::RabbitMq(endpoint) => rabbitmq::address(&endpoint.uri),
            Self::Database(driver) => driver.address().into(),
        }
    }

    pub fn driver(&self) -> Option<&Arc<dyn Driver>> {
        match self {
            #[cfg(feature = "rabbitmq")]
            Self::RabbitMq(_) => None,
            Self::Database(driver) => Some(driver),
        }
    }
}
