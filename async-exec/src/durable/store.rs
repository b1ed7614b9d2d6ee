//! One open store, with its thread and its connections.

use std::sync::Arc;
use std::time::Duration;

use async_exec_runtime::integration::{await_offloaded, log};

use super::backend::Backend;
use super::database::Database;
use super::error::StoreError;
#[cfg(feature = "rabbitmq")]
use super::rabbitmq::RabbitMq;
use super::session::{Phase, Session, Settings};
use super::target::Target;

/// For each step of closing, once the time for calls is over.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

pub struct Store {
    pub session: Arc<Session>,
    pub backend: Arc<dyn Backend>,
    /// The backend again, if it is a database.
    pub database: Option<Arc<Database>>,
    #[cfg(any(feature = "metrics", feature = "prometheus"))]
    pub backlog: super::backlog::Cache,
}

/// The text of the error for something that RabbitMQ cannot do.
pub fn needs_database(what: &str) -> String {
    format!(
        "{what} needs a database, and the broker is RabbitMQ. Install a `Broker` with a `sqlite:` \
         or `postgres://` URL"
    )
}

impl Store {
    /// It connects on first need.
    pub fn open(target: &Target, settings: Settings) -> Result<Arc<Self>, StoreError> {
        let session = Session::new(settings)?;
        let (backend, database): (Arc<dyn Backend>, _) = match target {
            #[cfg(feature = "rabbitmq")]
            Target::RabbitMq(endpoint) => {
                (Arc::new(RabbitMq::new(Arc::clone(&session), endpoint)), None)
            }
            Target::Database(driver) => {
                let database = Database::new(Arc::clone(&session), Arc::clone(driver));
                (database.clone(), Some(database))
            }
        };
        Ok(Arc::new(Self {
            session,
            backend,
            database,
            #[cfg(any(feature = "metrics", feature = "prometheus"))]
            backlog: super::backlog::Cache::default(),
        }))
    }

    /// The database, for something that only a database can do.
    pub fn database_for(&self, what: &str) -> Result<Arc<Database>, StoreError> {
        self.database.clone().ok_or_else(|| StoreError::refused(needs_database(what)))
    }

    /// Workers take and start no more calls.
    pub fn begin_drain(&self) {
        self.session.phase.send_replace(Phase::Draining);
    }

    /// Follows the end of the executors' drain. It waits for the last confirms and outcomes, and
    /// then ends the connections and the thread.
    pub fn close(&self, time_left: Duration) {
        let session = &self.session;
        session.phase.send_replace(Phase::Flushing);
        session.unfinished.await_zero(time_left.max(CLOSE_TIMEOUT));
        session.phase.send_replace(Phase::Closed);
        session.unfinished.await_zero(CLOSE_TIMEOUT);
        let closing = Arc::clone(&self.backend).close();
        session.wait_for(async { drop(tokio::time::timeout(CLOSE_TIMEOUT, closing).await) });
        session.end_thread();
        await_offloaded(CLOSE_TIMEOUT);
        log::flush(CLOSE_TIMEOUT);
    }
}
