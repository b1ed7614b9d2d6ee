//! Runs every workload on every pool, each sample in a fresh process, and prints the results.
//!
//! `cargo run --release -- [--rounds N] [--write] [WORKLOAD or POOL]...`

mod chart;
mod contenders;
mod counter;
mod extras;
mod report;
mod sample;
mod service;
mod threads;

use std::collections::BTreeMap;

use contenders::{Attribute, Contender, Crossbeam, Direct, Rayon, RustyPool, Threadpool, Tokio};

type Run = fn(&str) -> Option<f64>;

/// Ours come first.
const POOLS: [(&str, Run); 8] = [
    ("attribute", run::<Attribute>),
    ("direct", run::<Direct>),
    ("tokio", run::<Tokio<false>>),
    ("spawn_blocking", run::<Tokio<true>>),
    ("rayon", run::<Rayon>),
    ("threadpool", run::<Threadpool>),
    ("rusty_pool", run::<RustyPool>),
    ("crossbeam", run::<Crossbeam>),
];
const OURS: usize = 2;

const SERVICE: [&str; 11] = [
    "fire",
    "fire-span",
    "await",
    "await-span",
    "await-alone",
    "timeout",
    "keyed",
    "wake",
    "timers",
    "echo",
    "echo-own",
];
const THREADS: [&str; 12] = [
    "thread-fire",
    "thread-fire4",
    "thread-join",
    "pingpong",
    "pingpong-busy",
    "nested",
    "yield",
    "cold-p50",
    "cold-p99",
    "paced-cpu",
    "20us-tasks",
    "fire-128-bytes",
];
const OURS_ONLY: [&str; 3] = ["fire-64-workers", "queued-100k", "queued-1m"];

/// By workload and pool, sorted.
type Samples = BTreeMap<(&'static str, &'static str), Vec<f64>>;

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let mut words: Vec<&str> = arguments.iter().map(String::as_str).collect();
    if let ["--sample", workload, pool] = *words {
        let (_, run) = POOLS.iter().find(|(name, _)| *name == pool).expect("a pool's name");
        run(workload).inspect(|cost| println!("{cost}"));
        return;
    }
    let write = words.extract_if(.., |word| *word == "--write").count() > 0;
    let rounds = words.iter().position(|word| *word == "--rounds").map_or(11, |at| {
        words
            .drain(at..(at + 2).min(words.len()))
            .nth(1)
            .and_then(|n| n.parse().ok())
            .expect("--rounds N")
    });
    let pools = POOLS.map(|(name, _)| name);
    let workloads = [&SERVICE[..], &THREADS, &OURS_ONLY].concat();
    if let Some(word) = words.iter().find(|word| !pools.contains(word) && !workloads.contains(word))
    {
        eprintln!("`{word}` is none of {workloads:?} or {pools:?}");
        std::process::exit(2);
    }
    assert!(!write || words.is_empty(), "--write needs a whole run");

    // First, because it builds other programs, which may fail.
    let extras = if words.is_empty() { extras::report() } else { String::new() };
    let samples = measure(rounds, &chosen(&workloads, &words), &chosen(&pools, &words));
    let text = report::tables(&samples, rounds) + &extras;
    println!("{text}");
    if write {
        report::write_docs(&text, &chart::draw(&samples));
    }
}

/// One sample, in this process.
fn run<C: Contender>(workload: &str) -> Option<f64> {
    C::start(if workload == "fire-64-workers" { 64 } else { threads::WORKERS });
    counter::until_counted(1000, || (0..1000).for_each(|n| C::fire([n; 3])));
    std::thread::sleep(std::time::Duration::from_millis(5));
    if SERVICE.contains(&workload) {
        service::run::<C>(workload)
    } else {
        threads::run::<C>(workload)
    }
}

/// Those that `words` name, or all if they name none.
fn chosen(all: &[&'static str], words: &[&str]) -> Vec<&'static str> {
    let named: Vec<_> = all.iter().copied().filter(|name| words.contains(name)).collect();
    if named.is_empty() { all.to_vec() } else { named }
}

fn measure(rounds: usize, workloads: &[&'static str], pools: &[&'static str]) -> Samples {
    let mut samples = Samples::new();
    for round in 1..=rounds {
        for &workload in workloads {
            let mut pools = pools.to_vec();
            pools.retain(|&pool| match pool {
                "attribute" => true,
                "direct" => THREADS.contains(&workload),
                _ => !OURS_ONLY.contains(&workload),
            });
            fastrand::Rng::with_seed(round as u64).shuffle(&mut pools);
            for pool in pools {
                eprint!("\rround {round} of {rounds}: {workload} on {pool}{:20}", "");
                if let Some(cost) = sample::take(&std::env::current_exe().unwrap(), workload, pool)
                {
                    samples.entry((workload, pool)).or_default().push(cost);
                }
            }
        }
    }
    eprint!("\r{:70}\r", "");
    samples.values_mut().for_each(|costs| costs.sort_by(f64::total_cmp));
    samples
}
