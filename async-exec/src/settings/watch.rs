//! Keeping the pools in step with a source.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::thread::{self, Thread};
use std::time::Duration;

use async_exec_runtime::integration::{contain, error, lock, log};

use super::snapshot::Settings;
use super::source::{self, Source};
use super::syntax::{Document, printable};
use crate::Error;

static IS_WATCHING: AtomicBool = AtomicBool::new(false);

/// Reads `source` and [applies](Settings::apply) it, and then does so on a thread of its own
/// whenever it changes. See the [module](super) for an example.
///
/// A change reaches all pools or none, and each old and new value is logged. If the source turns
/// bad, empty or unreachable, the last good settings stay, and that is logged once.
///
/// # Errors
///
/// If the first reading fails, or if another [`Watch`] is alive. A source that is empty at first
/// gives only a warning, because it may be filled later.
pub fn watch(mut source: impl Source) -> Result<Watch, Error> {
    let source_name = printable(&source.name());
    if IS_WATCHING.swap(true, SeqCst) {
        return Err(error(format!(
            "{source_name}: another source is watched, and the two would undo each other. Drop its \
             `Watch` first"
        )));
    }
    let mut watch = Watch { control: Arc::default(), thread: None };
    let document = source::read(&source_name, &mut source)?;
    if document.is_empty() {
        Settings::default().apply()?;
        log::warn(&format!("{source_name}: it is empty, so it changes nothing until it has a key"));
    } else {
        Settings::of(&source_name, &document)?.apply()?;
    }
    let control = Arc::clone(&watch.control);
    let watcher = Watcher { source_name, last: Some(document), has_failed: false, control };
    let thread = thread::Builder::new().name("async-exec-settings".into());
    let spawned = thread.spawn(move || watcher.run(source));
    let spawned = spawned.map_err(|why| {
        error(format!("the thread that watches the settings could not start: {why}"))
    })?;
    watch.thread = Some(spawned.thread().clone());
    Ok(watch)
}

/// Keeps [`watch`] going, even across a drain and a new [`start`](crate::start). Dropping it ends
/// the watch, and leaves the settings as they are.
#[derive(Debug)]
#[must_use = "dropping it ends the watch; keep it, as in `let _watch = watch(source)?`"]
pub struct Watch {
    control: Arc<Control>,
    thread: Option<Thread>,
}

#[derive(Debug, Default)]
struct Control {
    is_stopped: AtomicBool,
    /// Only a `Watch` that drops on another thread ever waits for this.
    applying: Mutex<()>,
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.control.is_stopped.store(true, SeqCst);
        // A change that is under way must not land on top of whatever is applied next.
        if self.thread.as_ref().is_some_and(|watcher| watcher.id() != thread::current().id()) {
            drop(self.control.applying.lock());
        }
        IS_WATCHING.store(false, SeqCst);
    }
}

struct Watcher {
    source_name: String,
    /// What was read last, good or bad. `None` while the source is down.
    last: Option<Document>,
    has_failed: bool,
    control: Arc<Control>,
}

impl Watcher {
    fn run(mut self, mut source: impl Source) {
        loop {
            if contain("a settings source", || source.wait()).is_none() {
                thread::sleep(Duration::from_secs(1));
            }
            if self.control.is_stopped.load(SeqCst) {
                return;
            }
            match source::read(&self.source_name, &mut source) {
                Ok(document) if self.last.as_ref() == Some(&document) => {}
                Ok(document) => self.apply(document),
                // The cause of one outage can vary from try to try.
                Err(cause) if self.last.take().is_some() => self.log_failure(&cause),
                Err(_) => {}
            }
        }
    }

    fn apply(&mut self, document: Document) {
        let settings = Settings::of(&self.source_name, &document);
        self.last = Some(document);
        let applying = lock(&self.control.applying);
        if self.control.is_stopped.load(SeqCst) {
            return;
        }
        let applied = settings.and_then(|settings| settings.apply());
        drop(applying);
        match applied {
            Err(cause) => self.log_failure(&cause),
            Ok(()) if std::mem::take(&mut self.has_failed) => {
                log::info(&format!("{}: it is in force again", self.source_name));
            }
            Ok(()) => {}
        }
    }

    fn log_failure(&mut self, cause: &Error) {
        self.has_failed = true;
        if !self.control.is_stopped.load(SeqCst) {
            log::error(&format!("{cause}. The last good settings stay in force"));
        }
    }
}
