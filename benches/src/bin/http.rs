//! A whole service under `wrk`: an axum handler that offloads 20 µs of work to two threads, through
//! the attribute, and through `spawn_blocking` behind a semaphore.
//!
//! `cargo run --release --bin http`. It needs `wrk` on the path.

use std::hint::black_box;
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_exec::prelude::*;
use axum::routing::get;
use tokio::sync::Semaphore;
use tracing::Instrument;

const THREADS: usize = 2;
const ROUNDS: usize = 7;
const CONTENDERS: [&str; 2] = ["attribute", "spawn_blocking"];

#[derive(Clone)]
struct Hasher {
    steps: u64,
    permits: Arc<Semaphore>,
}

fn churn(steps: u64, text: &str) -> u64 {
    (0..steps).fold(text.len() as u64, |x, n| black_box(x.wrapping_mul(n | 1)))
}

impl Hasher {
    #[async_exec("cpu")]
    fn hash(&self, text: &str) -> JoinHandle<u64> {
        churn(self.steps, text)
    }

    async fn hash_by_hand(&self, text: &str) -> u64 {
        let permit = Arc::clone(&self.permits).acquire_owned().await.unwrap();
        let (this, text, span) = (self.clone(), text.to_owned(), tracing::Span::current());
        let work = move || {
            let _permit = permit;
            span.in_scope(|| churn(this.steps, &text))
        };
        tokio::task::spawn_blocking(work).await.unwrap()
    }
}

/// Prints its port, and serves until it is killed.
#[tokio::main(worker_threads = 2)]
async fn serve(by_hand: bool, steps: u64) {
    tracing::subscriber::set_global_default(tracing_subscriber::registry()).unwrap();
    async_exec::register("cpu", ThreadPool::fixed(THREADS)).unwrap();
    let hasher = Hasher { steps, permits: Arc::new(Semaphore::new(THREADS)) };
    let handler = move || {
        let answer = async move {
            let text = "buyer@example.com";
            let hash = if by_hand {
                hasher.hash_by_hand(text).await
            } else {
                hasher.hash(text).await.unwrap()
            };
            hash.to_string()
        };
        answer.instrument(tracing::info_span!("request"))
    };
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    println!("{}", listener.local_addr().unwrap().port());
    axum::serve(listener, axum::Router::new().route("/", get(handler))).await.unwrap();
}

/// Requests a second, and the 99th percentile in milliseconds.
fn measure(contender: &str, steps: u64) -> [f64; 2] {
    let mut server = Command::new(std::env::current_exe().unwrap());
    let mut server =
        server.args([contender, &steps.to_string()]).stdout(Stdio::piped()).spawn().unwrap();
    let port = BufReader::new(server.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let url = format!("http://127.0.0.1:{port}/");
    let wrk = Command::new("wrk").args(["-t1", "-c64", "-d3s", "--latency", &url]).output();
    server.kill().and_then(|()| server.wait()).unwrap();
    let report = String::from_utf8(wrk.expect("`wrk` is not on the path").stdout).unwrap();
    assert!(!report.contains("Non-2xx") && !report.contains("Socket errors"), "{report}");
    let field =
        |name| report.lines().find_map(|line| line.trim().strip_prefix(name)).unwrap().trim();
    let (p99, unit) = field("99%").split_at(field("99%").find(char::is_alphabetic).unwrap());
    let scale = match unit {
        "us" => 0.001,
        "ms" => 1.0,
        _ => 1000.0,
    };
    [field("Requests/sec:").parse().unwrap(), p99.parse::<f64>().unwrap() * scale]
}

fn steps_in(time: Duration) -> u64 {
    const STEPS: u64 = 200_000;
    let run = |_| {
        let started = Instant::now();
        churn(STEPS, "");
        started.elapsed()
    };
    (STEPS as f64 * time.div_duration_f64((0..20).map(run).min().unwrap())) as u64
}

fn main() {
    if let [_, contender, steps] = &*Vec::from_iter(std::env::args()) {
        return serve(contender == CONTENDERS[1], steps.parse().unwrap());
    }
    let steps = steps_in(Duration::from_micros(20));
    let rounds: Vec<_> = (0..ROUNDS).map(|_| CONTENDERS.map(|each| measure(each, steps))).collect();
    println!("| offloaded by | requests a second | p99 |\n| --- | --- | --- |");
    for (index, contender) in CONTENDERS.into_iter().enumerate() {
        let [rate, p99] = [0, 1].map(|figure| {
            let mut all: Vec<_> = rounds.iter().map(|round| round[index][figure]).collect();
            *all.select_nth_unstable_by(ROUNDS / 2, f64::total_cmp).1
        });
        println!("| {contender} | {rate:.0} | {p99:.2} ms |");
    }
}
