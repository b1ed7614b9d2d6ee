//! Each pool behind one interface, in its own best idiom. A process has one, in a static.

use std::hash::{BuildHasher, RandomState};
use std::sync::{LazyLock, OnceLock};

use async_exec::prelude::*;
use futures::FutureExt;
use futures::channel::oneshot;
use futures::executor::block_on;

use crate::service::{self, Mailer};
use crate::threads::{self, Payload};

pub trait Contender: 'static {
    type Handle: Send;

    /// Whether its futures can use tokio's timers and sockets.
    const HAS_REACTOR: bool = false;
    /// Whether it has `send_in_order`.
    const KEEPS_ORDER: bool = false;

    fn start(workers: usize);
    fn fire<const WORDS: usize>(payload: [u64; WORDS]);
    fn spawn(task: impl FnOnce() + Send + 'static);
    fn submit(payload: Payload) -> Self::Handle;
    fn join_all(handles: Vec<Self::Handle>) -> u64;
    fn round_trip(payload: Payload) -> u64;

    /// Returns false if it cannot poll futures.
    fn spawn_async(_: impl Future<Output = ()> + Send + 'static) -> bool {
        false
    }

    fn send(mailer: &Mailer, to: &str, n: u64) {
        Self::spawn(mailer.send_by_hand(to, n));
    }

    /// Calls with equal keys run one at a time, in order.
    fn send_in_order(_: &Mailer, _to: &str, _key: u64) {
        unreachable!("it does not keep order");
    }

    fn ask(mailer: &Mailer, to: &str, n: u64) -> impl Reply + use<Self> {
        mailer.ask_by_hand::<Self>(to, n).map(Result::unwrap)
    }

    fn ask_in_time(mailer: &Mailer, to: &str, n: u64) -> impl Reply + use<Self> {
        service::in_time(Self::ask(mailer, to, n))
    }
}

pub trait Reply: Future<Output = u64> + Send + 'static {}
impl<F: Future<Output = u64> + Send + 'static> Reply for F {}

fn pool(workers: usize) -> async_exec::PoolBuilder {
    ThreadPool::fixed(workers).prestart(true)
}

pub struct Attribute;

impl Contender for Attribute {
    type Handle = JoinHandle<u64>;

    const HAS_REACTOR: bool = true;
    const KEEPS_ORDER: bool = true;

    fn start(workers: usize) {
        async_exec::register("bench", pool(workers)).unwrap();
    }

    #[async_exec("bench")]
    fn fire<const WORDS: usize>(payload: [u64; WORDS]) {
        threads::consume(payload);
    }

    #[async_exec("bench")]
    fn spawn(task: impl FnOnce() + Send + 'static) {
        task();
    }

    #[async_exec("bench")]
    fn submit(payload: Payload) -> JoinHandle<u64> {
        threads::answer(payload)
    }

    fn join_all(handles: Vec<Self::Handle>) -> u64 {
        handles.into_iter().map(|handle| handle.join().unwrap()).sum()
    }

    fn round_trip(payload: Payload) -> u64 {
        Self::submit(payload).join().unwrap()
    }

    fn spawn_async(future: impl Future<Output = ()> + Send + 'static) -> bool {
        #[async_exec("bench", detach)]
        async fn run(future: impl Future<Output = ()> + Send + 'static) {
            future.await;
        }
        run(future);
        true
    }

    fn send(mailer: &Mailer, to: &str, n: u64) {
        mailer.send(to, n);
    }

    fn send_in_order(mailer: &Mailer, to: &str, key: u64) {
        mailer.send_in_order(to, key);
    }

    fn ask(mailer: &Mailer, to: &str, n: u64) -> impl Reply + use<> {
        mailer.ask(to, n).map(Result::unwrap)
    }

    fn ask_in_time(mailer: &Mailer, to: &str, n: u64) -> impl Reply + use<> {
        mailer.ask_in_time(to, n).map(Result::unwrap)
    }
}

