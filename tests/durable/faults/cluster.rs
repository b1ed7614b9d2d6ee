//! The store and the processes of one run, from the outside.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use fastrand::Rng;

use crate::audit;
use crate::history::{self, Effect, Entry, Event, Journal, ProcessId};
use crate::link::Link;
use crate::node::{Duty, Orders};
use crate::process::{Process, again_as};
use crate::settings::Settings;
use crate::stalls::Watch;
use crate::store::{self, Sql};
use crate::support::PATIENCE;

pub struct Cluster {
    pub url: String,
    pub journal: Journal,
    /// Held while the store is stopped on purpose, so that the stop is not measured as a stall.
    pub planned_stop: Arc<Mutex<()>>,
    members: BTreeMap<ProcessId, Member>,
    started: ProcessId,
    lease: Duration,
    rng: Rng,
    watches: Vec<Watch>,
    /// It is the last field, so that all who write there have ended when it is dropped.
    folder: Folder,
}

struct Member {
    process: Process,
    /// SQLite has no network.
    link: Option<Link>,
}

/// The files of a run. They are kept if the test fails.
struct Folder {
    path: PathBuf,
    seed: u64,
}

impl Drop for Folder {
    fn drop(&mut self) {
        if thread::panicking() {
            let Self { path, seed } = self;
            eprintln!("FAULTS_SEED={seed} failed. Its history and logs are in {}", path.display());
        } else {
            fs::remove_dir_all(&self.path).unwrap();
        }
    }
}

impl Cluster {
    pub fn new(settings: &Settings) -> Self {
        let Settings { seed, lease, .. } = *settings;
        println!("FAULTS_SEED={seed}");
        let name = format!("faults-{seed}-{:08x}", fastrand::u32(..));
        let folder = Folder { path: Path::new(env!("CARGO_TARGET_TMPDIR")).join(name), seed };
        fs::create_dir_all(&folder.path).unwrap();
        let url = store::create(settings.server.clone(), &folder.path);
        audit::install(&url);
        let (journal, planned_stop) = (Journal::create(&folder.path, "test"), Arc::default());
        let watches = vec![
            // The links run in this process.
            Watch::process(journal.clone(), Effect::CutsOffAny),
            Watch::store(journal.clone(), &url, Arc::clone(&planned_stop)),
        ];
        let (members, rng) = (BTreeMap::new(), Rng::with_seed(seed).fork());
        Self { url, journal, planned_stop, members, started: 0, lease, rng, watches, folder }
    }

    pub fn folder(&self) -> &Path {
        &self.folder.path
    }

    pub fn is_sqlite(&self) -> bool {
        self.url.starts_with("sqlite:")
    }

    pub fn start(&mut self, duty: Duty) -> ProcessId {
        self.started += 1;
        let id = self.started;
        let link = (!self.is_sqlite()).then(|| Link::to(&self.url));
        let orders = Orders {
            process: id,
            duty,
            seed: self.rng.u64(..),
            lease: self.lease,
            folder: self.folder().into(),
            url: link.as_ref().map_or(&*self.url, Link::url).into(),
            direct_url: self.url.clone(),
        };
        let log = File::create(self.folder().join(format!("{id}.log"))).unwrap();
        let mut command = again_as(&serde_json::to_string(&orders).unwrap());
        command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(log);
        self.members.insert(id, Member { process: Process(command.spawn().unwrap()), link });
        id
    }

    /// The processes that have not been told to drain.
    pub fn active(&self) -> Vec<ProcessId> {
        let active = self.members.iter().filter(|(_, member)| member.process.0.stdin.is_some());
        active.map(|(id, _)| *id).collect()
    }

    pub fn link(&self, process: ProcessId) -> &Link {
        self.members[&process].link.as_ref().unwrap()
    }

    pub fn links(&self) -> impl Iterator<Item = &Link> {
        self.members.values().filter_map(|member| member.link.as_ref())
    }

    /// Gives the process's link. The server learns of the death when a silent link is dropped.
    pub fn kill(&mut self, process: ProcessId) -> Option<Link> {
        self.journal.record(Event::Gone { process });
        self.members.remove(&process).unwrap().link
    }

    pub fn drain(&mut self, process: ProcessId) {
        drop(self.members.get_mut(&process).unwrap().process.0.stdin.take());
    }

    pub fn freeze(&self, process: ProcessId) {
        self.signal(process, "STOP");
    }

    pub fn thaw(&self, process: ProcessId) {
        self.signal(process, "CONT");
    }

    fn signal(&self, process: ProcessId, signal: &str) {
        let command = format!("kill -{signal} {}", self.members[&process].process.0.id());
        assert!(Command::new("sh").args(["-c", &command]).status().unwrap().success());
    }

    /// Forgets the processes that have drained. No process may end in another way.
    pub fn reap(&mut self) {
        self.members.retain(|id, Member { process: Process(child), .. }| {
            let Some(status) = child.try_wait().unwrap() else { return true };
            assert!(status.success() && child.stdin.is_none(), "process {id} ended with {status}");
            false
        });
    }

    /// Drains the processes and waits for their end, and gives whether they ended.
    pub fn stop(&mut self, processes: &[ProcessId]) -> bool {
        for &process in processes {
            self.drain(process);
        }
        self.wait_until(|this| processes.iter().all(|process| !this.members.contains_key(process)))
    }

    /// Lets a last worker run whatever is left, and gives the history.
    pub fn finish(&mut self) -> Vec<Entry> {
        let earlier: Vec<_> = self.members.keys().copied().collect();
        let last = self.start(Duty::Work);
        let mut has_drained = self.stop(&earlier);
        // If calls are left at the deadline, the checker names them.
        let sql = Sql::open(&self.url);
        self.wait_until(|_| sql.count("state NOT IN ('succeeded', 'dead')") == 0);
        has_drained &= self.stop(&[last]);
        self.watches.clear();

        let mut history = audit::read(&self.url);
        history.extend(history::read_journals(self.folder()));
        // The sort is stable, so the changes of a row keep their order.
        history.sort_by_key(|entry| entry.at);
        history::write(&self.folder().join("history.jsonl"), &history);
        assert!(has_drained, "these processes never drained: {:?}", self.members.keys());
        history
    }

    /// Gives whether the condition held before a deadline that only a hang reaches.
    fn wait_until(&mut self, mut holds: impl FnMut(&Self) -> bool) -> bool {
        let deadline = Instant::now() + PATIENCE + 10 * self.lease;
        while Instant::now() < deadline {
            self.reap();
            if holds(self) {
                return true;
            }
            thread::sleep(Duration::from_millis(100));
        }
        false
    }
}
