//! Injects faults, one at a time. It deals them from a shuffled deck, so that a run that is long
//! enough for the deck has every kind.

use std::path::Path;
use std::process::Command;
use std::sync::Arc;
use std::thread::sleep;
use std::time::{Duration, Instant};

use fastrand::Rng;

use crate::cluster::Cluster;
use crate::history::{Effect, Event, ProcessId, now};
use crate::link::Link;
use crate::node::Duty;
use crate::session::Session;
use crate::settings::Settings;

#[derive(Clone, Copy, Debug)]
enum Fault {
    Kill,
    /// A process drains while its successor starts, as in a deploy.
    Drain,
    Freeze(Length),
    /// On SQLite, this takes the file's write lock.
    LockTable,
    /// A transaction locks one running call and some others.
    LockRows,
    /// A process is killed behind a silent link, as when its machine loses power.
    Vanish,
    Silence(Length),
    SilenceAll,
    /// A process's connections are closed several times.
    Reset,
    Slow,
    Restart,
    Crash,
}

#[derive(Clone, Copy, Debug)]
enum Length {
    /// Clearly shorter than the lease, so the process must keep its calls.
    Short,
    /// Longer than the lease.
    Long,
}

const ON_ANY_STORE: [Fault; 5] = [
    Fault::Kill,
    Fault::Drain,
    Fault::Freeze(Length::Short),
    Fault::Freeze(Length::Long),
    Fault::LockTable,
];

const ON_A_SERVER: [Fault; 9] = [
    Fault::LockRows,
    Fault::Vanish,
    Fault::Silence(Length::Short),
    Fault::Silence(Length::Long),
    Fault::SilenceAll,
    Fault::Reset,
    Fault::Slow,
    Fault::Restart,
    Fault::Crash,
];

const LOCK_ROWS: &str = "
    SELECT FROM async_exec.calls WHERE state = 'running' ORDER BY due LIMIT 1 FOR UPDATE SKIP LOCKED;
    SELECT FROM async_exec.calls WHERE state IN ('waiting', 'delayed') LIMIT 3 FOR UPDATE SKIP LOCKED";

pub struct Nemesis<'a> {
    cluster: &'a mut Cluster,
    settings: &'a Settings,
    rng: Rng,
}

impl<'a> Nemesis<'a> {
    pub fn new(cluster: &'a mut Cluster, settings: &'a Settings) -> Self {
        Self { cluster, settings, rng: Rng::with_seed(settings.seed) }
    }

    pub fn run(mut self) {
        let end = Instant::now() + self.settings.duration;
        let mut deck = Vec::new();
        loop {
            // The calm outlasts the third of a lease that workers are given after an outage.
            sleep(self.leases(0.4, 0.6));
            self.cluster.reap();
            if deck.is_empty() {
                deck = self.shuffled_deck();
            }
            let fault = deck.pop().unwrap();
            let target = self.rng.choice(self.cluster.active()).unwrap();
            self.inject(fault, target);
            if Instant::now() >= end {
                return;
            }
        }
    }

    fn shuffled_deck(&mut self) -> Vec<Fault> {
        let mut deck = ON_ANY_STORE.to_vec();
        if !self.cluster.is_sqlite() {
            deck.extend(ON_A_SERVER);
        }
        if let Some(only) = &self.settings.only {
            let named = |name: &str| {
                let fault = deck.iter().find(|fault| format!("{fault:?}") == name);
                *fault
                    .unwrap_or_else(|| panic!("FAULTS_ONLY has {name:?}, which is not in {deck:?}"))
            };
            deck = only.split(',').map(named).collect();
        }
        self.rng.shuffle(&mut deck);
        deck
    }

