//! A body that outlasts the broker's `consumer_timeout`.

use std::sync::LazyLock;

use async_exec::async_exec;
use async_exec::durable::{Broker, delivery};

use crate::proxy::Version43;
use crate::server::{Override, alone, await_dead, broker, start, work_on};
use crate::support::{Log, Reports, assert_says, value};

static ATTEMPTS: LazyLock<Log<u32>> = LazyLock::new(Log::default);

async fn never_end() {
    ATTEMPTS.push(delivery().unwrap().attempt());
    std::future::pending().await
}

#[track_caller]
fn assert_dead_after_five_attempts(name: &str, reports: &Reports) {
    assert_says(&reports.await_len(1)[0].1, &["5 attempts", "consumer_timeout"]);
    assert_eq!(await_dead(name, 1)[0].attempts(), 5);
    assert_eq!(ATTEMPTS.entries(), [1, 2, 3, 4, 5]);
    async_exec::set_shutdown_timeout(std::time::Duration::ZERO);
}

#[async_exec(durable = "timeout-closed")]
async fn closed() {
    never_end().await;
}

#[test]
#[ignore = "needs RabbitMQ"]
fn it_is_counted_and_ends_dead_where_the_broker_closes_the_channel() {
    alone(|| {
        let _short =
            Override::settings(&[("consumer_timeout", 2500), ("channel_tick_interval", 100)]);
        let (_guard, reports) = start(broker());
        value(closed());
        work_on("timeout-closed");
        assert_dead_after_five_attempts("timeout-closed", &reports);
    });
}

#[async_exec(durable = "timeout-cancelled")]
async fn cancelled() {
    never_end().await;
}

#[test]
#[ignore = "needs RabbitMQ"]
fn it_is_counted_and_ends_dead_where_the_broker_only_cancels_the_consumer() {
    alone(|| {
        let proxy = Version43::start();
        let (_guard, reports) = start(Broker::new(proxy.url()));
        value(cancelled());
        work_on("timeout-cancelled");
        for attempt in 1..=5 {
            assert_eq!(ATTEMPTS.await_len(attempt).pop(), Some(attempt as u32));
            proxy.time_out_last_delivery();
        }
        assert_dead_after_five_attempts("timeout-cancelled", &reports);
        assert_eq!(proxy.cancelled_consumers(), 2);
        assert_eq!(proxy.cancelled_channels_still_open(), 0);
    });
}
