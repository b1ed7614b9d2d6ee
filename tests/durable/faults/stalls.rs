//! Measures the stalls that no one injected. On an overloaded machine a process or a disk can stand
//! still for a whole lease, and the checker must not blame the library for what follows.

use std::collections::HashMap;
use std::ffi::OsString;
use std::fs;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crate::history::{Effect, Event, Journal, Millis, now};
use crate::session::Session;

/// The time between two measurements.
const INTERVAL: Millis = 100;

/// A delay that is shorter than this is no stall.
const SHORTEST_STALL: Millis = 30;

/// A thread that measures until this is dropped.
pub struct Watch {
    stop: mpsc::Sender<()>,
    thread: Option<JoinHandle<()>>,
}

impl Watch {
    /// Notes when this process does not get to run, or one of its threads waits for a core.
    pub fn process(journal: Journal, effect: Effect) -> Self {
        let (mut last_turn, mut last_waits) = (now(), waits_for_a_core());
        Self::repeat(move || {
            let (turn, waits) = (now(), waits_for_a_core());
            let overslept = turn - last_turn - INTERVAL;
            let new_waits = waits.iter().map(|(id, wait)| wait - last_waits.get(id).unwrap_or(&0));
            let delay = new_waits.fold(overslept, Millis::max);
            note_if_stalled(&journal, turn - delay, "a process stalled", effect);
            (last_turn, last_waits) = (turn, waits);
        })
    }

    /// Notes when a commit to a table of the test's own is slow. The nemesis holds `pause` while it
    /// stops the store on purpose, because that outage excuses nothing.
    pub fn store(journal: Journal, url: &str, pause: Arc<Mutex<()>>) -> Self {
        let mut session = Session::new(url);
        session.run("CREATE TABLE probe (commits bigint); INSERT INTO probe VALUES (0)").unwrap();
        Self::repeat(move || {
            let Ok(_measuring) = pause.try_lock() else { return };
            let since = now();
            // The first commit after a restart fails, and the session then connects again.
            drop(session.run("UPDATE probe SET commits = commits + 1"));
            note_if_stalled(&journal, since, "the store stalled", Effect::CutsOffAny);
        })
    }

    fn repeat(mut measure: impl FnMut() + Send + 'static) -> Self {
        let interval = Duration::from_millis(INTERVAL.unsigned_abs());
        let (stop, stopped) = mpsc::channel();
        let thread = thread::spawn(move || {
            while stopped.recv_timeout(interval) == Err(RecvTimeoutError::Timeout) {
                measure();
            }
        });
        Self { stop, thread: Some(thread) }
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.stop.send(()).unwrap();
        self.thread.take().unwrap().join().unwrap();
    }
}

/// How long each thread has been ready to run and has not run. A thread that mostly sleeps is woken
/// on time even while busy ones starve, so oversleeping alone would miss this. Only Linux tells.
fn waits_for_a_core() -> HashMap<OsString, Millis> {
    let wait_of = |thread: fs::DirEntry| {
        let figures = fs::read_to_string(thread.path().join("schedstat")).ok()?;
        let nanoseconds: i64 = figures.split(' ').nth(1)?.parse().ok()?;
        Some((thread.file_name(), nanoseconds / 1_000_000))
    };
    let Ok(threads) = fs::read_dir("/proc/self/task") else { return HashMap::new() };
    threads.flatten().filter_map(wait_of).collect()
}

fn note_if_stalled(journal: &Journal, since: Millis, what: &str, effect: Effect) {
    if now() - since >= SHORTEST_STALL {
        journal.record(Event::Trouble { since, what: what.into(), effect });
    }
}
