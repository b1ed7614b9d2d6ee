//! Which of a subscription's deliveries still use up its prefetch count.
//!
//! A call is stalled while it only waits for the broker to confirm its copy in another queue. It
//! cannot be acknowledged until then, which in a memory or disk alarm may be long. Stalled calls
//! would fill the prefetch count and stop all work, so a subscription that has some is replaced.

use std::sync::Arc;

use tokio::sync::Notify;

use crate::durable::session::{Counter, CounterGuard};

/// The deliveries of one subscription.
#[derive(Default)]
pub struct Prefetched {
    unacked: Counter,
    stalled: Counter,
    pub on_stall: Notify,
}

/// One of those deliveries. It must be dropped before the acknowledgement is sent.
pub struct Slot {
    prefetched: Arc<Prefetched>,
    _unacked: CounterGuard,
    state: State,
}

enum State {
    Active { _count: CounterGuard },
    Stalled { _count: CounterGuard, _memory: CounterGuard },
}

impl Prefetched {
    /// `active` counts the delivery until it stalls or ends.
    pub fn add(self: &Arc<Self>, active: &Counter) -> Slot {
        let state = State::Active { _count: active.add(1) };
        Slot { prefetched: Arc::clone(self), _unacked: self.unacked.add(1), state }
    }

    /// Only a full subscription is replaced. No delivery can be on its way to that one, and the
    /// broker would count any that was as redelivered.
    pub fn needs_replacing(&self, prefetch_count: u16) -> bool {
        !self.stalled.is_zero() && self.unacked.sum() >= usize::from(prefetch_count)
    }
}

impl Slot {
    pub fn stall(&mut self, memory: CounterGuard) {
        self.state = State::Stalled { _count: self.prefetched.stalled.add(1), _memory: memory };
        self.prefetched.on_stall.notify_one();
    }
}
