//! Durations that are computed.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::{Duration, Instant};

use async_exec::prelude::*;
use async_exec::{ErrorKind, scheduled};

use crate::report;
use crate::support::*;

const fn ms(n: u64) -> Duration {
    Duration::from_millis(n)
}

#[derive(Clone)]
struct Client {
    patience: Duration,
}

impl Client {
    #[async_exec(delay = wait, timeout = self.patience)]
    async fn fetch(&self, wait: Duration, hangs: bool) -> JoinHandle<Instant> {
        if hangs {
            std::future::pending::<()>().await;
        }
        Instant::now()
    }
}

#[test]
fn they_may_use_self_and_the_arguments() {
    let called = Instant::now();
    assert!(value(Client { patience: Duration::MAX }.fetch(ms(20), false)) >= called + ms(20));
    assert_says(failure(Client { patience: ms(3) }.fetch(ms(0), true)), &["timed out", "3ms"]);
}

#[test]
fn a_bad_one_rejects_that_call_with_its_cure() {
    #[async_exec(retry(attempts = 2, delay = ms(first), max_delay = ms(most), timeout = ms(each)))]
    async fn retried(first: u64, most: u64, each: u64) -> JoinHandle<Result<(), ()>> {
        Ok(())
    }
    #[async_exec(timeout = ms(limit))]
    fn unwatched(limit: u64) {}

    let zero = failure(Client { patience: ms(0) }.fetch(ms(0), false));
    assert_eq!(zero.kind(), ErrorKind::Rejected);
    assert_says(zero, &["fetch", "`timeout` is zero"]);
    assert_says(
        failure(Client { patience: ms(5) }.fetch(ms(5), false)),
        &["longer than its `delay` of 5ms"],
    );
    assert_says(failure(retried(2, 1, 1)), &["`max_delay`", "1ms", "2ms"]);
    assert_says(failure(retried(1, 1, 0)), &["`timeout` of its `retry` is zero"]);
    assert_eq!(value(retried(1, 1, 1)), Ok(()));
    unwatched(0);
    assert_eq!(report("unwatched").0, ErrorKind::Rejected);
}

static PERIOD: AtomicU64 = AtomicU64::new(3_600_000);

#[scheduled(fixed_delay = ms(PERIOD.load(SeqCst)), initial_delay = ms(PERIOD.load(SeqCst)))]
fn job() -> Result<(), &'static str> {
    Err("out of paper")
}

#[test]
fn a_schedule_computes_its_own_at_start_and_fails_under_its_name() {
    in_own_process(|| {
        PERIOD.store(0, SeqCst);
        assert_says(
            async_exec::start().unwrap_err(),
            &["`attribute::durations::job`", "`fixed_delay` is zero"],
        );
        PERIOD.store(1, SeqCst);
        let _guard = async_exec::start().unwrap();
        assert_says(
            &crate::REPORTS.await_len(2)[1].1,
            &["`attribute::durations::job` (", "out of paper"],
        );
    });
}
