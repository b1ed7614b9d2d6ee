//! The backlog of each durable function, for the metrics and the console.
//!
//! Only the store knows it, and counting may be slow. So the store is asked only when someone reads,
//! readers share one answer, and no reader waits long for it.

use std::sync::{Arc, Mutex, mpsc};
use std::time::{Duration, Instant};

use async_exec_runtime::integration::lock;
use tokio::time::timeout_at;

pub use super::backend::Backlog;
#[cfg(feature = "admin")]
pub use super::function::is_known;
use super::session::Phase;
use super::store::Store;
use super::{function, installed};

/// An answer serves for this long, and for ten times as long as it took.
const SHORTEST_LIFE: Duration = Duration::from_secs(1);

/// After this, a reader makes do with the last answer.
const WAIT: Duration = Duration::from_millis(500);

/// For the answers of all functions.
const TIMEOUT: Duration = Duration::from_secs(20);

#[derive(Clone, Default)]
pub struct Reading {
    pub functions: Vec<Backlog>,
    /// Why one of them has no figures.
    #[cfg_attr(not(feature = "admin"), allow(dead_code))]
    pub error: Option<String>,
}

/// One store's latest answer.
#[derive(Default)]
pub struct Cache(Mutex<Cached>);

#[derive(Default)]
struct Cached {
    reading: Option<Reading>,
    fresh_until: Option<Instant>,
    is_asking: bool,
}

/// Lets another reader ask, even if the request is dropped.
struct Asking(Arc<Store>);

impl Drop for Asking {
    fn drop(&mut self) {
        lock(&self.0.backlog.0).is_asking = false;
    }
}

/// It has no functions while no broker is installed, and after the guard has dropped.
pub fn read() -> Reading {
    let names: Vec<_> = function::all().iter().map(|function| function.name).collect();
    let Some(Ok(store)) = (!names.is_empty()).then(installed::current) else {
        return Reading::default();
    };
    let mut cache = lock(&store.backlog.0);
    let is_stale = cache.fresh_until.is_none_or(|until| until <= Instant::now());
    let must_ask = is_stale && !std::mem::replace(&mut cache.is_asking, true);
    drop(cache);
    if must_ask {
        let ((done, answered), asking) = (mpsc::channel::<()>(), Asking(Arc::clone(&store)));
        store.session.spawn(Phase::Draining, async move {
            let started = Instant::now();
            let reading = ask(&asking.0, names).await;
            let mut cache = lock(&asking.0.backlog.0);
            // The first answer also pays for connecting, and on RabbitMQ for creating the queues.
            let is_typical = reading.error.is_none() && cache.reading.is_some();
            let took = if is_typical { started.elapsed() } else { Duration::ZERO };
            cache.fresh_until = Some(Instant::now() + (took * 10).max(SHORTEST_LIFE));
            cache.reading = Some(reading);
            drop(cache);
            drop((asking, done));
        });
        _ = answered.recv_timeout(WAIT);
    }
    lock(&store.backlog.0).reading.clone().unwrap_or_default()
}

/// One by one, so that a function whose queue is broken hides no other.
async fn ask(store: &Store, names: Vec<&'static str>) -> Reading {
    let (mut reading, deadline) = (Reading::default(), Instant::now() + TIMEOUT);
    for name in names {
        let answer = timeout_at(deadline.into(), Arc::clone(&store.backend).backlog(name)).await;
        let answer = match answer {
            Ok(answer) => answer.map_err(|error| error.to_string()),
            Err(_) => Err(format!("no answer in {TIMEOUT:?}")),
        };
        reading.functions.push(answer.unwrap_or_else(|error| {
            reading.error.get_or_insert(error);
            Backlog { name, ..Backlog::default() }
        }));
    }
    reading
}
