//! RabbitMQ cannot store the wait before a retry.

use std::sync::LazyLock;

use async_exec::async_exec;
use async_exec::durable::delivery;

use crate::server::{alone, broker, start, work_on};
use crate::support::{Log, value};

static SEEN: LazyLock<Log<u32>> = LazyLock::new(Log::default);

#[async_exec(durable = "drain-retry", retry(attempts = 2, delay = "1h"))]
fn retried() -> Result<(), &'static str> {
    SEEN.push(delivery().unwrap().attempt());
    Err("busy")
}

#[test]
#[ignore = "needs RabbitMQ"]
fn a_call_that_waits_to_retry_goes_back_with_its_count() {
    alone(|| {
        let (guard, reports) = start(broker());
        work_on("drain-retry");
        value(retried());
        SEEN.await_len(1);
        assert!(guard.shutdown().is_clean());
        let _guard = async_exec::start().unwrap();
        work_on("drain-retry");
        reports.await_len(1);
        assert_eq!(SEEN.entries(), [1, 2]);
    });
}
