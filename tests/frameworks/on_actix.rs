//! actix-web, which gives each of its threads a current-thread runtime, and ends those with the server.

use std::sync::mpsc;

use actix_web::dev::ServerHandle;
use actix_web::{App, HttpServer, rt, web};
use async_exec::{ErrorKind, ShutdownReport};

use crate::support::*;
use crate::*;

/// What has happened to the server's runtimes and to the bodies that they called.
static EVENTS: std::sync::LazyLock<Log<&str>> = std::sync::LazyLock::new(Log::default);

struct Server {
    address: SocketAddr,
    handle: ServerHandle,
}

impl Server {
    fn start(workers: usize) -> Self {
        let ((listener, address), (started, handle)) = (listen(), mpsc::channel());
        std::thread::spawn(move || {
            rt::System::new().block_on(async {
                let server = HttpServer::new(|| App::new().configure(routes));
                let server = server.workers(workers).disable_signals().listen(listener)?.run();
                started.send(server.handle()).unwrap();
                server.await
            })
        });
        Self { address, handle: next(&handle) }
    }

    fn get(&self, path: &str) -> String {
        get(&client(), self.address, path)
    }
}

fn routes(app: &mut web::ServiceConfig) {
    async fn awaited(order: web::Path<String>) -> String {
        Shop.awaited(&order).await
    }
    async fn joined(order: web::Path<String>) -> String {
        Shop.joined(&order).await
    }
    async fn on_worker() -> String {
        Shop.run(with_reqwest).await.unwrap().0
    }
    async fn order() -> &'static str {
        send_receipt();
        notify_warehouse();
        let runtime = tokio::runtime::Handle::current();
        std::thread::spawn(move || {
            // A runtime drops its tasks before it stops its timers, so only a timer shows the end.
            let sleep = || runtime.block_on(async { tokio::time::sleep(Duration::MAX).await });
            std::panic::catch_unwind(std::panic::AssertUnwindSafe(sleep)).unwrap_err();
            EVENTS.push("runtime ended");
        });
        "accepted"
    }

    app.route("/awaited/{order}", web::get().to(awaited))
        .route("/joined/{order}", web::get().to(joined))
        .route("/on-worker", web::get().to(on_worker))
        .route("/order", web::get().to(order))
        .route("/reqwest", web::get().to(|| Shop.run_here(with_reqwest)))
        .route("/tokio", web::get().to(|| Shop.run_here(with_tokios_block_on)))
        .route("/ours", web::get().to(|| Shop.run_here(with_our_block_on)));
}

#[async_exec]
fn send_receipt() {
    assert_eq!(with_tokios_block_on(), "pong");
    EVENTS.push("receipt");
}

#[async_exec(detach)]
async fn notify_warehouse() {
    assert_eq!(ping().await, "pong");
    EVENTS.push("warehouse");
}

#[test]
fn handlers_await_and_join_on_a_pool_that_overflows() {
    on_pool(small(), |pool, guard| {
        let server = Server::start(2);
        assert_serves_overload(server.address, pool);
        assert_eq!(server.get("/on-worker"), "pong");
        assert!(guard.shutdown().is_clean());
    });
}

/// The bodies of one order start only in the drain, after the server has stopped.
fn stop_server_first(pool: &ThreadPool, guard: Guard) -> (ShutdownReport, Vec<ErrorKind>) {
    let (server, reports) = (Server::start(1), Reports::default());
    async_exec::set_error_handler(reports.handler());
    pool.pause();
    assert_eq!(server.get("/order"), "accepted");
    futures::executor::block_on(server.handle.stop(false));
    assert_eq!(EVENTS.await_len(1), ["runtime ended"]);
    (guard.shutdown(), reports.kinds())
}

#[test]
fn the_report_names_a_body_that_was_lost_with_the_servers_runtime() {
    on_pool(ThreadPool::single(), |pool, guard| {
        let (report, failures) = stop_server_first(pool, guard);
        assert!(!report.is_clean());
        assert_says(&report, &["send_receipt", "runtime ended", "own_runtime"]);
        assert_eq!(failures, [ErrorKind::Panicked]);
        // An async body never depends on a current-thread runtime.
        assert_eq!(EVENTS.entries(), ["runtime ended", "warehouse"]);
    });
}

#[test]
fn with_its_own_runtime_a_pool_outlives_the_server() {
    on_pool(ThreadPool::single().own_runtime(), |pool, guard| {
        let (report, failures) = stop_server_first(pool, guard);
        assert!(report.is_clean(), "{report}");
        assert_eq!(failures, []);
        assert_eq!(EVENTS.entries(), ["runtime ended", "receipt", "warehouse"]);
    });
}

#[test]
fn a_body_that_a_handler_runs_can_use_our_block_on_with_any_runtime() {
    let stderr = on_pool(caller_runs(), |pool, guard| {
        let (server, gate) = (Server::start(1), occupy(pool, 1));
        assert_eq!(server.get("/ours"), "pong");
        pool.reconfigure(|pool| pool.own_runtime()).unwrap();
        assert_eq!(server.get("/ours"), "pong");
        let given = tokio::runtime::Runtime::new().unwrap();
        pool.reconfigure(|pool| pool.runtime(given.handle().clone())).unwrap();
        assert_eq!(server.get("/ours"), "pong");
        gate.open();
        assert!(guard.shutdown().is_clean());
    });
    stderr.inspect(|text| assert_eq!(text, ""));
}

/// tokio lets no thread leave a current-thread runtime. `reqwest` checks that in a debug build.
#[test]
fn a_body_that_a_handler_runs_fails_and_does_not_hang_where_tokio_forbids_blocking() {
    on_pool(caller_runs(), |pool, guard| {
        let (server, gate) = (Server::start(1), occupy(pool, 1));
        assert_says(server.get("/tokio"), &["panicked", "Cannot start a runtime from within"]);
        let with_reqwest = if cfg!(debug_assertions) { "Cannot drop a runtime" } else { "pong" };
        assert_says(server.get("/reqwest"), &[with_reqwest]);
        assert_eq!(server.get("/ours"), "pong");
        gate.open();
        assert!(guard.shutdown().is_clean());
    });
}
