//! `auto_size` beside fixed sizes and `ThreadsFirst`. `sizing NAME…` runs only those workloads.
//! `shifting` also writes `docs/sizing.svg`.
//!
//! Each run has a process of its own. Those whose tasks only sleep run side by side.

mod chart;
mod workload;

use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use async_exec::prelude::*;
use async_exec::{Growth, PoolBuilder};
use workload::{WORKLOADS, Workload};

const MAX_THREADS: usize = 512;
const SMALL: usize = 4;
/// The figures are those of the last so many seconds of each phase.
const JUDGED: usize = 10;

/// Threads and completed tasks, for each second.
type Series = Vec<[f64; 2]>;

fn pool(contender: &str) -> PoolBuilder {
    let elastic = ThreadPool::builder().core_threads(1).max_threads(MAX_THREADS);
    match contender {
        "auto" => elastic.auto_size(true),
        "first" => elastic.growth(Growth::ThreadsFirst),
        size => ThreadPool::fixed(size.parse().expect("a size")),
    }
}

/// Calls from a tokio task, and prints one line of the series for each second.
#[tokio::main(flavor = "current_thread")]
async fn drive(workload: &'static Workload, contender: &str) {
    const TICKS: usize = 100;
    let pool = pool(contender).warn_at_exit(false).build().unwrap();
    let mut ticks = tokio::time::interval(Duration::from_secs(1) / TICKS as u32);
    let (began, mut before) = (Instant::now(), pool.stats());
    for _ in 0..workload.phase as usize * workload.phases {
        let mut threads = 0;
        for _ in 0..TICKS {
            ticks.tick().await;
            let stats = pool.stats();
            threads += stats.threads;
            let calls = match workload.rate {
                Some(rate) => rate as usize / TICKS,
                None => (2 * MAX_THREADS).saturating_sub(stats.queued),
            };
            let task = move || (workload.task)(began.elapsed().as_secs_f64());
            (0..calls).for_each(|_| pool.spawn(task).unwrap());
        }
        let completed = std::mem::replace(&mut before, pool.stats()).completed;
        println!("{} {}", threads as f64 / TICKS as f64, before.completed - completed);
    }
    if std::env::var_os("RESIZES").is_some() {
        pool.resizes()
            .iter()
            .for_each(|one| eprintln!("{} -> {}: {}", one.from, one.to, one.reason));
    }
}

/// Starts a run, and gives the function that waits for it.
fn start(workload: &Workload, contender: &str) -> impl FnOnce() -> Series + use<> {
    let mut child = Command::new(std::env::current_exe().unwrap());
    let child =
        child.args(["--run", workload.name, contender]).stdout(Stdio::piped()).spawn().unwrap();
    || {
        let lines = String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap();
        let pair =
            |line: &str| line.split_once(' ').map(|(a, b)| [a, b].map(|n| n.parse().unwrap()));
        lines.lines().filter_map(pair).collect()
    }
}

fn compare(workload: &Workload) {
    let mut names = vec!["auto".into(), SMALL.to_string(), MAX_THREADS.to_string(), "first".into()];
    names.extend(workload.sizes.iter().map(usize::to_string));
    let side_by_side = if workload.name == "cpu" { 1 } else { names.len() };
    let run = |names: &[String]| {
        let started: Vec<_> = names.iter().map(|name| start(workload, name)).collect();
        Vec::from_iter(started.into_iter().map(|finish| finish()))
    };
    let results: Vec<Series> = names.chunks(side_by_side).flat_map(run).collect();

    let mut best_by_phase = Vec::new();
    for end in (1..=workload.phases).map(|phase| phase * workload.phase as usize) {
        let mean = |series: &Series| {
            [0, 1].map(|part| {
                series[end - JUDGED..end].iter().map(|second| second[part]).sum::<f64>()
                    / JUDGED as f64
            })
        };
        let means: Vec<_> = results.iter().map(mean).collect();
        let most = means[4..].iter().map(|mean| mean[1]).fold(0.0, f64::max);
        // The smallest size that is within chance of the most.
        let best = means[4..].iter().find(|mean| mean[1] >= 0.98 * most).unwrap();
        let cells = means[..4]
            .iter()
            .map(|[threads, done]| format!("{:.0}% on {threads:.0}", done / most * 100.0));
        let cells = Vec::from_iter(cells).join(" | ");
        println!("| {}, to {end} s | {most:.0}/s on {:.0} | {cells} |", workload.name, best[0]);
        best_by_phase.extend(std::iter::repeat_n([best[0], most], workload.phase as usize));
    }
    if workload.phases > 1 {
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/sizing.svg");
        std::fs::write(path, chart::draw(&results[0], &best_by_phase)).unwrap();
    }
}

fn main() {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let named = |name: &String| {
        static ALL: [Workload; 5] = WORKLOADS;
        ALL.iter().find(|workload| workload.name == name).expect("the name of a workload")
    };
    if let [flag, name, contender] = &*arguments
        && flag == "--run"
    {
        return drive(named(name), contender);
    }
    println!(
        "| workload | best fixed size | `auto_size` | {SMALL} threads | {MAX_THREADS} threads | `ThreadsFirst` |"
    );
    if arguments.is_empty() {
        WORKLOADS.iter().for_each(compare)
    } else {
        arguments.iter().map(named).for_each(compare)
    }
}
