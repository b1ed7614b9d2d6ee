//! Durable calls in a database, beside `graphile_worker` if the feature `graphile` is on.
//!
//! The first argument is what to measure, from `USAGE`. A second argument `sqlite` takes a file in
//! the temporary folder. Otherwise it is the PostgreSQL in `DATABASE_URL`, whose schemas
//! `async_exec` and `graphile_worker` are dropped.

mod application;
#[cfg(feature = "graphile")]
mod graphile;
mod history;
mod idle;
mod large;
#[path = "../../../tests/durable/support/link.rs"]
mod link;
mod ours;

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, mpsc};
use std::time::{Duration, Instant};

use application::Application;

const USAGE: &str = "usage: (rate | latency | backlog | large | idle) [sqlite]
       open | burst | snapshot";

const ROUNDS: usize = 3;
const CALLS: usize = 50_000;
const SAMPLES: usize = 300;

static STARTED: AtomicUsize = AtomicUsize::new(0);
static LISTENER: Mutex<Option<mpsc::Sender<Instant>>> = Mutex::new(None);

/// The body of every call.
fn body() {
    STARTED.fetch_add(1, Relaxed);
    LISTENER.lock().unwrap().iter().for_each(|listener| _ = listener.send(Instant::now()));
}

/// One library with one choice of settings. Dropping it stops its worker.
trait Queue {
    /// Returns once they are all committed.
    fn send(&mut self, calls: usize);
    fn start_worker(&mut self);
    /// A statement and its one parameter, which add a call in the application's transaction.
    fn prepare(&self) -> (&'static str, String);
    /// A query that counts the calls whose success is not yet committed.
    fn unfinished(&self) -> &'static str;
}

/// Makes a queue with empty tables.
type Contender = (String, Box<dyn Fn(&Application) -> Box<dyn Queue>>);

fn main() {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    if let [role, url] = &arguments[..]
        && role == large::WORKER
    {
        return large::work(url);
    }
    let is_sqlite = arguments.get(1).is_some_and(|store| store == "sqlite");
    let application = if is_sqlite { Application::sqlite() } else { Application::postgres() };
    let ours =
        || -> Contender { ("async-exec".into(), Box::new(|it| Box::new(ours::Ours::new(it)))) };
    let contenders = std::iter::once(ours());
    #[cfg(feature = "graphile")]
    let contenders = contenders.chain(
        graphile::contenders(arguments.first().is_some_and(|it| it == "latency"))
            .filter(|_| !is_sqlite),
    );
    let contenders: Vec<_> = contenders.collect();
    match arguments.first().map(String::as_str) {
        Some("rate") => rate(&application, &contenders, false),
        Some("open") if !is_sqlite => {
            rate(&application, &contenders[..contenders.len().min(2)], true)
        }
        Some("latency") => latency(&application, &contenders),
        Some("backlog") => backlog(&application, &ours()),
        Some("burst") if !is_sqlite => history::burst(&application),
        Some("snapshot") if !is_sqlite => history::snapshot(&application),
        Some("large") => large::measure(&application),
        Some("idle") => idle::measure(&application),
        _ => eprintln!("{USAGE}"),
    }
}

fn await_started(count: usize) -> Instant {
    while STARTED.load(Relaxed) < count {
        std::thread::sleep(Duration::from_millis(1));
    }
    Instant::now()
}

/// Waits until so many bodies have started, and every success is committed.
fn await_finished(application: &Application, queue: &dyn Queue, calls: usize) {
    await_started(calls);
    while application.count(queue.unfinished()) > 0 {
        std::thread::sleep(Duration::from_millis(5));
    }
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// Calls a second: sending them, and then from the start of the worker until every success is committed.
fn rate(application: &Application, contenders: &[Contender], has_open_transaction: bool) {
    let calls = if has_open_transaction { 4 * CALLS } else { CALLS };
    let mut rates = vec![(Vec::new(), Vec::new()); contenders.len()];
    // They take turns, so that a slow spell of the machine hits them all.
    for _ in 0..if has_open_transaction { 1 } else { ROUNDS } {
        for ((_, make), (sending, working)) in contenders.iter().zip(&mut rates) {
            let mut queue = make(application);
            queue.send(1);
            let began = Instant::now();
            queue.send(calls - 1);
            sending.push(calls as f64 / began.elapsed().as_secs_f64());
            application.tidy();
            let open = has_open_transaction.then(Application::postgres);
            open.iter().for_each(|it| it.run("BEGIN; SELECT pg_current_xact_id()"));
            STARTED.store(0, Relaxed);
            let began = Instant::now();
            queue.start_worker();
            await_finished(application, &*queue, calls);
            working.push(calls as f64 / began.elapsed().as_secs_f64());
        }
    }
    println!("| | sent a second | run a second |");
    for ((name, _), (sending, working)) in contenders.iter().zip(rates) {
        println!("| {name} | {:.0} | {:.0} |", median(sending), median(working));
    }
}

/// From just before the application's `COMMIT` to the start of the body, on an idle worker.
fn latency(application: &Application, contenders: &[Contender]) {
    println!("| | median, ms | 99th percentile, ms |");
    for (name, make) in contenders {
        let mut queue = make(application);
        queue.start_worker();
        std::thread::sleep(Duration::from_millis(500));
        print_latency(application, &*queue, name);
    }
}

/// Prints one row, for a queue whose worker is idle.
fn print_latency(application: &Application, queue: &dyn Queue, name: &str) {
    let (listener, starts) = mpsc::channel();
    *LISTENER.lock().unwrap() = Some(listener);
    let sample = |number: usize| {
        // The pauses vary, so that they do not fall in step with any polling.
        std::thread::sleep(Duration::from_micros(5000 + (number as u64 * 7919) % 10_000));
        application.run("BEGIN");
        application.execute(queue.prepare());
        let committing = Instant::now();
        application.run("COMMIT");
        (starts.recv().unwrap() - committing).as_secs_f64() * 1e3
    };
    let mut samples: Vec<_> = (0..SAMPLES).map(sample).collect();
    *LISTENER.lock().unwrap() = None;
    samples.sort_by(f64::total_cmp);
    println!("| {name} | {:.2} | {:.2} |", samples[SAMPLES / 2], samples[SAMPLES * 99 / 100]);
}

/// The time to send one call and to run one, while at least so many others wait.
fn backlog(application: &Application, (_, make): &Contender) {
    println!("| waiting | µs to send a call | µs to run a call |");
    for waiting in [10_000, 1_000_000] {
        let mut queue = make(application);
        queue.send(waiting);
        let (mut sending, mut working) = (Vec::new(), Vec::new());
        let each = |time: Duration| time.as_secs_f64() * 1e6 / CALLS as f64;
        for _ in 0..ROUNDS {
            application.tidy();
            let began = Instant::now();
            queue.send(CALLS);
            sending.push(each(began.elapsed()));
            STARTED.store(0, Relaxed);
            queue.start_worker();
            let began = await_started(1);
            working.push(each(await_started(CALLS) - began));
            drop(queue);
            queue = Box::new(ours::Ours::resume());
        }
        println!("| {waiting} | {:.1} | {:.1} |", median(sending), median(working));
    }
}
