//! Calls from plain threads. Each workload runs once in a process, and gives nanoseconds per task.

use std::hint::black_box;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Barrier, Mutex};
use std::task::Poll;
use std::thread;
use std::time::{Duration, Instant};

use crate::contenders::Contender;
use crate::counter::{count, per, until_counted};

pub type Payload = [u64; 3];

pub const WORKERS: usize = 2;
const MILLION: u64 = 1_000_000;

pub fn consume<const WORDS: usize>(payload: [u64; WORDS]) {
    black_box(payload);
    count();
}

pub fn answer(payload: Payload) -> u64 {
    black_box(payload)[0]
}

fn fire<C: Contender, const WORDS: usize>(callers: u64, tasks: u64) -> f64 {
    let submit = || (0..tasks / callers).for_each(|n| C::fire([n; WORDS]));
    let time = until_counted(tasks, || match callers {
        1 => submit(),
        _ => thread::scope(|scope| (0..callers).for_each(|_| drop(scope.spawn(submit)))),
    });
    per(tasks, time)
}

fn join<C: Contender>() -> f64 {
    let (tasks, started) = (100_000, Instant::now());
    assert_eq!(
        C::join_all((0..tasks).map(|n| C::submit([n; 3])).collect()),
        (0..tasks).sum::<u64>()
    );
    per(tasks, started.elapsed())
}

/// Stops early after a second, which some pools need on busy cores.
fn pingpong<C: Contender>() -> f64 {
    let (mut trips, started) = (0, Instant::now());
    while trips < 20_000 && started.elapsed() < Duration::from_secs(1) {
        (trips..trips + 100).for_each(|n| assert_eq!(C::round_trip([n; 3]), n));
        trips += 100;
    }
    per(trips, started.elapsed())
}

fn with_busy_cores(work: impl FnOnce() -> f64) -> f64 {
    let stop = AtomicBool::new(false);
    thread::scope(|scope| {
        for _ in 0..thread::available_parallelism().unwrap().get() {
            scope.spawn(|| while !black_box(&stop).load(Relaxed) {});
        }
        thread::sleep(Duration::from_millis(20));
        let cost = work();
        stop.store(true, Relaxed);
        cost
    })
}

fn nested<C: Contender>() -> f64 {
    fn branch<C: Contender>(payload: Payload) {
        C::spawn(move || {
            if let Some(depth) = payload[0].checked_sub(1) {
                branch::<C>([depth; 3]);
                branch::<C>([depth; 3]);
            }
            consume(payload);
        });
    }
    let tasks = (1 << 20) - 1;
    per(tasks, until_counted(tasks, || branch::<C>([19; 3])))
}

fn yields<C: Contender>() -> Option<f64> {
    let body = || {
        let mut left = 1000;
        std::future::poll_fn(move |cx| {
            if left == 0 {
                count();
                return Poll::Ready(());
            }
            left -= 1;
            cx.waker().wake_by_ref();
            Poll::Pending
        })
    };
    C::spawn_async(async {}).then_some(())?;
    Some(per(MILLION, until_counted(1000, || (0..1000).for_each(|_| _ = C::spawn_async(body())))))
}

fn cold<C: Contender>(percentile: usize) -> f64 {
    static WAITS: Mutex<Vec<Duration>> = Mutex::new(Vec::new());
    until_counted(200, || {
        for _ in 0..200 {
            thread::sleep(Duration::from_millis(2));
            let called = Instant::now();
            C::spawn(move || {
                let wait = called.elapsed();
                WAITS.lock().unwrap().push(wait);
                count();
            });
        }
    });
    let mut waits = WAITS.lock().unwrap();
    waits.sort();
    per(1, waits[waits.len() * percentile / 100 - 1])
}

/// The whole process's CPU time, so the caller's pacing is in every figure alike.
fn paced<C: Contender>() -> f64 {
    let cpu = || {
        Duration::try_from(rustix::time::clock_gettime(rustix::time::ClockId::ProcessCPUTime))
            .unwrap()
    };
    let (tasks, before, started) = (3000, cpu(), Instant::now());
    until_counted(tasks, || {
        for n in 0..tasks {
            thread::sleep(Duration::from_micros(100 * n).saturating_sub(started.elapsed()));
            C::fire([n; 3]);
        }
    });
    per(tasks, cpu() - before)
}

/// Against the same work on bare threads, so that 20,000 is ideal.
fn work_20us<C: Contender>() -> f64 {
    fn churn(rounds: u64) {
        (0..rounds).fold(1_u64, |x, n| black_box(x.wrapping_mul(n | 1)));
    }
    let time = |work: &dyn Fn()| {
        let started = Instant::now();
        work();
        started.elapsed()
    };
    let fastest = (0..20).map(|_| time(&|| churn(200_000))).min().unwrap();
    let (rounds, tasks) = ((20_000.0 / per(200_000, fastest)) as u64, 10_000);
    let bare = || (0..tasks / WORKERS as u64).for_each(|_| churn(rounds));
    let ideal = time(&|| thread::scope(|scope| (0..WORKERS).for_each(|_| drop(scope.spawn(bare)))));
    let task = move || {
        churn(rounds);
        count();
    };
    20_000.0
        * until_counted(tasks, || (0..tasks).for_each(|_| C::spawn(task))).div_duration_f64(ideal)
}

/// Fills the queue while every worker is blocked, and then empties it.
fn queued<C: Contender>(tasks: u64) -> f64 {
    let barrier = Arc::new(Barrier::new(WORKERS + 1));
    for barrier in std::iter::repeat_n(barrier.clone(), WORKERS) {
        C::spawn(move || _ = (barrier.wait(), barrier.wait()));
    }
    barrier.wait();
    let fill = || {
        (0..tasks).for_each(|n| C::fire([n; 3]));
        barrier.wait();
    };
    per(tasks, until_counted(tasks, fill))
}

/// `None` if the pool cannot do the workload.
pub fn run<C: Contender>(workload: &str) -> Option<f64> {
    Some(match workload {
        "thread-fire" | "fire-64-workers" => fire::<C, 3>(1, MILLION),
        "thread-fire4" => fire::<C, 3>(4, MILLION),
        "thread-join" => join::<C>(),
        "pingpong" => pingpong::<C>(),
        "pingpong-busy" => with_busy_cores(pingpong::<C>),
        "nested" => nested::<C>(),
        "yield" => yields::<C>()?,
        "cold-p50" => cold::<C>(50),
        "cold-p99" => cold::<C>(99),
        "paced-cpu" => paced::<C>(),
        "20us-tasks" => work_20us::<C>(),
        "fire-128-bytes" => fire::<C, 16>(1, MILLION / 2),
        "queued-100k" => queued::<C>(MILLION / 10),
        "queued-1m" => queued::<C>(MILLION),
        other => panic!("there is no workload `{other}`"),
    })
}
