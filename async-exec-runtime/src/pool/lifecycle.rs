//! Where a pool is in its life, and whether it is paused.

use std::task::Waker;

use crate::executor::PoolState;

pub(super) struct Lifecycle {
    phase: PoolState,
    is_paused: bool,
    /// The guard's drain has begun, or has shut the pool down.
    is_draining: bool,
    is_terminating: bool,
    /// Threads in `await_idle`.
    idle_waiters: usize,
    /// Workers that would run the task they join, but for the pause.
    paused_joiners: Vec<Waker>,
}

impl Lifecycle {
    pub(super) fn new() -> Self {
        let (is_paused, is_draining, is_terminating, idle_waiters, paused_joiners) =
            Default::default();
        Self {
            phase: PoolState::Running,
            is_paused,
            is_draining,
            is_terminating,
            idle_waiters,
            paused_joiners,
        }
    }

    pub(super) fn phase(&self) -> PoolState {
        self.phase
    }

    pub(super) fn is_running(&self) -> bool {
        self.phase == PoolState::Running
    }

    pub(super) fn is_stopping(&self) -> bool {
        self.phase == PoolState::Stopping
    }

    pub(super) fn is_paused(&self) -> bool {
        self.is_paused
    }

    pub(super) fn is_draining(&self) -> bool {
        self.is_draining
    }

    /// Whether its last task and thread have gone.
    pub(super) fn is_terminating(&self) -> bool {
        self.is_terminating
    }

    pub(super) fn is_awaited(&self) -> bool {
        self.idle_waiters > 0
    }

    pub(super) fn add_idle_waiters(&mut self, n: isize) {
        self.idle_waiters = self.idle_waiters.wrapping_add_signed(n);
    }

    pub(super) fn pause(&mut self) {
        self.is_paused = self.is_running();
    }

    /// If it was paused, gives the joiners to wake.
    pub(super) fn resume(&mut self) -> Option<Vec<Waker>> {
        std::mem::take(&mut self.is_paused).then(|| std::mem::take(&mut self.paused_joiners))
    }

    pub(super) fn wake_on_resume(&mut self, joiner: &Waker) {
        if self.paused_joiners.iter().all(|other| other.data() != joiner.data()) {
            self.paused_joiners.push(joiner.clone());
        }
    }

    pub(super) fn begin_drain(&mut self) {
        self.is_draining = true;
    }

    /// A pool only ever moves on to a later phase.
    pub(super) fn advance_to(&mut self, phase: PoolState) {
        if (self.phase as u8) < phase as u8 {
            self.phase = phase;
        }
    }

    pub(super) fn begin_termination(&mut self) {
        self.is_terminating = true;
    }
}
