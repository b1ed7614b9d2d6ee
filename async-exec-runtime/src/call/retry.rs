//! The option `retry`.

use std::time::Duration;

use futures::future::BoxFuture;

use super::body::{Intermittent, Polled};
use super::bounds::Retried;
use crate::base::timer::Sleep;
use crate::task::current;

/// How often a body runs, and how long it waits in between.
#[derive(Clone, Copy, Debug)]
pub struct Retry {
    /// In all, the first included.
    pub attempts: u32,
    /// Before the second attempt.
    pub delay: Duration,
    /// What each later wait is multiplied by.
    pub multiplier: f64,
    /// No wait is longer.
    pub max_delay: Duration,
}

impl Retry {
    /// The wait after this many attempts have failed. Jitter adds up to a quarter, so that calls
    /// that failed together do not return together, and takes it off where `max_delay` is reached.
    pub fn wait_after(&self, failures: u32) -> Duration {
        let exponent = i32::try_from(failures.saturating_sub(1)).unwrap_or(i32::MAX);
        let growth = self.multiplier.powi(exponent).min(f64::MAX);
        let cap = self.max_delay.as_secs_f64();
        let floor =
            (self.delay.as_secs_f64() * growth).min(cap / 1.25).max(self.delay.as_secs_f64());
        let seconds = floor * (1.0 + fastrand::f64() / 4.0);
        Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX).min(self.max_delay)
    }

    /// `attempt` clones the arguments, and gives the body that uses them up.
    pub fn blocking<V: Retried + 'static, A: FnOnce() -> V + Send + 'static>(
        self,
        mut attempt: impl FnMut() -> A + Send + 'static,
        when: impl Fn(&V::Error) -> bool + Send + 'static,
    ) -> Intermittent<BoxFuture<'static, V>> {
        Intermittent(Box::pin(self.run(
            move || {
                let body = attempt();
                async { body() }
            },
            when,
        )))
    }

    /// As `blocking`, for an async body.
    pub fn polled<V: Retried + 'static, A: Future<Output = V> + Send + 'static>(
        self,
        attempt: impl FnMut() -> A + Send + 'static,
        when: impl Fn(&V::Error) -> bool + Send + 'static,
    ) -> Polled<BoxFuture<'static, V>> {
        Polled(Box::pin(self.run(attempt, when)))
    }

    async fn run<V: Retried, A: Future<Output = V>>(
        self,
        mut attempt: impl FnMut() -> A,
        when: impl Fn(&V::Error) -> bool,
    ) -> V {
        for failures in 1..self.attempts {
            // In a block, so that a value that is not `Send` is gone before the wait.
            {
                let value = attempt().await;
                if !value.error().is_some_and(&when) || current::is_cancelled() {
                    return value;
                }
            }
            let mut sleep = Sleep::new(self.wait_after(failures));
            std::future::poll_fn(|cx| {
                let slept = std::pin::Pin::new(&mut sleep).poll(cx);
                if slept.is_pending() {
                    current::mark_waiting(&sleep);
                }
                slept
            })
            .await;
        }
        attempt().await
    }
}