pub struct Direct;
static DIRECT: OnceLock<ThreadPool> = OnceLock::new();

impl Contender for Direct {
    type Handle = JoinHandle<u64>;

    fn start(workers: usize) {
        DIRECT.set(pool(workers).build().unwrap()).unwrap();
    }

    fn fire<const WORDS: usize>(payload: [u64; WORDS]) {
        Self::spawn(move || threads::consume(payload));
    }

    fn spawn(task: impl FnOnce() + Send + 'static) {
        DIRECT.wait().spawn(task).unwrap();
    }

    fn submit(payload: Payload) -> Self::Handle {
        DIRECT.wait().submit(move || threads::answer(payload))
    }

    fn join_all(handles: Vec<Self::Handle>) -> u64 {
        Attribute::join_all(handles)
    }

    fn round_trip(payload: Payload) -> u64 {
        Self::submit(payload).join().unwrap()
    }

    fn spawn_async(future: impl Future<Output = ()> + Send + 'static) -> bool {
        DIRECT.wait().submit_async(future);
        true
    }
}

pub struct Tokio<const BLOCKING: bool>;
static TOKIO: OnceLock<tokio::runtime::Runtime> = OnceLock::new();

impl<const BLOCKING: bool> Tokio<BLOCKING> {
    fn run<T: Send + 'static>(
        task: impl FnOnce() -> T + Send + 'static,
    ) -> tokio::task::JoinHandle<T> {
        if BLOCKING {
            TOKIO.wait().spawn_blocking(task)
        } else {
            TOKIO.wait().spawn(async { task() })
        }
    }
}

impl<const BLOCKING: bool> Contender for Tokio<BLOCKING> {
    type Handle = tokio::task::JoinHandle<u64>;

    const HAS_REACTOR: bool = !BLOCKING;

    fn start(workers: usize) {
        let mut runtime = tokio::runtime::Builder::new_multi_thread();
        runtime.worker_threads(workers).max_blocking_threads(workers).enable_all();
        TOKIO.set(runtime.build().unwrap()).unwrap();
    }

    fn fire<const WORDS: usize>(payload: [u64; WORDS]) {
        Self::spawn(move || threads::consume(payload));
    }

    fn spawn(task: impl FnOnce() + Send + 'static) {
        Self::run(task);
    }

    fn submit(payload: Payload) -> Self::Handle {
        Self::run(move || threads::answer(payload))
    }

    fn join_all(handles: Vec<Self::Handle>) -> u64 {
        sum_of(handles)
    }

    fn round_trip(payload: Payload) -> u64 {
        TOKIO.wait().block_on(Self::submit(payload)).unwrap()
    }

    fn spawn_async(future: impl Future<Output = ()> + Send + 'static) -> bool {
        (!BLOCKING).then(|| TOKIO.wait().spawn(future)).is_some()
    }
}

fn sum_of<E: std::fmt::Debug>(handles: Vec<impl Future<Output = Result<u64, E>>>) -> u64 {
    block_on(async {
        let mut sum = 0;
        for handle in handles {
            sum += handle.await.unwrap();
        }
        sum
    })
}

/// A pool that only runs closures. Its values come back by whichever channel is best for the
/// workload: a one-shot is the lighter to make, and crossbeam's spins before it sleeps.
pub trait Closures: 'static {
    const KEEPS_ORDER: bool = false;

    fn start(workers: usize);
    fn execute(task: impl FnOnce() + Send + 'static);

    fn execute_in_order(_key: u64, _: impl FnOnce() + Send + 'static) {
        unreachable!("it does not keep order");
    }

    fn execute_async(_: impl Future<Output = ()> + Send + 'static) -> bool {
        false
    }
}

impl<P: Closures> Contender for P {
    type Handle = oneshot::Receiver<u64>;

