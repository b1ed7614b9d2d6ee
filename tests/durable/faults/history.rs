//! What happened in a run. Each process writes a journal of JSON lines, and the history is all the
//! journals in the order of time. The processes and the store share one machine, and so one clock.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use crate::workload::Call;

/// A length of time, or a moment since 1970.
pub type Millis = i64;

/// A process that replaces another gets a new number.
pub type ProcessId = u32;

pub fn now() -> Millis {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis().try_into().unwrap()
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Entry {
    pub at: Millis,
    #[serde(flatten)]
    pub event: Event,
}

/// A field `call` holds the id that the workload gave, since a plain call does not tell its own.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(tag = "event")]
pub enum Event {
    /// A caller is about to make the call.
    Made(Call),
    Answered {
        call: String,
        answer: Answer,
        detail: String,
    },
    Began {
        call: String,
        run: String,
        process: ProcessId,
        attempt: i64,
    },
    Ended {
        call: String,
        run: String,
        is_success: bool,
    },
    /// The store has added or changed the call's row.
    Stored {
        call: String,
        row: Row,
    },
    /// A fault or a measured stall is over.
    Trouble {
        since: Millis,
        what: String,
        effect: Effect,
    },
    /// The process is about to be killed, or to exit.
    Gone {
        process: ProcessId,
    },
}

#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Serialize)]
pub enum Answer {
    /// The handle gave `Ok`, or the transaction committed.
    Confirmed,
    /// The caller was told that the call will not run, or rolled it back.
    Refused,
    Unknown,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Row {
    pub id: String,
    pub state: State,
    pub attempts: i64,
    pub reason: Option<String>,
}

#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Delayed,
    Waiting,
    Suspect,
    Running,
    Succeeded,
    Dead,
}

impl State {
    pub fn is_finished(self) -> bool {
        matches!(self, Self::Succeeded | Self::Dead)
    }
}

/// What a trouble means for leases.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Serialize)]
pub enum Effect {
    /// Every process can still reach the store.
    Harmless,
    CutsOff(ProcessId),
    /// The test's own process or the store's disk stalled, which may have hit any process.
    CutsOffAny,
    /// The store, or a part of it, is closed to all processes alike.
    Outage,
}

#[derive(Clone)]
pub struct Journal(Arc<File>);

impl Journal {
    pub fn create(folder: &Path, name: &str) -> Self {
        let path = folder.join(format!("{name}.journal"));
        Self(Arc::new(File::options().create_new(true).append(true).open(path).unwrap()))
    }

    pub fn record(&self, event: Event) {
        (&*self.0).write_all(line(&Entry { at: now(), event }).as_bytes()).unwrap();
    }
}

fn line(entry: &Entry) -> String {
    serde_json::to_string(entry).unwrap() + "\n"
}

/// The entries of every journal in the folder.
pub fn read_journals(folder: &Path) -> Vec<Entry> {
    let mut entries = Vec::new();
    for file in fs::read_dir(folder).unwrap() {
        let path = file.unwrap().path();
        if path.extension().is_some_and(|extension| extension == "journal") {
            let text = fs::read_to_string(path).unwrap();
            // A process may have been killed in the middle of its last line.
            let lines = text.split_inclusive('\n').filter(|line| line.ends_with('\n'));
            entries.extend(lines.map(|line| serde_json::from_str::<Entry>(line).unwrap()));
        }
    }
    entries
}

pub fn write(path: &Path, history: &[Entry]) {
    fs::write(path, history.iter().map(line).collect::<String>()).unwrap();
}
