//! Calls as a service makes them: from tasks of a two-thread tokio runtime, to a method of a shared
//! service, with a string. Each workload runs once in a process, and gives nanoseconds per call.

use std::hint::black_box;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_exec::prelude::*;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;
use tokio::sync::{mpsc, oneshot};
use tracing::{Instrument, Span};

use crate::contenders::Contender;
use crate::counter::{count, per, until_counted};

const ADDRESS: &str = "buyer@example.com";
const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone, Default)]
pub struct Mailer(Arc<u64>);

impl Mailer {
    fn work(&self, to: &str, n: u64) -> u64 {
        black_box((&self.0, to));
        n
    }

    #[async_exec("bench")]
    pub fn send(&self, to: &str, n: u64) {
        self.work(to, n);
        count();
    }

    #[async_exec("bench", key = key)]
    pub fn send_in_order(&self, to: &str, key: u64) {
        self.work(to, key);
        count();
    }

    #[async_exec("bench")]
    pub fn ask(&self, to: &str, n: u64) -> JoinHandle<u64> {
        self.work(to, n)
    }

    #[async_exec("bench", timeout = "10s")]
    pub fn ask_in_time(&self, to: &str, n: u64) -> JoinHandle<u64> {
        self.work(to, n)
    }

    /// What a peer's user writes in place of `send`.
    pub fn send_by_hand(&self, to: &str, n: u64) -> impl FnOnce() + Send + 'static {
        self.by_hand(to, n, |_| count())
    }

    /// What a peer's user writes in place of `ask`.
    pub fn ask_by_hand<C: Contender + ?Sized>(&self, to: &str, n: u64) -> oneshot::Receiver<u64> {
        let (sender, receiver) = oneshot::channel();
        C::spawn(self.by_hand(to, n, |answer| _ = sender.send(answer)));
        receiver
    }

    fn by_hand<F: FnOnce(u64) + Send + 'static>(
        &self,
        to: &str,
        n: u64,
        reply: F,
    ) -> impl FnOnce() + Send + use<F> {
        let (this, to, span) = (self.clone(), to.to_owned(), Span::current());
        move || span.in_scope(|| reply(this.work(&to, n)))
    }
}

/// A peer's user limits the wait with tokio's timer.
pub async fn in_time(answer: impl Future<Output = u64>) -> u64 {
    tokio::time::timeout(TIMEOUT, answer).await.unwrap()
}

fn request(is_traced: bool) -> Span {
    if is_traced { tracing::info_span!("request") } else { Span::none() }
}

/// One task makes every call. The time runs until `counted` bodies have counted themselves.
fn from_one_task(
    runtime: &Runtime,
    counted: u64,
    calls: impl Future<Output = ()> + Send + 'static,
) -> Duration {
    until_counted(counted, || runtime.block_on(runtime.spawn(calls)).unwrap())
}

fn fire(runtime: &Runtime, calls: u64, span: Span, call: fn(&Mailer, &str, u64)) -> f64 {
    let mailer = Mailer::default();
    let all = async move { (0..calls).for_each(|n| call(&mailer, black_box(ADDRESS), n)) };
    per(calls, from_one_task(runtime, calls, all.instrument(span)))
}

fn call_and_await<F: Future<Output = u64> + Send + 'static>(
    runtime: &Runtime,
    tasks: u64,
    is_traced: bool,
    call: fn(&Mailer, &str, u64) -> F,
) -> f64 {
    const EACH: u64 = 3000;
    let (mailer, started) = (Mailer::default(), Instant::now());
    let spawn = |mailer| {
        let calls = async move {
            for n in 0..EACH {
                assert_eq!(call(&mailer, black_box(ADDRESS), n).await, n);
            }
        };
        runtime.spawn(calls.instrument(request(is_traced)))
    };
    let running: Vec<_> = std::iter::repeat_n(mailer, tasks as usize).map(spawn).collect();
    runtime.block_on(futures::future::try_join_all(running)).unwrap();
    per(tasks * EACH, started.elapsed())
}