    const KEEPS_ORDER: bool = <P as Closures>::KEEPS_ORDER;

    fn start(workers: usize) {
        <P as Closures>::start(workers);
    }

    fn fire<const WORDS: usize>(payload: [u64; WORDS]) {
        P::execute(move || threads::consume(payload));
    }

    fn spawn(task: impl FnOnce() + Send + 'static) {
        P::execute(task);
    }

    fn submit(payload: Payload) -> Self::Handle {
        let (sender, receiver) = oneshot::channel();
        P::execute(move || sender.send(threads::answer(payload)).unwrap());
        receiver
    }

    fn join_all(handles: Vec<Self::Handle>) -> u64 {
        sum_of(handles)
    }

    fn round_trip(payload: Payload) -> u64 {
        let (sender, receiver) = crossbeam_channel::bounded(1);
        P::execute(move || sender.send(threads::answer(payload)).unwrap());
        receiver.recv().unwrap()
    }

    fn spawn_async(future: impl Future<Output = ()> + Send + 'static) -> bool {
        P::execute_async(future)
    }

    fn send_in_order(mailer: &Mailer, to: &str, key: u64) {
        P::execute_in_order(key, mailer.send_by_hand(to, key));
    }
}

pub struct Rayon;

impl Closures for Rayon {
    fn start(workers: usize) {
        rayon::ThreadPoolBuilder::new().num_threads(workers).build_global().unwrap();
    }

    fn execute(task: impl FnOnce() + Send + 'static) {
        rayon::spawn(task);
    }
}

pub struct Threadpool;
static THREADPOOL: OnceLock<threadpool::ThreadPool> = OnceLock::new();

impl Closures for Threadpool {
    fn start(workers: usize) {
        THREADPOOL.get_or_init(|| threadpool::ThreadPool::new(workers));
    }

    fn execute(task: impl FnOnce() + Send + 'static) {
        THREADPOOL.wait().execute(task);
    }
}

pub struct RustyPool;
static RUSTY: OnceLock<rusty_pool::ThreadPool> = OnceLock::new();

impl Closures for RustyPool {
    fn start(workers: usize) {
        let pool = || rusty_pool::Builder::new().core_size(workers).max_size(workers).build();
        RUSTY.get_or_init(pool).start_core_threads();
    }

    fn execute(task: impl FnOnce() + Send + 'static) {
        RUSTY.wait().execute(task);
    }

    fn execute_async(future: impl Future<Output = ()> + Send + 'static) -> bool {
        RUSTY.wait().spawn(future);
        true
    }
}

/// One channel for all workers. To keep order it has a channel for each worker instead, chosen by
/// the key's hash.
pub struct Crossbeam;
type Channel = crossbeam_channel::Sender<Box<dyn FnOnce() + Send>>;
static CHANNEL: OnceLock<Channel> = OnceLock::new();

fn channel(workers: usize) -> Channel {
    let (sender, receiver): (Channel, _) = crossbeam_channel::unbounded();
    for receiver in std::iter::repeat_n(receiver, workers) {
        std::thread::spawn(|| receiver.into_iter().for_each(|task| task()));
    }
    sender
}

impl Closures for Crossbeam {
    const KEEPS_ORDER: bool = true;

    fn start(workers: usize) {
        CHANNEL.set(channel(workers)).unwrap();
    }

    fn execute(task: impl FnOnce() + Send + 'static) {
        CHANNEL.wait().send(Box::new(task)).unwrap();
    }

    fn execute_in_order(key: u64, task: impl FnOnce() + Send + 'static) {
        static BY_HASH: LazyLock<(RandomState, [Channel; threads::WORKERS])> =
            LazyLock::new(|| (RandomState::new(), std::array::from_fn(|_| channel(1))));
        let (hasher, channels) = &*BY_HASH;
        channels[hasher.hash_one(key) as usize % channels.len()].send(Box::new(task)).unwrap();
    }
}
