//! Random trees of calls that mix keys, limits, timeouts, retries, nested joins, permits, expiry and
//! every policy. Whatever each call's result is, it must have one, and the counts must add up.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use async_exec::RejectionPolicy::{self, *};
use async_exec::prelude::*;
use async_exec::{ErrorKind, Growth, JoinError, block_on, lookup, register};
use futures::FutureExt;
use proptest::prelude::*;
use proptest::test_runner::{RngSeed, TestRunner};

use crate::support::*;
use crate::{in_time, multi_thread};

#[derive(Clone, Copy, Debug)]
enum Kind {
    Plain,
    Keyed(usize),
    Limited,
    KeyedAndLimited(usize),
    Timed(usize),
    Retried,
    Delayed,
    Paced(usize),
    Async,
}

#[derive(Clone, Copy, Debug)]
enum Then {
    Join,
    Drop,
    Cancel,
}

#[derive(Clone, Debug)]
struct Call {
    kind: Kind,
    then: Then,
    children: Arc<Vec<Call>>,
}

static KEYS: [AtomicBool; 2] = [const { AtomicBool::new(false) }; 2];
static IN_LIMIT: AtomicUsize = AtomicUsize::new(0);
/// Bodies that found their key or limit broken, or that panicked.
static FAULTS: AtomicUsize = AtomicUsize::new(0);

/// Whether each call first waits for a permit.
static RESERVES: AtomicBool = AtomicBool::new(false);

type Outcome = JoinHandle<Result<(), ()>>;

#[async_exec]
fn plain(children: Arc<Vec<Call>>) -> Outcome {
    make(&children)
}

#[async_exec(key = key)]
fn keyed(key: usize, children: Arc<Vec<Call>>) -> Outcome {
    holding(key, &children)
}

#[async_exec(limit = 2)]
fn limited(children: Arc<Vec<Call>>) -> Outcome {
    assert!(IN_LIMIT.fetch_add(1, SeqCst) < 2);
    (make(&children), IN_LIMIT.fetch_sub(1, SeqCst)).0
}

#[async_exec(key = key, limit = 1, priority = 1)]
fn keyed_and_limited(key: usize, children: Arc<Vec<Call>>) -> Outcome {
    holding(key, &children)
}

#[async_exec(key = key, timeout = "1ms")]
fn timed(key: usize, children: Arc<Vec<Call>>) -> Outcome {
    holding(key, &children)
}

#[async_exec(retry(attempts = 2, delay = "100us"))]
fn retried(children: Arc<Vec<Call>>) -> Outcome {
    make(&children).and(Err(()))
}

#[async_exec(delay = "100us")]
fn delayed(children: Arc<Vec<Call>>) -> Outcome {
    make(&children)
}

#[async_exec(rate = "5000/s", limit = 2, per = tenant, max_waiting = 4, retry(attempts = 2))]
fn paced(tenant: usize, children: Arc<Vec<Call>>) -> Outcome {
    make(&children).and(if children.is_empty() { Err(()) } else { Ok(()) })
}

#[async_exec]
async fn polled(children: Arc<Vec<Call>>) -> JoinHandle<Result<(), ()>> {
    yield_now().await;
    for handle in start_all(&children).await {
        see(handle.await);
    }
    Ok(())
}

fn holding(key: usize, children: &[Call]) -> Result<(), ()> {
    assert!(!KEYS[key].swap(true, SeqCst));
    (make(children), KEYS[key].store(false, SeqCst)).0
}

/// Gives the handles that are to be waited for.
async fn start_all(calls: &[Call]) -> Vec<Outcome> {
    let start = |Call { kind, then, children }: Call| {
        let handle = match kind {
            Kind::Plain => plain(children),
            Kind::Keyed(key) => keyed(key, children),
            Kind::Limited => limited(children),
            Kind::KeyedAndLimited(key) => keyed_and_limited(key, children),
            Kind::Timed(key) => timed(key, children),
            Kind::Retried => retried(children),
            Kind::Delayed => delayed(children),
            Kind::Paced(tenant) => paced(tenant, children),
            Kind::Async => polled(children),
        };
        if let Then::Cancel = then {
            handle.cancel();
        }
        (!matches!(then, Then::Drop)).then_some(handle)
    };
    let mut handles = Vec::new();
    for call in calls.iter().cloned() {
        handles.extend(if RESERVES.load(SeqCst) {
            lookup("pool").unwrap().reserve().await.unwrap().call(|| start(call))
        } else {
            start(call)
        });
    }
    handles
}

