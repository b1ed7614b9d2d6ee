//! Distributions of durations.

use std::fmt;
use std::sync::Mutex;
use std::time::Duration;

use hdrhistogram::Histogram;

use crate::base::sync::lock;

/// How long tasks have taken since the process started, to within 1%.
///
/// Each thread times every call of a function, up to a burst of 1,024 and then 4,000 a second.
/// Beyond that it times one in 256 and counts it 256 times, so the figures become estimates.
#[derive(Clone, Default)]
pub struct Timings {
    /// In nanoseconds. `None` until needed, because it takes kilobytes.
    histogram: Option<Histogram<u64>>,
    total: Duration,
}

impl Timings {
    /// How many durations there are.
    pub fn count(&self) -> u64 {
        self.histogram.as_ref().map_or(0, Histogram::len)
    }

    /// How many of them are at most `d`.
    pub fn count_within(&self, d: Duration) -> u64 {
        self.histogram.as_ref().map_or(0, |histogram| histogram.count_between(0, nanos(d)))
    }

    /// Each distinct duration, with how many there are of it.
    #[doc(hidden)]
    pub fn recorded(&self) -> impl Iterator<Item = (Duration, u64)> {
        self.histogram.iter().flat_map(|histogram| {
            histogram.iter_recorded().map(|each| {
                let nanos = histogram.median_equivalent(each.value_iterated_to());
                (Duration::from_nanos(nanos), each.count_at_value())
            })
        })
    }

    /// Their sum.
    pub fn total(&self) -> Duration {
        self.total
    }

    /// Their mean, or zero if there is none.
    pub fn mean(&self) -> Duration {
        self.total.div_f64(self.count().max(1) as f64)
    }

    /// The duration that `percent` of them are within, or zero if there is none. 100 gives the
    /// longest.
    pub fn percentile(&self, percent: f64) -> Duration {
        let at = |histogram: &Histogram<u64>| histogram.value_at_percentile(percent.max(0.0));
        Duration::from_nanos(self.histogram.as_ref().map_or(0, at))
    }
}

impl fmt::Debug for Timings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Timings")
            .field("count", &self.count())
            .field("p50", &self.percentile(50.0))
            .field("p99", &self.percentile(99.0))
            .finish()
    }
}

fn nanos(d: Duration) -> u64 {
    u64::try_from(d.as_nanos()).unwrap_or(u64::MAX)
}

#[derive(Default)]
pub(crate) struct Recorder(Mutex<Timings>);

impl Recorder {
    pub(super) fn record(&self, d: Duration, weight: u32) {
        let mut timings = lock(&self.0);
        timings.total = timings.total.saturating_add(d.saturating_mul(weight));
        let new = || Histogram::new(2).expect("two digits are allowed");
        let histogram = timings.histogram.get_or_insert_with(new);
        // It grows to fit any duration under a century.
        let _ = histogram.record_n(nanos(d), weight.into());
    }

    /// The count and the sum, without a copy of the histogram.
    pub(crate) fn totals(&self) -> (u64, Duration) {
        let timings = lock(&self.0);
        (timings.count(), timings.total)
    }

    pub(crate) fn read(&self) -> Timings {
        lock(&self.0).clone()
    }
}
