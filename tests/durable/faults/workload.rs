//! The durable functions, and the calls that are made of them. A call's argument says what its
//! body will do, so the checker knows how the call must end.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use async_exec::durable::delivery;
use async_exec::{PoolBuilder, prelude::*};
use fastrand::Rng;
use serde::{Deserialize, Serialize};

use crate::history::Event;
use crate::node::node;
use crate::process::at_last;

/// The attempts of each function that has `retry`.
const ATTEMPTS: usize = 3;

const UNIQUE_VALUES: u8 = 12;

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct Call {
    #[serde(rename = "call")]
    pub id: String,
    pub function: Function,
    pub delay_ms: u32,
    pub work: Work,
    pub ending: Ending,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Serialize)]
pub enum Function {
    /// A blocking function with no options.
    #[default]
    Plain,
    Blocking,
    Async,
    Unique(u8),
}

#[derive(Clone, Copy, Debug, Default, Deserialize, Serialize)]
pub enum Work {
    #[default]
    Nothing,
    Sleep(Duration),
    /// The body waits until the test releases the process that runs it.
    AwaitRelease,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Serialize)]
pub enum Ending {
    #[default]
    Succeeds,
    /// The attempts before this one fail, and they are too few to use up the retries.
    SucceedsAt(i64),
    Fails,
    Panics,
}

impl Call {
    pub fn random(id: String, lease: Duration, rng: &mut Rng) -> Self {
        let function = match rng.u8(..8) {
            0..2 => Function::Plain,
            2..4 => Function::Blocking,
            4..7 => Function::Async,
            _ => Function::Unique(rng.u8(..UNIQUE_VALUES)),
        };
        let has_options = function != Function::Plain;
        let delay_ms = if has_options && rng.u8(..5) == 0 { rng.u32(1..1500) } else { 0 };
        let ending = match rng.u8(..40) {
            0..2 => Ending::Fails,
            2 => Ending::Panics,
            3..9 if has_options => Ending::SucceedsAt(rng.i64(2..=ATTEMPTS as i64)),
            _ => Ending::Succeeds,
        };
        let work = match rng.u8(..20) {
            // Only a body that outlasts the lease can overlap with the run that replaces it.
            0 if ending == Ending::Succeeds => Work::Sleep(lease.mul_f64(1.0 + rng.f64())),
            0..10 => Work::Sleep(Duration::from_millis(rng.u64(1..150))),
            _ => Work::Nothing,
        };
        Self { id, function, delay_ms, work, ending }
    }

    /// How many recorded failures make the call dead. `None` if it should succeed.
    pub fn failures_until_dead(&self) -> Option<usize> {
        match self.ending {
            Ending::Succeeds | Ending::SucceedsAt(_) => None,
            Ending::Fails if self.function != Function::Plain => Some(ATTEMPTS),
            Ending::Fails | Ending::Panics => Some(1),
        }
    }

    /// The padding only makes the message larger.
    pub fn make(self, padding: &str) -> JoinHandle<()> {
        match self.function {
            Function::Plain => plain(self, padding),
            Function::Blocking => blocking(self, padding),
            Function::Async => asynchronous(self, padding),
            Function::Unique(value) => exclusive(self, value, padding),
        }
    }

    fn delay(&self) -> Duration {
        Duration::from_millis(self.delay_ms.into())
    }
}

/// The text with which a run fails. The store keeps it, which tells whose outcome it recorded.
pub fn failure_of(run: &str) -> String {
    format!("run {run} went wrong")
}

#[executor(default)]
fn workers() -> PoolBuilder {
    ThreadPool::fixed(8)
}

#[async_exec(durable = "plain")]
fn plain(call: Call, _padding: &str) -> Result<(), String> {
    Run::begin(call).block()
}

#[async_exec(durable = "blocking", delay = call.delay(),
    retry(attempts = ATTEMPTS as u32, delay = "200ms"))]
fn blocking(call: Call, _padding: &str) -> Result<(), String> {
    Run::begin(call).block()
}

#[async_exec(durable = "exclusive", unique = value, delay = call.delay(),
    retry(attempts = ATTEMPTS as u32, delay = "200ms"))]
fn exclusive(call: Call, value: u8, _padding: &str) -> Result<(), String> {
    Run::begin(call).block()
}

#[async_exec(durable = "async", delay = call.delay(),
    retry(attempts = ATTEMPTS as u32, delay = "200ms"))]
async fn asynchronous(call: Call, _padding: &str) -> Result<(), String> {
    let run = Run::begin(call);
    let work = run.call.work;
    node().runtime.spawn_blocking(move || work.perform()).await.unwrap();
    run.end()
}

impl Work {
    fn perform(self) {
        match self {
            Self::Nothing => {}
            Self::Sleep(length) => std::thread::sleep(length),
            Self::AwaitRelease => at_last("the process is released", || node().is_released()),
        }
    }
}

struct Run {
    call: Call,
    id: String,
    attempt: i64,
}

impl Run {
    fn begin(call: Call) -> Self {
        static RUNS: AtomicU64 = AtomicU64::new(0);
        let process = node().orders.process;
        let id = format!("{process}/{}", RUNS.fetch_add(1, Relaxed));
        let attempt = delivery().unwrap().attempt().into();
        let event = Event::Began { call: call.id.clone(), run: id.clone(), process, attempt };
        node().journal.record(event);
        Self { call, id, attempt }
    }

    fn block(self) -> Result<(), String> {
        self.call.work.perform();
        self.end()
    }

    fn end(self) -> Result<(), String> {
        let is_success = match self.call.ending {
            Ending::Succeeds => true,
            Ending::SucceedsAt(attempt) => self.attempt >= attempt,
            Ending::Fails | Ending::Panics => false,
        };
        let failure = failure_of(&self.id);
        node().journal.record(Event::Ended { call: self.call.id, run: self.id, is_success });
        if self.call.ending == Ending::Panics {
            panic!("{failure}");
        }
        if is_success { Ok(()) } else { Err(failure) }
    }
}