fn make(calls: &[Call]) -> Result<(), ()> {
    let started = start_all(calls);
    let handles =
        if RESERVES.load(SeqCst) { block_on(started) } else { started.now_or_never().unwrap() };
    handles.into_iter().for_each(|handle| see(handle.join()));
    Ok(())
}

fn see<T>(result: Result<T, JoinError>) {
    FAULTS.fetch_add(result.is_err_and(|error| error.kind() == ErrorKind::Panicked).into(), SeqCst);
}

fn calls() -> impl Strategy<Value = Vec<Call>> {
    let kind = (0..9_usize, 0..2_usize).prop_map(|(index, key)| {
        use Kind::*;
        [
            Plain,
            Keyed(key),
            Limited,
            KeyedAndLimited(key),
            Timed(key),
            Retried,
            Delayed,
            Paced(key),
            Async,
        ][index]
    });
    let then = prop_oneof![4 => Just(Then::Join), 2 => Just(Then::Drop), 1 => Just(Then::Cancel)];
    Just(Vec::new()).prop_recursive(3, 40, 4, move |children| {
        let call = (kind.clone(), then.clone(), children).prop_map(|(kind, then, children)| Call {
            kind,
            then,
            children: Arc::new(children),
        });
        prop::collection::vec(call, 1..5)
    })
}

fn policy(index: usize) -> RejectionPolicy {
    let run = RejectionPolicy::custom(|task, _| {
        task.run();
        Ok(())
    });
    let blocks = [Duration::MAX, Duration::from_millis(1)].map(Block);
    [Abort, CallerRuns, Discard, DiscardOldest, NewThread, run]
        .into_iter()
        .chain(blocks)
        .nth(index)
        .unwrap()
}

#[test]
fn every_mix_of_options_and_joins_ends() {
    in_own_process(|| {
        let handler = |error: &async_exec::UncaughtError| {
            FAULTS.fetch_add((error.kind() == ErrorKind::Panicked).into(), SeqCst);
        };
        let pool = ThreadPool::single().on_error(handler).build().unwrap();
        register("pool", pool.clone()).unwrap();
        let runtime = multi_thread(2);
        let cases = std::env::var("MIXED_CASES").map_or(400, |cases| cases.parse().unwrap());
        let config = ProptestConfig {
            cases,
            rng_seed: RngSeed::Fixed(0x5eed),
            max_shrink_iters: 0,
            failure_persistence: None,
            ..ProptestConfig::default()
        };
        let sizes = (
            1..=3_usize,
            0..2_usize,
            prop::sample::select(&[0, 2, 1000][..]),
            any::<bool>(),
            0..8_usize,
            prop::bool::weighted(0.25),
            prop_oneof![
                3 => Just(Duration::MAX),
                1 => (0..2_u64).prop_map(|n| Duration::from_micros(200 * n)),
            ],
        );
        let played =
            TestRunner::new(config).run(&(sizes, calls(), calls()), |(sizes, first, second)| {
                let (core, extra, queue, threads_first, index, reserves, wait) = sizes;
                RESERVES.store(reserves, SeqCst);
                let growth = if threads_first { Growth::ThreadsFirst } else { Growth::QueueFirst };
                pool.reconfigure(|pool| {
                    let pool = pool
                        .core_threads(core)
                        .max_threads(core + extra)
                        .queue_capacity(queue)
                        .max_queue_wait(wait);
                    pool.growth(growth).rejection_policy(policy(index)).keep_alive(Duration::ZERO)
                })
                .unwrap();
                let from_tokio = runtime.spawn(async move { make(&first) });
                in_time(move || {
                    (make(&second), futures::executor::block_on(from_tokio).unwrap()).0
                })
                .unwrap();
                prop_assert!(pool.await_idle(PATIENCE), "{pool:?}");
                assert_balanced(&pool.stats());
                prop_assert_eq!(pool.stats().reserved, 0);
                prop_assert_eq!(FAULTS.load(SeqCst), 0);
                Ok(())
            });
        played.unwrap();
    });
}
