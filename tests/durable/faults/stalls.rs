//! Measures the stalls that no one injected. On an overloaded machine a process or a disk can stand
//! still for a whole lease, and the checker must not blame the library for what follows.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crate::history::{Effect, Event, Journal, Millis, now};
use crate::session::Session;

/// A sleep or a commit that takes longer than this has stalled.
const STALL: Millis = 100;

/// A thread that measures until this is dropped.
pub struct Watch {
    stop: mpsc::Sender<()>,
    thread: Option<JoinHandle<()>>,
}

impl Watch {
    /// Notes when this process does not get to run.
    pub fn process(journal: Journal, effect: Effect) -> Self {
        let mut last_turn = now();
        Self::every(Duration::from_millis(20), move || {
            let since = std::mem::replace(&mut last_turn, now());
            note_if_stalled(&journal, since, "a process stalled", effect);
        })
    }

    /// Notes when a commit to a table of the test's own is slow. The nemesis holds `pause` while it
    /// stops the store on purpose, because that outage excuses nothing.
    pub fn store(journal: Journal, url: &str, pause: Arc<Mutex<()>>) -> Self {
        let mut session = Session::new(url);
        session.run("CREATE TABLE probe (commits bigint); INSERT INTO probe VALUES (0)").unwrap();
        Self::every(Duration::from_millis(100), move || {
            let Ok(_measuring) = pause.try_lock() else { return };
            let since = now();
            // The first commit after a restart fails, and the session then connects again.
            drop(session.run("UPDATE probe SET commits = commits + 1"));
            note_if_stalled(&journal, since, "the store stalled", Effect::CutsOffAny);
        })
    }

    fn every(interval: Duration, mut measure: impl FnMut() + Send + 'static) -> Self {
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

fn note_if_stalled(journal: &Journal, since: Millis, what: &str, effect: Effect) {
    if now() - since > STALL {
        journal.record(Event::Trouble { since, what: what.into(), effect });
    }
}
