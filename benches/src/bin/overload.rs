//! What `max_queue_wait`, `low_priority` and `auto_size` do for, and cost, a caller in tokio.
//! `overload queue`, `overload priority` or `overload cost` runs one of the three.

use std::io::{Read, Write};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use async_exec::PoolBuilder;
use async_exec::prelude::*;
use async_exec_benches::compute;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

const THREADS: usize = 8;
const TASK: Duration = Duration::from_millis(10);
const WAIT: Duration = Duration::from_millis(100);
const OVERLOAD: Duration = Duration::from_secs(4);
const CALM: Duration = Duration::from_secs(3);

fn p99(mut values: Vec<Duration>) -> Duration {
    values.sort();
    values[(values.len() - 1) * 99 / 100]
}

/// Tasks a second, with a backlog that never ends.
fn capacity() -> f64 {
    let (pool, began) = (ThreadPool::fixed(THREADS).build().unwrap(), Instant::now());
    (0..1000).for_each(|_| pool.spawn(|| std::thread::sleep(TASK)).unwrap());
    assert!(pool.await_idle(Duration::MAX));
    1000.0 / began.elapsed().as_secs_f64()
}

/// Twice the capacity, and then half of it.
async fn ride_out(name: &str, pool: PoolBuilder, capacity: f64) {
    let pool = pool.on_error(|_| ()).build().unwrap();
    // When each call that ran was made, and how long it waited.
    let (waits, began) = (Arc::new(Mutex::new(Vec::new())), Instant::now());
    let (mut due, mut completed, mut rejected) = (Duration::ZERO, None, (0, Duration::ZERO));
    let mut rng = fastrand::Rng::with_seed(1);
    while due < OVERLOAD + CALM {
        let rate = capacity * if due < OVERLOAD { 2.0 } else { 0.5 };
        due += Duration::from_secs_f64(-(1.0 - rng.f64()).ln() / rate);
        if due > began.elapsed() {
            tokio::time::sleep_until((began + due).into()).await;
        }
        let (waits, called) = (Arc::clone(&waits), Instant::now());
        drop(pool.spawn(move || {
            waits.lock().unwrap().push((called - began, called.elapsed()));
            std::thread::sleep(TASK);
        }));
        let stats = pool.stats();
        completed = completed.or((due >= OVERLOAD).then_some(stats.completed));
        rejected = if stats.rejected > rejected.0 { (stats.rejected, due) } else { rejected };
    }
    assert!(pool.await_idle(Duration::MAX));
    let (waits, stats) = (waits.lock().unwrap(), pool.stats());
    let last_slow = waits.iter().filter(|(_, wait)| *wait > 2 * TASK).map(|(at, _)| *at).max();
    println!(
        "| {name} | {:.0}% | {:.0} ms | {:.2} s | {} | {} |",
        completed.unwrap() as f64 / OVERLOAD.as_secs_f64() / capacity * 100.0,
        p99(waits.iter().filter(|(at, _)| *at < OVERLOAD).map(|(_, wait)| *wait).collect())
            .as_secs_f64()
            * 1e3,
        last_slow.unwrap_or_default().max(rejected.1).saturating_sub(OVERLOAD).as_secs_f64(),
        stats.overflowed,
        stats.expired,
    );
}

async fn queue() {
    let (capacity, pool) = (capacity(), ThreadPool::fixed(THREADS));
    println!(
        "| queue | completed, of {capacity:.0} a second | p99 wait | recovery | refused at once | expired |"
    );
    ride_out("`max_queue_wait` of 100 ms", pool.clone().max_queue_wait(WAIT), capacity).await;
    ride_out("`queue_capacity` of 1,000", pool.queue_capacity(1000), capacity).await;
}

