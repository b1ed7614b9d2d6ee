//! One process of the cluster, from the inside. It drains when its standard input closes.

use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use async_exec::durable::{Broker, Worker};
use fastrand::Rng;
use serde::{Deserialize, Serialize};
use tokio::runtime::{Builder, Runtime};

use crate::caller::Caller;
use crate::history::{Effect, Event, Journal, ProcessId};
use crate::process::role;
use crate::stalls::Watch;
use crate::store::stay;
use crate::support::PATIENCE;

pub const MAX_MESSAGE_BYTES: usize = 64 * 1024;

/// What a process is told as it starts. Its role is this, as JSON.
#[derive(Deserialize, Serialize)]
pub struct Orders {
    pub process: ProcessId,
    pub duty: Duty,
    pub seed: u64,
    pub lease: Duration,
    pub folder: PathBuf,
    /// For the library. On a server it goes through the process's link.
    pub url: String,
    /// For the application's own transactions.
    pub direct_url: String,
}

#[derive(Clone, Copy, Deserialize, PartialEq, Serialize)]
pub enum Duty {
    CallAndWork,
    Work,
}

pub struct Node {
    pub orders: Orders,
    pub journal: Journal,
    pub runtime: Runtime,
    is_draining: AtomicBool,
}

pub fn node() -> &'static Node {
    static NODE: LazyLock<Node> = LazyLock::new(|| {
        let orders: Orders = serde_json::from_str(&role().unwrap()).unwrap();
        let journal = Journal::create(&orders.folder, &orders.process.to_string());
        let runtime = Builder::new_multi_thread().worker_threads(1).build().unwrap();
        Node { orders, journal, runtime, is_draining: AtomicBool::new(false) }
    });
    &NODE
}

impl Node {
    pub fn is_draining(&self) -> bool {
        self.is_draining.load(Relaxed)
    }

    pub fn is_released(&self) -> bool {
        release_file(&self.orders.folder, self.orders.process).exists()
    }
}

/// Once this file exists, the process's bodies with `Work::AwaitRelease` end.
pub fn release_file(folder: &Path, process: ProcessId) -> PathBuf {
    folder.join(format!("{process}.released"))
}

pub fn run() {
    let Node { orders, journal, runtime, is_draining } = node();
    env_logger::Builder::new()
        .filter_level(log::LevelFilter::Info)
        .format(|line, record| {
            use std::io::Write;
            writeln!(line, "{} {} {}", crate::history::now(), record.level(), record.args())
        })
        .init();
    let watch = Watch::process(journal.clone(), Effect::CutsOff(orders.process));
    // The longer faults outlast `confirm_timeout`, so that callers get every kind of answer.
    let broker = Broker::new(&orders.url).lease(orders.lease).confirm_timeout(orders.lease);
    broker.max_message_bytes(MAX_MESSAGE_BYTES).install().unwrap();
    // A drain that timed out would give back calls whose bodies still run.
    async_exec::set_shutdown_timeout(PATIENCE + 4 * orders.lease);
    let guard = async_exec::start().unwrap();
    Worker::new().all_functions().start().unwrap();

    let mut rng = Rng::with_seed(orders.seed);
    let callers = (orders.duty == Duty::CallAndWork).then(|| {
        let (sender, preparer) = (Caller::new("sent", rng.fork()), Caller::new("prepared", rng));
        (thread::spawn(|| sender.send()), thread::spawn(|| preparer.prepare()))
    });
    stay();

    is_draining.store(true, Relaxed);
    let mut unanswered = Vec::new();
    if let Some((sender, preparer)) = callers {
        preparer.join().unwrap();
        unanswered = sender.join().unwrap();
    }
    drop(guard);
    runtime.block_on(futures::future::try_join_all(unanswered)).unwrap();
    drop(watch);
    journal.record(Event::Gone { process: orders.process });
}
