//! Services on axum and actix-web. Every server is started by its test, on a loopback port.

#[path = "../support/mod.rs"]
mod support;

mod on_actix;
mod on_axum;

use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpListener};
use std::time::Duration;

use async_exec::prelude::*;
use async_exec::{Guard, PoolBuilder, RejectionPolicy};

const MOMENT: Duration = Duration::from_millis(1);

/// Runs `test` in a process whose only executor is this pool, and fails if it hangs. Gives the
/// process's standard error.
fn on_pool(pool: PoolBuilder, test: fn(&ThreadPool, Guard)) -> Option<String> {
    support::in_own_process(|| {
        let pool = pool.build().unwrap();
        async_exec::register("pool", pool.clone()).unwrap();
        let guard = async_exec::start().unwrap();
        let (done, result) = std::sync::mpsc::channel();
        std::thread::spawn(move || {
            test(&pool, guard);
            done.send(())
        });
        support::next(&result);
    })
}

/// One task fills it.
fn caller_runs() -> PoolBuilder {
    ThreadPool::single().queue_capacity(0).rejection_policy(RejectionPolicy::CallerRuns)
}

/// `Block` lets only `max_in_flight` async calls wait, so that allows for every client's.
fn small() -> PoolBuilder {
    ThreadPool::fixed(2).queue_capacity(2).max_in_flight(64)
}

fn listen() -> (TcpListener, SocketAddr) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    (listener, address)
}

fn client() -> reqwest::blocking::Client {
    reqwest::blocking::Client::builder().no_proxy().timeout(support::PATIENCE).build().unwrap()
}

fn get(client: &reqwest::blocking::Client, server: SocketAddr, path: &str) -> String {
    let response = client.get(format!("http://{server}{path}")).send().unwrap();
    response.error_for_status().unwrap().text().unwrap()
}

/// A server that answers `pong`. It needs no runtime, so it goes on whichever thread is blocked.
fn mock() -> SocketAddr {
    let (listener, address) = listen();
    std::thread::spawn(move || {
        for stream in listener.incoming() {
            let mut stream = stream.unwrap();
            BufReader::new(&stream).lines().find(|line| line.as_ref().unwrap().is_empty());
            let response = "HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: 4\r\n\r\npong";
            stream.write_all(response.as_bytes()).unwrap();
        }
    });
    address
}

#[derive(Clone)]
struct Shop;

impl Shop {
    #[async_exec]
    fn render(&self, order: &str) -> JoinHandle<String> {
        std::thread::sleep(MOMENT);
        format!("order {order}")
    }

    #[async_exec]
    async fn price(&self, order: &str) -> JoinHandle<usize> {
        tokio::time::sleep(MOMENT).await;
        let len = order.len();
        tokio::spawn(async move { len }).await.unwrap()
    }

    #[async_exec]
    fn audit(&self) {}

    /// Gives its thread's name too.
    #[async_exec]
    fn run(&self, body: impl FnOnce() -> String + Send + 'static) -> JoinHandle<(String, String)> {
        (body(), support::thread_name())
    }

    /// What the handler of `/awaited/{order}` does.
    async fn awaited(&self, order: &str) -> String {
        self.audit();
        let (page, price) = (self.render(order), self.price(order));
        format!("{}: {}", page.await.unwrap(), price.await.unwrap())
    }

    /// What the handler of `/joined/{order}` does.
    async fn joined(&self, order: &str) -> String {
        // After a timer, this is the thread that was driving the timers.
        tokio::time::sleep(MOMENT).await;
        self.audit();
        let (page, price) = (self.render(order), self.price(order));
        format!("{}: {}", page.join().unwrap(), price.join().unwrap())
    }

    /// Answers with what a body gives on the handler's own thread, or with its failure.
    async fn run_here(&self, body: impl FnOnce() -> String + Send + 'static) -> String {
        let caller = support::thread_name();
        match self.run(body).await {
            Ok((answer, thread)) if thread == caller => answer,
            Ok((_, thread)) => format!("it ran on {thread}"),
            Err(error) => error.to_string(),
        }
    }
}

/// Every request gets its own answer, and every call is counted once.
fn assert_serves_load(server: SocketAddr, route: &str, pool: &ThreadPool) {
    const CLIENTS: u64 = 8;
    const REQUESTS: u64 = 50;
    let before = pool.stats().submitted;
    std::thread::scope(|scope| {
        for first in (0..CLIENTS).map(|client| client * REQUESTS) {
            scope.spawn(move || {
                let client = client();
                for order in (first..first + REQUESTS).map(|order| order.to_string()) {
                    let answer = get(&client, server, &format!("/{route}/{order}"));
                    assert_eq!(answer, format!("order {order}: {}", order.len()));
                }
            });
        }
    });
    assert!(pool.await_idle(support::PATIENCE));
    let stats = pool.stats();
    assert_eq!(stats.submitted - before, CLIENTS * REQUESTS * 3, "{stats:?}");
    assert_eq!(stats.submitted, stats.completed, "{stats:?}");
}

/// Holds the threads of a `small` pool until the load has overflowed it, under each policy that waits.
fn assert_serves_overload(server: SocketAddr, pool: &ThreadPool) {
    for policy in [RejectionPolicy::CallerRuns, RejectionPolicy::Block(support::PATIENCE)] {
        pool.reconfigure(|pool| pool.rejection_policy(policy)).unwrap();
        for route in ["awaited", "joined"] {
            let (gate, before) = (support::occupy(pool, 2), pool.stats().overflowed);
            std::thread::scope(|scope| {
                scope.spawn(|| assert_serves_load(server, route, pool));
                support::eventually("it overflows", || pool.stats().overflowed > before);
                gate.open();
            });
        }
    }
}

fn with_reqwest() -> String {
    get(&client(), mock(), "/")
}

async fn ping() -> String {
    let client = reqwest::Client::builder().no_proxy().build().unwrap();
    tokio::time::sleep(MOMENT).await;
    client.get(format!("http://{}/", mock())).send().await.unwrap().text().await.unwrap()
}

fn with_tokios_block_on() -> String {
    tokio::runtime::Handle::current().block_on(ping())
}

fn with_our_block_on() -> String {
    async_exec::block_on(ping())
}