/// Per message.
fn wake<C: Contender>(runtime: &Runtime) -> f64 {
    const PAIRS: u64 = 100;
    const TRIPS: u64 = 5000;
    async fn relay(to: mpsc::Sender<u64>, mut from: mpsc::Receiver<u64>) {
        for _ in 0..TRIPS {
            let message = from.recv().await.unwrap();
            // The other side has gone before the very last message.
            let _ = to.send(message + 1).await;
        }
        count();
    }
    let start = async {
        for _ in 0..PAIRS {
            let [(ping, pinged), (pong, ponged)] = [1, 1].map(mpsc::channel);
            ping.try_send(0).unwrap();
            C::spawn_async(relay(pong, pinged));
            C::spawn_async(relay(ping, ponged));
        }
    };
    per(PAIRS * TRIPS * 2, from_one_task(runtime, PAIRS * 2, start))
}

/// Per sleep.
fn timers<C: Contender>(runtime: &Runtime) -> f64 {
    const BODIES: u64 = 50_000;
    const SLEEPS: u64 = 4;
    let body = || async {
        for _ in 0..SLEEPS {
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        count();
    };
    let start = async move { (0..BODIES).for_each(|_| _ = C::spawn_async(body())) };
    per(BODIES * SLEEPS, from_one_task(runtime, BODIES, start))
}

/// Per round trip.
fn echo<C: Contender>(runtime: &Runtime) -> f64 {
    const PAIRS: u64 = 32;
    const TRIPS: u64 = 500;
    async fn talk(mut stream: TcpStream, is_client: bool) {
        stream.set_nodelay(true).unwrap();
        let mut message = [7; 64];
        for step in 0..TRIPS * 2 {
            if step.is_multiple_of(2) == is_client {
                stream.write_all(&message).await.unwrap();
            } else {
                stream.read_exact(&mut message).await.unwrap();
            }
        }
        count();
    }
    // The sockets are opened in a body, so that they belong to the runtime that bodies get.
    let pair = || async {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let client = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
        C::spawn_async(talk(client, true));
        talk(listener.accept().await.unwrap().0, false).await;
    };
    let start = async move { (0..PAIRS).for_each(|_| _ = C::spawn_async(pair())) };
    per(PAIRS * TRIPS, from_one_task(runtime, PAIRS * 2, start))
}

/// `None` if the pool cannot do the workload.
pub fn run<C: Contender>(workload: &str) -> Option<f64> {
    tracing::subscriber::set_global_default(tracing_subscriber::registry()).unwrap();
    let mut runtime = tokio::runtime::Builder::new_multi_thread();
    let runtime = &runtime.worker_threads(2).enable_all().build().unwrap();
    let polls = || runtime.block_on(async { C::spawn_async(async {}) }).then_some(());
    Some(match workload {
        "fire" => fire(runtime, 300_000, request(false), C::send),
        "fire-span" => fire(runtime, 300_000, request(true), C::send),
        "await" => call_and_await(runtime, 64, false, C::ask),
        "await-span" => call_and_await(runtime, 64, true, C::ask),
        "await-alone" => call_and_await(runtime, 1, false, C::ask),
        "timeout" => call_and_await(runtime, 64, false, C::ask_in_time),
        "keyed" if C::KEEPS_ORDER => fire(runtime, 200_000, request(false), |mailer, to, n| {
            C::send_in_order(mailer, to, n % 1000);
        }),
        "keyed" => return None,
        "wake" => polls().map(|()| wake::<C>(runtime))?,
        "timers" if C::HAS_REACTOR => timers::<C>(runtime),
        "echo" if C::HAS_REACTOR => echo::<C>(runtime),
        "echo-own" if C::HAS_REACTOR => {
            // A peer has no such pool, and runs as it does for `echo`.
            if let Ok(ours) = async_exec::lookup("bench") {
                ours.as_pool().unwrap().reconfigure(|pool| pool.own_runtime()).unwrap();
            }
            echo::<C>(runtime)
        }
        "timers" | "echo" | "echo-own" => return None,
        other => panic!("there is no workload `{other}`"),
    })
}
