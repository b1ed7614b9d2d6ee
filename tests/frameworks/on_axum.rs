//! axum, whose handlers share a multi-thread runtime.

use axum::extract::{Path, State};
use axum::{Router, routing};
use tokio::runtime::{Builder, Runtime};

use crate::support::*;
use crate::*;

fn serve(threads: usize) -> (Runtime, SocketAddr) {
    async fn awaited(shop: State<Shop>, order: Path<String>) -> String {
        shop.awaited(&order).await
    }
    async fn joined(shop: State<Shop>, order: Path<String>) -> String {
        shop.joined(&order).await
    }

    let app = Router::new()
        .route("/awaited/{order}", routing::get(awaited))
        .route("/joined/{order}", routing::get(joined))
        .route("/reqwest", routing::get(|| Shop.run_here(with_reqwest)))
        .route("/tokio", routing::get(|| Shop.run_here(with_tokios_block_on)))
        .route("/ours", routing::get(|| Shop.run_here(with_our_block_on)))
        .with_state(Shop);
    let runtime = Builder::new_multi_thread().worker_threads(threads).enable_all().build().unwrap();
    let (listener, address) = listen();
    listener.set_nonblocking(true).unwrap();
    runtime.spawn(async { axum::serve(tokio::net::TcpListener::from_std(listener)?, app).await });
    (runtime, address)
}

#[test]
fn handlers_await_and_join_under_load() {
    on_pool(ThreadPool::fixed(2), |pool, guard| {
        for threads in [1, 4] {
            let (_runtime, server) = serve(threads);
            assert_serves_load(server, "awaited", pool);
            assert_serves_load(server, "joined", pool);
        }
        assert!(guard.shutdown().is_clean());
    });
}

#[test]
fn a_full_pool_slows_handlers_and_loses_nothing() {
    on_pool(small(), |pool, guard| {
        let (_runtime, server) = serve(2);
        assert_serves_overload(server, pool);
        assert!(guard.shutdown().is_clean());
    });
}

#[test]
fn a_body_that_a_handler_runs_can_block_in_any_way() {
    let stderr = on_pool(caller_runs(), |pool, guard| {
        let ((_runtime, server), gate) = (serve(1), occupy(pool, 1));
        for path in ["/reqwest", "/tokio", "/ours"] {
            assert_eq!(get(&client(), server, path), "pong", "{path}");
        }
        assert_eq!(pool.stats().overflowed, 3);
        gate.open();
        assert!(guard.shutdown().is_clean());
    });
    stderr.inspect(|text| assert_eq!(text, ""));
}
