//! What PostgreSQL keeps of past calls: statistics that are out of date, and rows that an open
//! snapshot can still see.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crate::application::Application;
use crate::ours::Ours;
use crate::{Queue, STARTED, await_finished, print_latency};

const BURST: usize = 100_000;
const HISTORY: usize = 400_000;
const DEFAULT_LEASE: Duration = Duration::from_secs(15);

/// Calls a second, when the statistics know of the calls and when they say that there are none.
pub fn burst(application: &Application) {
    println!("| statistics | run a second | taken from the worker |");
    for (name, is_analyzed) in [("fresh", true), ("of the emptied queue", false)] {
        let mut queue = Ours::new(application);
        queue.send(BURST);
        application.run("ALTER TABLE async_exec.calls SET (autovacuum_enabled = false)");
        application.run("DELETE FROM async_exec.calls");
        application.tidy();
        queue.send(BURST);
        if is_analyzed {
            application.run("ANALYZE async_exec.calls");
        }
        application.run("CHECKPOINT");

        STARTED.store(0, Relaxed);
        let began = Instant::now();
        queue.start_worker();
        await_finished(application, &queue, BURST);
        let rate = BURST as f64 / began.elapsed().as_secs_f64();
        let taken = application.count("SELECT count(*) FROM async_exec.calls WHERE attempts > 1");
        println!("| {name} | {rate:.0} | {taken} |");
    }
}

/// From commit to start, after many calls have run.
pub fn snapshot(application: &Application) {
    println!("| snapshot | median, ms | 99th percentile, ms |");
    for (name, is_open) in [("none", false), ("open", true)] {
        let (mut queue, other) = (Ours::new(application), Application::postgres());
        if is_open {
            other.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT pg_current_xact_id()");
        }
        queue.send(HISTORY);
        STARTED.store(0, Relaxed);
        queue.start_worker();
        await_finished(application, &queue, HISTORY);
        application.tidy();
        // A search for ended leases meets those of the past calls only after this.
        std::thread::sleep(DEFAULT_LEASE);
        print_latency(application, &queue, name);
    }
}
