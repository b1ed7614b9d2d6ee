//! Fault injection in the manner of Jepsen. Several processes make and run calls (`workload`),
//! while the `nemesis` disturbs them and their store. The `checker` then reads the `history`.
//!
//! The store is SQLite, or the server in `DURABLE_TEST_URL`. `settings` lists the other variables.
#![cfg(unix)]

mod audit;
mod caller;
mod checker;
mod cluster;
mod fencing;
mod history;
#[path = "../support/link.rs"]
mod link;
mod nemesis;
mod node;
#[path = "../support/process.rs"]
mod process;
mod session;
mod settings;
mod stalls;
#[path = "../support/store.rs"]
#[allow(dead_code, reason = "the other suites use the rest")]
mod store;
#[path = "../../support/mod.rs"]
mod support;
mod workload;

use crate::cluster::Cluster;
use crate::nemesis::Nemesis;
use crate::node::Duty;
use crate::settings::Settings;

const PROCESSES: usize = 3;

#[test]
fn calls_keep_their_promises_under_random_faults() {
    if process::role().is_some() {
        return node::run();
    }
    let settings = Settings::from_environment();
    let mut cluster = Cluster::new(&settings);
    for _ in 0..PROCESSES {
        cluster.start(Duty::CallAndWork);
    }
    Nemesis::new(&mut cluster, &settings).run();

    let report = checker::check(&cluster.finish(), settings.lease_ms());
    println!("{report}");
    assert!(report.violations.is_empty(), "the history breaks the rules");
    assert!(report.totals.succeeded > 0, "no call succeeded, so the history shows nothing");
}