/// A plain thread sends a byte over loopback, waits for a tokio task to work on it and answer, and
/// then pauses for a millisecond.
async fn ping(name: &str, busy: Option<PoolBuilder>) {
    let (stop, pool) = (Arc::new(AtomicBool::new(false)), busy.map(|pool| pool.build().unwrap()));
    for (pool, _) in
        pool.iter().flat_map(|pool| (0..pool.stats().max_threads).map(move |n| (pool, n)))
    {
        let stop = Arc::clone(&stop);
        pool.spawn(move || {
            while !stop.load(Relaxed) {
                compute(100_000);
            }
        })
        .unwrap();
    }
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let mut client = std::net::TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    let (mut server, _) = listener.accept().await.unwrap();
    tokio::spawn(async move {
        while let Ok(byte) = server.read_u8().await {
            compute(200_000);
            server.write_u8(byte).await.unwrap();
        }
    });
    let measure = move || {
        let (began, mut delays) = (Instant::now(), Vec::new());
        while began.elapsed() < Duration::from_secs(4) {
            std::thread::sleep(Duration::from_millis(1));
            let sent = Instant::now();
            client.write_all(&[7]).and_then(|()| client.read_exact(&mut [0])).unwrap();
            delays.push(sent.elapsed());
        }
        delays
    };
    let delays = tokio::task::spawn_blocking(measure).await.unwrap();
    stop.store(true, Relaxed);
    println!("| {name} | {} µs | {} |", p99(delays.clone()).as_micros(), delays.len());
}

async fn priority() {
    let cpus = std::thread::available_parallelism().unwrap().get();
    println!("| beside | p99 of a ping | pings |");
    ping("nothing", None).await;
    for threads in [cpus, 4 * cpus] {
        let pool = ThreadPool::fixed(threads);
        ping(&format!("{threads} busy threads"), Some(pool.clone())).await;
        ping(&format!("{threads} busy threads, `low_priority`"), Some(pool.low_priority(true)))
            .await;
    }
}

/// Nanoseconds for a call, on one thread so that the size plays no part.
async fn time_calls(pool: &ThreadPool, awaits: bool) -> f64 {
    let (calls, began) = (if awaits { 200_000 } else { 1_000_000 }, Instant::now());
    if awaits {
        let caller = |pool: ThreadPool| async move {
            for n in 0..calls / 64 {
                pool.submit(move || n).await.unwrap();
            }
        };
        let callers = (0..64).map(|_| tokio::spawn(caller(pool.clone())));
        futures::future::try_join_all(callers).await.unwrap();
    } else {
        (0..calls).for_each(|n| pool.spawn(move || _ = std::hint::black_box(n)).unwrap());
        pool.submit(|| ()).await.unwrap();
    }
    began.elapsed().as_nanos() as f64 / f64::from(calls)
}

async fn cost() {
    async_exec::set_error_handler(|error| panic!("{error}"));
    let plain = ThreadPool::single();
    let pools = [
        plain.clone(),
        plain.clone().auto_size(true),
        plain.max_queue_wait(Duration::from_secs(1)),
    ];
    let pools = pools.map(|pool| pool.build().unwrap());
    println!("| call | plain | `auto_size` | `max_queue_wait` |");
    for (name, awaits) in [("not awaited", false), ("awaited by 64 tasks", true)] {
        let mut times: [Vec<f64>; 3] = Default::default();
        for _ in 0..41 {
            for (pool, times) in pools.iter().zip(&mut times) {
                times.push(time_calls(pool, awaits).await);
            }
        }
        let medians =
            times.map(|mut times| (times.sort_by(f64::total_cmp), times[times.len() / 2]).1);
        println!("| {name} | {:.1} ns | {:.1} ns | {:.1} ns |", medians[0], medians[1], medians[2]);
    }
}

#[tokio::main]
async fn main() {
    let chosen = std::env::args().nth(1);
    let runs = |name| chosen.as_deref().is_none_or(|chosen| chosen == name);
    if runs("queue") {
        tokio::spawn(queue()).await.unwrap();
    }
    if runs("priority") {
        tokio::spawn(priority()).await.unwrap();
    }
    if runs("cost") {
        tokio::spawn(cost()).await.unwrap();
    }
}
