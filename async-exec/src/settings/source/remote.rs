//! What the config centres share: an HTTP client, and backing off.

use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBackoff, ExponentialBuilder};
use serde_json::Value;
use ureq::http::Response;
use ureq::tls::TlsConfig;
use ureq::{Agent, Body};

use super::interface::Failure;
use crate::settings::syntax::{self, MAX_BYTES};

pub(super) const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);

/// Credentials go to the server that was named and to no other, so no proxy and no redirect.
pub(super) fn agent(timeout: Duration, tls: TlsConfig) -> Agent {
    let config = Agent::config_builder().proxy(None).max_redirects(0).http_status_as_error(false);
    let config = config.tls_config(tls);
    config.timeout_connect(Some(REQUEST_TIMEOUT)).timeout_global(Some(timeout)).build().into()
}

pub(super) fn unreachable(cause: impl std::fmt::Display) -> Failure {
    format!("the server cannot be reached: {cause}").into()
}

pub(super) fn json(mut response: Response<Body>) -> Result<Value, Failure> {
    // Escaping makes text longer than the file that it stands for.
    const MOST: usize = 3 * MAX_BYTES;
    let bytes = match response.body_mut().with_config().limit(MOST as u64).read_to_vec() {
        Err(ureq::Error::BodyExceedsLimit(_)) => return Err(syntax::too_large().into()),
        read => read.map_err(unreachable)?,
    };
    serde_json::from_slice(&bytes).map_err(|_| "the answer is not JSON. Check the address".into())
}

/// From half a second to 15, each with up to as much again by chance.
#[derive(Default)]
pub(super) struct BackOff(Option<ExponentialBackoff>);

impl BackOff {
    pub(super) fn reset(&mut self) {
        self.0 = None;
    }

    pub(super) fn sleep(&mut self) {
        std::thread::sleep(self.next_delay());
    }

    fn next_delay(&mut self) -> Duration {
        const LONGEST: Duration = Duration::from_secs(15);
        let policy = ExponentialBuilder::new().with_jitter().without_max_times();
        let policy = policy.with_min_delay(Duration::from_millis(500)).with_max_delay(LONGEST);
        self.0.get_or_insert_with(|| policy.build()).next().unwrap_or(LONGEST)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn delays_double_up_to_a_bound_and_start_afresh() {
        let mut back_off = BackOff::default();
        for _ in 0..2 {
            for least in [0.5, 1.0, 2.0, 4.0, 8.0, 15.0, 15.0] {
                let delay = back_off.next_delay().as_secs_f64();
                assert!((least..=2.0 * least).contains(&delay), "{delay} after {least}");
            }
            back_off.reset();
        }
    }
}
