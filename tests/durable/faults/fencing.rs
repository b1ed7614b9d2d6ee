//! Shows that the checker catches a store with no fencing. A worker is frozen until its call runs
//! elsewhere, and then finishes first.

use std::fs::File;

use crate::checker::{self, Rule};
use crate::cluster::Cluster;
use crate::history::{self, Answer, Effect, Event, ProcessId, now};
use crate::node::{self, Duty, release_file};
use crate::process::{at_last, role};
use crate::session::Session;
use crate::settings::Settings;
use crate::store::Sql;
use crate::workload::{Call, Work};

/// With these triggers every claim of a call has the same fence, so any worker's outcome matches.
/// On SQLite a claim takes the row's fence plus one, if that is ahead of the clock.
const UNFENCE_SQLITE: &str = "
    CREATE TRIGGER unfence_new AFTER INSERT ON async_exec_calls
    BEGIN UPDATE async_exec_calls SET fence = 1 << 60 WHERE id = NEW.id; END;
    CREATE TRIGGER unfence AFTER UPDATE OF state ON async_exec_calls
    BEGIN UPDATE async_exec_calls SET fence = (1 << 60) + (state = 'running') WHERE id = NEW.id; END";
const UNFENCE_POSTGRES: &str = "
    CREATE FUNCTION unfence() RETURNS trigger LANGUAGE plpgsql
    AS 'BEGIN NEW.fence := 0; RETURN NEW; END';
    CREATE TRIGGER unfence BEFORE UPDATE ON async_exec.calls FOR EACH ROW EXECUTE FUNCTION unfence()";

#[test]
fn the_checker_catches_a_store_with_its_fencing_removed() {
    if role().is_some() {
        return node::run();
    }
    let settings = Settings::from_environment();
    let mut cluster = Cluster::new(&settings);
    let unfence = if cluster.is_sqlite() { UNFENCE_SQLITE } else { UNFENCE_POSTGRES };
    Sql::open(&cluster.url).run(unfence);
    overtake(&mut cluster);
    let report = checker::check(&cluster.finish(), settings.lease_ms());
    assert_eq!(report.broken_rules(), [Rule::NoStaleOutcome], "{report}");
}

#[test]
fn with_its_fencing_the_store_passes_the_same_scene() {
    if role().is_some() {
        return node::run();
    }
    let settings = Settings::from_environment();
    let mut cluster = Cluster::new(&settings);
    overtake(&mut cluster);
    let report = checker::check(&cluster.finish(), settings.lease_ms());
    assert_eq!(report.broken_rules(), [], "{report}");
    assert!(report.totals.overlaps > 0, "{report}");
}

fn overtake(cluster: &mut Cluster) {
    store_a_call(cluster);
    let first = cluster.start(Duty::Work);
    await_run(cluster, first);

    // On SQLite, a worker that froze with the write lock would keep it from its successor.
    let (mut session, since) = (Session::new(&cluster.url), now());
    session.begin().unwrap();
    cluster.freeze(first);
    session.run("COMMIT").unwrap();
    let second = cluster.start(Duty::Work);
    await_run(cluster, second);
    cluster.thaw(first);
    let (what, effect) = ("Freeze".into(), Effect::CutsOff(first));
    cluster.journal.record(Event::Trouble { since, what, effect });

    // A drain sends the worker's outcome. The third process is the one that `finish` starts.
    File::create(release_file(cluster.folder(), first)).unwrap();
    assert!(cluster.stop(&[first]));
    for later in [second, second + 1] {
        File::create(release_file(cluster.folder(), later)).unwrap();
    }
}

fn store_a_call(cluster: &Cluster) {
    let call = Call { id: "held".into(), work: Work::AwaitRelease, ..Call::default() };
    let args = serde_json::json!({ "call": call, "padding": "" });
    let envelope = serde_json::json!({ "version": 1, "id": "a", "call": "plain", "args": args });
    cluster.journal.record(Event::Made(call.clone()));
    Sql::open(&cluster.url).run(&match cluster.is_sqlite() {
        true => format!("INSERT INTO async_exec_enqueue (envelope) VALUES ('{envelope}')"),
        false => format!("SELECT async_exec.enqueue('{envelope}')"),
    });
    let (answer, detail) = (Answer::Confirmed, "COMMIT".into());
    cluster.journal.record(Event::Answered { call: call.id, answer, detail });
}

fn await_run(cluster: &Cluster, worker: ProcessId) {
    at_last("the worker runs the call", || {
        let entries = history::read_journals(cluster.folder());
        entries
            .iter()
            .any(|it| matches!(it.event, Event::Began { process, .. } if process == worker))
    });
}
