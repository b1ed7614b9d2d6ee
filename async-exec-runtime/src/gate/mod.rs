//! The options that hold a call back or limit its time. They lie in the task's cell, as its `Gate`.

mod bucket;
mod key;
mod rate;
mod throttle;

use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::task::Context;
use std::time::Duration;

pub use rate::Rate;
pub use throttle::Limits;

pub(crate) use key::Key;
pub(crate) use throttle::Throttle;

use throttle::Ticket;

use crate::base::sync::{Mutex, MutexGuard};
use crate::base::timer::{Action, Sleep, Timer, TimerHandle};
use crate::task::{Gate, GateState, TaskRef};

/// What a call's options ask for.
#[derive(Default)]
pub(crate) struct Options {
    pub(crate) priority: i32,
    pub(crate) key: Option<Key>,
    pub(crate) throttle: Option<&'static Throttle>,
    pub(crate) per: Option<Key>,
    /// The test's scope that the call is made in.
    pub(crate) scope: Option<u64>,
    pub(crate) delay: Option<Duration>,
    pub(crate) timeout: Option<Duration>,
}

/// A call lines up for its key at once, which keeps call order. It asks the throttle last, so that
/// it holds no permit while it cannot run.
pub(crate) struct OptionGate {
    priority: i32,
    holds_back: bool,
    timeout: Option<Duration>,
    /// It goes with the cell, and so mostly on the thread that set it.
    timer: OnceLock<TimerHandle>,
    progress: Mutex<Progress>,
}

#[derive(Default)]
struct Progress {
    delay: Option<Box<Sleep>>,
    throttle: Option<Ticket>,
    key: KeyProgress,
}

#[derive(Default)]
enum KeyProgress {
    #[default]
    None,
    Given(Key),
    Waiting(key::Ticket),
    Held(key::Ticket),
}

impl KeyProgress {
    fn ticket(&self) -> Option<&key::Ticket> {
        match self {
            Self::Waiting(ticket) | Self::Held(ticket) => Some(ticket),
            Self::None | Self::Given(_) => None,
        }
    }
}

impl From<Options> for OptionGate {
    #[inline]
    fn from(Options { priority, key, throttle, per, scope, delay, timeout }: Options) -> Self {
        let holds_back = key.is_some() || throttle.is_some() || delay.is_some();
        let delay = delay.map(|delay| Box::new(Sleep::new(delay)));
        let progress = Progress {
            delay,
            throttle: throttle.map(|throttle| throttle.ticket(per, scope)),
            key: key.map_or(KeyProgress::None, KeyProgress::Given),
        };
        Self {
            priority,
            holds_back,
            timeout,
            timer: OnceLock::new(),
            progress: Mutex::new(progress),
        }
    }
}

impl OptionGate {
    /// The throttle may wake other tasks, so it is asked without the lock.
    fn pass(
        &self,
        mut progress: MutexGuard<'_, Progress>,
        task: &TaskRef,
        starts: bool,
    ) -> GateState {
        if let Some(delay) = &mut progress.delay {
            let waker = Arc::clone(task).waker();
            if Pin::new(&mut **delay).poll(&mut Context::from_waker(&waker)).is_pending() {
                return GateState::Closed;
            }
            progress.delay = None;
        }
        if matches!(&progress.key, KeyProgress::Waiting(ticket) if !ticket.is_first()) {
            return GateState::Closed;
        }
        let Some(Ticket(mut place)) = progress.throttle else { return GateState::Open };
        drop(progress);
        if !place.has_lined_up() {
            let gate_state = place.line_up(task, self.priority);
            self.progress.lock().throttle.iter_mut().for_each(|ticket| ticket.0 = place);
            if !starts || !matches!(gate_state, GateState::Recheck) {
                return gate_state;
            }
        }
        if place.try_start() { GateState::Open } else { GateState::Closed }
    }
}

impl Gate for OptionGate {
    fn enter(&self, task: &TaskRef, key_space: u64) -> GateState {
        let mut gate_state = GateState::Open;
        if self.holds_back {
            let key = std::mem::take(&mut self.progress.lock().key);
            let key = match key {
                KeyProgress::Given(key) => match key.join(key_space, task) {
                    (ticket, true) => KeyProgress::Held(ticket),
                    (ticket, false) => KeyProgress::Waiting(ticket),
                },
                other => other,
            };
            let mut progress = self.progress.lock();
            let must_wait = matches!(key, KeyProgress::Waiting(_)) && progress.delay.is_none();
            progress.key = key;
            gate_state =
                if must_wait { GateState::Closed } else { self.pass(progress, task, false) };
        }
        if let Some(timeout) = self.timeout {
            let target: std::sync::Weak<dyn crate::task::raw::RawTask> = Arc::downgrade(task);
            self.timer.get_or_init(|| Timer::current().after(timeout, Action::Expire(target)));
        }
        gate_state
    }

    fn try_start(&self, task: &TaskRef) -> GateState {
        self.pass(self.progress.lock(), task, true)
    }

    fn may_retry(&self) -> bool {
        let place = self.progress.lock().throttle.as_ref().map(|ticket| ticket.0);
        place.is_none_or(|place| place.try_start())
    }

    fn leave(&self) {
        if self.holds_back {
            let progress = std::mem::take(&mut *self.progress.lock());
            drop(progress);
        }
    }

    fn holders(&self) -> Vec<TaskRef> {
        let progress = self.progress.lock();
        match progress.key.ticket().and_then(key::Ticket::holder) {
            Some(holder) => vec![holder],
            None => progress.throttle.as_ref().map(Ticket::holders).unwrap_or_default(),
        }
    }

    fn predecessor(&self) -> Option<TaskRef> {
        self.progress.lock().throttle.as_ref()?.predecessor()
    }

    fn holds_up_others(&self) -> bool {
        let progress = self.progress.lock();
        progress.key.ticket().is_some_and(key::Ticket::holds_up_others)
            || progress.throttle.as_ref().is_some_and(Ticket::holds_up_others)
    }

    fn delay_left(&self) -> Option<Duration> {
        let progress = self.progress.lock();
        match &progress.delay {
            Some(delay) => delay.remaining(),
            None => progress.throttle.as_ref()?.wait_left(),
        }
    }

    fn priority(&self) -> i32 {
        self.priority
    }

    fn timeout(&self) -> Option<Duration> {
        self.timeout
    }
}
