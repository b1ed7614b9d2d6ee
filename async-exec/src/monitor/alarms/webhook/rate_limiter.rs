//! The rate limit of each URL, across sinks and across changes of the settings.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use async_exec_runtime::integration::lock;

/// At most this many requests within this time.
pub(super) type Rate = (usize, Duration);

/// No rate looks further back.
const LONGEST_WINDOW: Duration = Duration::from_secs(60);

/// When each recent request ended. The service cannot have seen it any later than that.
type Sent = VecDeque<Instant>;

static BY_URL: Mutex<BTreeMap<String, Arc<Mutex<Sent>>>> = Mutex::new(BTreeMap::new());

/// Waits until the rates allow a request to `url`, and then makes it.
pub(super) fn send_when_allowed<T>(url: &str, rates: &[Rate], send: impl FnOnce() -> T) -> T {
    let sent = Arc::clone(lock(&BY_URL).entry(url.into()).or_default());
    let mut sent = lock(&sent);
    sent.retain(|at| at.elapsed() < LONGEST_WINDOW);
    std::thread::sleep(wait(&sent, rates, Instant::now()));
    let answer = send();
    sent.push_back(Instant::now());
    answer
}

fn wait(sent: &Sent, rates: &[Rate], now: Instant) -> Duration {
    let wait_for = |&(most, within): &Rate| {
        Some(within.saturating_sub(now - sent[sent.len().checked_sub(most)?]))
    };
    rates.iter().filter_map(wait_for).max().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::super::vendor::Vendor;
    use super::*;

    /// The second at which each of `count` eager requests is let through.
    fn seconds(vendor: Vendor, count: usize) -> Vec<u64> {
        let (start, mut sent) = (Instant::now(), Sent::new());
        for _ in 0..count {
            let now = sent.back().copied().unwrap_or(start);
            sent.push_back(now + wait(&sent, vendor.rates(), now));
        }
        sent.into_iter().map(|at| (at - start).as_secs()).collect()
    }

    #[test]
    fn each_vendor_gets_no_more_than_it_allows() {
        assert_eq!(seconds(Vendor::Slack, 3), [0, 1, 2]);
        assert_eq!(seconds(Vendor::DingTalk, 21)[19..], [0, 60]);
        assert_eq!(seconds(Vendor::WeCom, 41)[39..], [60, 120]);
        let lark = seconds(Vendor::Lark, 101);
        assert_eq!([lark[4], lark[5], lark[99], lark[100]], [0, 1, 19, 60]);
    }
}
