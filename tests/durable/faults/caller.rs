//! The threads of a process that make calls, and note what they are told.

use std::thread::sleep;
use std::time::Duration;

use async_exec::JoinError;
use async_exec::durable::prepare;
use fastrand::Rng;

use crate::history::{Answer, Event};
use crate::node::{MAX_MESSAGE_BYTES, node};
use crate::session::{Outcome, Session};
use crate::workload::Call;

pub struct Caller {
    /// The ids of this caller's calls begin with it.
    name: String,
    made: u64,
    rng: Rng,
}

impl Caller {
    pub fn new(kind: &str, rng: Rng) -> Self {
        Self { name: format!("{kind}-{}", node().orders.process), made: 0, rng }
    }

    /// Makes plain calls until the drain. Gives the tasks that still wait for an answer.
    pub fn send(mut self) -> Vec<tokio::task::JoinHandle<()>> {
        let mut waiting = Vec::new();
        while self.pause(600) {
            // Calls that come together share a batch.
            for _ in 0..self.rng.u8(1..=3) {
                let (call, padding) = (self.next_call(), self.padding());
                let id = call.id.clone();
                let handle = call.make(&padding);
                if self.rng.u8(..20) == 0 {
                    handle.cancel();
                }
                waiting.push(node().runtime.spawn(async move { note_result(id, handle.await) }));
            }
            waiting.retain(|task| !task.is_finished());
        }
        waiting
    }

    /// Stores prepared calls in transactions until the drain, and rolls some of them back.
    pub fn prepare(mut self) {
        let mut session = Session::new(&node().orders.direct_url);
        while self.pause(1000) {
            let call = self.next_call();
            let id = call.id.clone();
            let open_for = Duration::from_millis(self.rng.u64(..20));
            let (answer, ending) = match self.rng.u8(..4) {
                0 => (Answer::Refused, "ROLLBACK"),
                _ => (Answer::Confirmed, "COMMIT"),
            };
            if let Err(error) = begin_with(&mut session, call) {
                note(id, Answer::Refused, error);
                continue;
            }
            sleep(open_for);
            match session.run(ending) {
                Ok(()) => note(id, answer, ending),
                Err(error) => note(id, Answer::Unknown, error),
            }
        }
    }

    /// Gives whether to go on.
    fn pause(&mut self, at_most_ms: u64) -> bool {
        sleep(Duration::from_millis(self.rng.u64(..at_most_ms)));
        !node().is_draining()
    }

    fn next_call(&mut self) -> Call {
        self.made += 1;
        let id = format!("{}-{}", self.name, self.made);
        let call = Call::random(id, node().orders.lease, &mut self.rng);
        node().journal.record(Event::Made(call.clone()));
        call
    }

    /// Some messages take several packets, and some are too large to be accepted.
    fn padding(&mut self) -> String {
        "x".repeat(match self.rng.u8(..40) {
            0 => MAX_MESSAGE_BYTES,
            1 => MAX_MESSAGE_BYTES / 2,
            _ => 0,
        })
    }
}

fn begin_with(session: &mut Session, call: Call) -> Outcome<()> {
    let prepared = prepare(|| call.make(""))?;
    session.begin()?;
    session.enqueue(&prepared)
}

/// By the manual, a call that failed will not run, unless its error says that it may.
fn note_result(call: String, result: Result<(), JoinError>) {
    match result.map_err(|error| error.to_string()) {
        Ok(()) => note(call, Answer::Confirmed, "Ok"),
        Err(text) if text.contains("may still run") => note(call, Answer::Unknown, text),
        Err(text) => note(call, Answer::Refused, text),
    }
}

fn note(call: String, answer: Answer, detail: impl ToString) {
    node().journal.record(Event::Answered { call, answer, detail: detail.to_string() });
}