    fn inject(&mut self, fault: Fault, target: ProcessId) {
        let since = now();
        let effect = match fault {
            Fault::Kill => {
                self.cluster.kill(target);
                self.replace(target)
            }
            Fault::Drain => {
                self.cluster.drain(target);
                self.cluster.start(Duty::CallAndWork);
                Effect::Harmless
            }
            Fault::Freeze(length) => {
                self.cluster.freeze(target);
                sleep(self.duration(length));
                self.cluster.thaw(target);
                Effect::CutsOff(target)
            }
            Fault::LockTable if self.cluster.is_sqlite() => self.stop_store(|this| this.hold("")),
            Fault::LockTable => self.hold("LOCK TABLE async_exec.calls"),
            Fault::LockRows => self.hold(LOCK_ROWS),
            Fault::Vanish => {
                self.cluster.link(target).go_silent();
                let _link = self.cluster.kill(target);
                let effect = self.replace(target);
                sleep(self.duration(Length::Long));
                effect
            }
            Fault::Silence(length) => {
                let (duration, end) = (self.duration(length), self.end_of_silence());
                self.cluster.link(target).go_silent();
                sleep(duration);
                end(self.cluster.link(target));
                Effect::CutsOff(target)
            }
            Fault::SilenceAll => {
                let (duration, end) = (self.duration(Length::Long), self.end_of_silence());
                self.cluster.links().for_each(Link::go_silent);
                sleep(duration);
                self.cluster.links().for_each(end);
                Effect::Outage
            }
            Fault::Reset => self.reset(target),
            Fault::Slow => self.slow(target),
            Fault::Restart => self.stop_store(|_| {
                control("restart");
                Effect::Outage
            }),
            Fault::Crash => self.stop_store(|this| {
                control("stop");
                sleep(this.leases(0.0, 1.5));
                control("start");
                Effect::Outage
            }),
        };
        let what = match effect {
            Effect::Outage => format!("{fault:?}"),
            _ => format!("{fault:?} of process {target}"),
        };
        self.cluster.journal.record(Event::Trouble { since, what, effect });
    }

    fn replace(&mut self, killed: ProcessId) -> Effect {
        self.cluster.start(Duty::CallAndWork);
        Effect::CutsOff(killed)
    }

    /// Holds the statements' locks for longer than the lease.
    fn hold(&mut self, statements: &str) -> Effect {
        let mut session = Session::new(&self.cluster.url);
        session.begin().unwrap();
        session.run(statements).unwrap();
        sleep(self.duration(Length::Long));
        session.run("COMMIT").unwrap();
        Effect::Outage
    }

    fn stop_store(&mut self, fault: impl FnOnce(&mut Self) -> Effect) -> Effect {
        let planned_stop = Arc::clone(&self.cluster.planned_stop);
        let _planned = planned_stop.lock().unwrap();
        fault(self)
    }

    /// After a silence, the old connections work again, are closed, or stay silent for good.
    fn end_of_silence(&mut self) -> fn(&Link) {
        match self.rng.u8(..3) {
            0 => Link::resume,
            1 => |link| {
                link.cut();
                link.resume();
            },
            _ => Link::abandon_and_resume,
        }
    }

    /// The latency keeps requests on their way, so that a cut often loses an answer.
    fn reset(&mut self, target: ProcessId) -> Effect {
        self.cluster.link(target).set_latency(Duration::from_millis(15));
        for _ in 0..3 {
            sleep(self.leases(0.03, 0.12));
            self.cluster.link(target).cut();
        }
        self.cluster.link(target).set_latency(Duration::ZERO);
        Effect::Harmless
    }

    fn slow(&mut self, target: ProcessId) -> Effect {
        let (latency, duration) = (self.leases(0.005, 0.02), self.duration(Length::Long));
        let link = self.cluster.link(target);
        link.set_latency(latency);
        link.set_bandwidth(Some(200_000));
        sleep(duration);
        link.set_latency(Duration::ZERO);
        link.set_bandwidth(None);
        Effect::Harmless
    }

    fn duration(&mut self, length: Length) -> Duration {
        match length {
            Length::Short => self.leases(0.1, 0.4),
            Length::Long => self.leases(1.1, 1.6),
        }
    }

    /// A random time between two multiples of the lease.
    fn leases(&mut self, least: f64, most: f64) -> Duration {
        self.settings.lease.mul_f64(least + self.rng.f64() * (most - least))
    }
}

fn control(command: &str) {
    let folder = std::env::var("POSTGRES_TEST_DIR").expect("run .ci/services.d/postgres");
    let status = Command::new(Path::new(&folder).join("control")).arg(command).status().unwrap();
    assert!(status.success(), "the server did not {command}");
}
