//! The backlog of each durable function, for the metrics and the console.
//!
//! Only the store knows it, and counting may be slow. So the store is asked only when someone reads,
//! readers share one answer, and no reader waits long for it.

use std::sync::{Arc, Mutex, mpsc};
use std::time::{Duration, Instant};

use async_exec_runtime::integration::lock;

use super::client::Phase;
#[cfg(feature = "admin")]
pub use super::function::is_known;
pub use super::store::Backlog;
use super::{function, installed};

/// An answer serves for this long, and for ten times as long as it took.
const SHORTEST_LIFE: Duration = Duration::from_secs(1);

/// After this, a reader makes do with the last answer.
const WAIT: Duration = Duration::from_millis(500);

#[derive(Clone, Default)]
pub struct Reading {
    pub functions: Vec<Backlog>,
    /// Why they have no figures.
    #[cfg_attr(not(feature = "admin"), allow(dead_code))]
    pub error: Option<String>,
}

struct Cache {
    reading: Option<Reading>,
    fresh_until: Option<Instant>,
    is_asking: bool,
}

static CACHE: Mutex<Cache> =
    Mutex::new(Cache { reading: None, fresh_until: None, is_asking: false });

/// Lets another reader ask, even if the request is dropped.
struct Asking;

impl Drop for Asking {
    fn drop(&mut self) {
        lock(&CACHE).is_asking = false;
    }
}

/// It has no functions while no broker is installed, and after the guard has dropped.
pub fn read() -> Reading {
    let names: Vec<_> = function::all().iter().map(|function| function.name).collect();
    let Some(Ok(installed::Opened { store, .. })) = (!names.is_empty()).then(installed::current)
    else {
        return Reading::default();
    };
    let mut cache = lock(&CACHE);
    let is_stale = cache.fresh_until.is_none_or(|until| until <= Instant::now());
    let must_ask = is_stale && !std::mem::replace(&mut cache.is_asking, true);
    drop(cache);
    if must_ask {
        let ((done, answered), asking) = (mpsc::channel::<()>(), Asking);
        let request = Arc::clone(&store).backlog(names.clone());
        store.client().spawn(Phase::Draining, async move {
            let started = Instant::now();
            let reading = match request.await {
                Ok(functions) => Reading { functions, error: None },
                Err(error) => {
                    let unknown = |name| Backlog { name, ..Backlog::default() };
                    Reading {
                        functions: names.into_iter().map(unknown).collect(),
                        error: Some(error),
                    }
                }
            };
            let took = if reading.error.is_some() { Duration::ZERO } else { started.elapsed() };
            let mut cache = lock(&CACHE);
            cache.fresh_until = Some(Instant::now() + (took * 10).max(SHORTEST_LIFE));
            cache.reading = Some(reading);
            drop((cache, asking, done));
        });
        _ = answered.recv_timeout(WAIT);
    }
    lock(&CACHE).reading.clone().unwrap_or_default()
}
