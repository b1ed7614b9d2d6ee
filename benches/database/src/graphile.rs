//! `graphile_worker` on its default driver, with several choices of the settings that its manual
//! names for speed.

use std::sync::Arc;
use std::time::Duration;

use graphile_worker::{
    IntoTaskHandlerResult, JobSpec, LocalQueueConfig, TaskHandler, Worker, WorkerContext,
    WorkerOptions,
};
use serde::{Deserialize, Serialize};
use tokio::runtime::Runtime;
use tokio::task::JoinHandle;

use crate::application::Application;
use crate::{Contender, Queue, body};

/// Its concurrency, the size and the number of its local queues, and the milliseconds for which it
/// gathers completions. The first is that of its own performance test.
type Settings = (usize, usize, usize, u64);
const SETTINGS: [Settings; 4] =
    [(500, 5000, 1, 5), (24, 1000, 2, 1), (8, 2500, 2, 5), (1, 1, 1, 1)];

#[derive(Clone, Deserialize, Serialize)]
struct Receipt {
    order: usize,
    to: String,
}

impl TaskHandler for Receipt {
    const IDENTIFIER: &'static str = "receipt";

    async fn run(self, _: WorkerContext) -> impl IntoTaskHandlerResult {
        body();
    }
}

struct Graphile {
    worker: Arc<Worker>,
    running: Option<JoinHandle<()>>,
    runtime: Runtime,
}

/// One worker with no batching is only worth trying for its latency.
pub fn contenders(with_unbatched: bool) -> impl Iterator<Item = Contender> {
    let settings = SETTINGS.into_iter().filter(move |(_, size, ..)| with_unbatched || *size > 1);
    settings.map(|settings| -> Contender {
        let make = move |it: &Application| Box::new(Graphile::new(it, settings)) as _;
        (format!("graphile_worker {settings:?}"), Box::new(make))
    })
}

impl Graphile {
    fn new(application: &Application, (concurrency, size, queues, delay): Settings) -> Self {
        application.clear();
        let mut options = WorkerOptions::default()
            .database_url(&application.url())
            .listen_os_shutdown_signals(false)
            .concurrency(concurrency)
            .complete_job_batch_delay(Duration::from_millis(delay))
            .define_job::<Receipt>();
        if size > 1 {
            options = options
                .local_queue(LocalQueueConfig::default().with_size(size).with_queue_count(queues));
        }
        let runtime = Runtime::new().unwrap();
        Self { worker: Arc::new(runtime.block_on(options.init()).unwrap()), running: None, runtime }
    }
}

impl Queue for Graphile {
    fn send(&mut self, calls: usize) {
        let (utils, spec) = (self.worker.create_utils(), JobSpec::default());
        let job = |order| (Receipt { order, to: "buyer@example.com".into() }, &spec);
        for batch in Vec::from_iter((0..calls).map(job)).chunks(1000) {
            self.runtime.block_on(utils.add_jobs(batch)).unwrap();
        }
    }

    fn start_worker(&mut self) {
        let worker = Arc::clone(&self.worker);
        self.running = Some(self.runtime.spawn(async move { worker.run().await.unwrap() }));
    }

    fn prepare(&self) -> (&'static str, String) {
        let sql = "SELECT id FROM graphile_worker.add_job('receipt', $1::text::json)";
        (sql, r#"{"order":7,"to":"buyer@example.com"}"#.into())
    }

    fn unfinished(&self) -> &'static str {
        "SELECT count(*) FROM graphile_worker._private_jobs"
    }
}

impl Drop for Graphile {
    fn drop(&mut self) {
        self.worker.request_shutdown();
        self.running.take().into_iter().for_each(|running| self.runtime.block_on(running).unwrap());
    }
}
