//! The options that hold a call back or limit its time. They lie in the task's cell, as its `Gate`.

mod key;
mod limit;

use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, ready};
use std::time::Duration;

pub use limit::Limit;

pub(crate) use key::Key;

use crate::base::sync::Mutex;
use crate::base::timer::{Action, Sleep, Timer, TimerHandle};
use crate::task::{Gate, TaskRef};

/// What a call's options ask for.
#[derive(Default)]
pub(crate) struct Options {
    pub(crate) priority: i32,
    pub(crate) key: Option<Key>,
    pub(crate) limit: Option<&'static Limit>,
    pub(crate) delay: Option<Duration>,
    pub(crate) timeout: Option<Duration>,
}

/// A call lines up for its key at once, which keeps call order. It asks for a permit last, so that
/// it holds none while it cannot run.
pub(crate) struct OptionGate {
    priority: i32,
    holds_back: bool,
    limit: Option<&'static Limit>,
    timeout: Option<Duration>,
    /// It goes with the cell, and so mostly on the thread that set it.
    timer: OnceLock<TimerHandle>,
    progress: Mutex<Progress>,
}

#[derive(Default)]
struct Progress {
    delay: Option<Box<Sleep>>,
    permit: Option<limit::Ticket>,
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
    fn from(Options { priority, key, limit, delay, timeout }: Options) -> Self {
        let holds_back = key.is_some() || limit.is_some() || delay.is_some();
        let delay = delay.map(|delay| Box::new(Sleep::new(delay)));
        let progress = Progress {
            delay,
            permit: None,
            key: key.map_or(KeyProgress::None, KeyProgress::Given),
        };
        Self {
            priority,
            holds_back,
            limit,
            timeout,
            timer: OnceLock::new(),
            progress: Mutex::new(progress),
        }
    }
}

impl OptionGate {
    fn poll(&self, progress: &mut Progress, task: &TaskRef) -> Poll<()> {
        if let Some(delay) = &mut progress.delay {
            ready!(
                Pin::new(&mut **delay).poll(&mut Context::from_waker(&Arc::clone(task).waker()))
            );
            progress.delay = None;
        }
        if matches!(&progress.key, KeyProgress::Waiting(ticket) if !ticket.is_first()) {
            return Poll::Pending;
        }
        let Some(limit) = self.limit else { return Poll::Ready(()) };
        let ticket = progress.permit.get_or_insert_with(|| limit.join(task, self.priority));
        if ticket.has_permit() { Poll::Ready(()) } else { Poll::Pending }
    }
}

impl Gate for OptionGate {
    fn enter(&self, task: &TaskRef, key_space: u64) -> Poll<()> {
        let mut polled = Poll::Ready(());
        if self.holds_back {
            let key = std::mem::take(&mut self.progress.lock().key);
            let key = match key {
                KeyProgress::Given(key) => match key.join(key_space, task) {
                    (ticket, true) => KeyProgress::Held(ticket),
                    (ticket, false) => KeyProgress::Waiting(ticket),
                },
                other => other,
            };
            let progress = &mut *self.progress.lock();
            let must_wait = matches!(key, KeyProgress::Waiting(_)) && progress.delay.is_none();
            progress.key = key;
            polled = if must_wait { Poll::Pending } else { self.poll(progress, task) };
        }
        if let Some(timeout) = self.timeout {
            let target: std::sync::Weak<dyn crate::task::raw::RawTask> = Arc::downgrade(task);
            self.timer.get_or_init(|| Timer::current().after(timeout, Action::Expire(target)));
        }
        polled
    }

    fn poll_open(&self, task: &TaskRef) -> Poll<()> {
        self.poll(&mut self.progress.lock(), task)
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
            None => progress.permit.as_ref().map(limit::Ticket::holders).unwrap_or_default(),
        }
    }

    fn holds_up_others(&self) -> bool {
        let progress = self.progress.lock();
        progress.key.ticket().is_some_and(key::Ticket::holds_up_others)
            || progress.permit.as_ref().is_some_and(limit::Ticket::holds_up_others)
    }

    fn delay_left(&self) -> Option<Duration> {
        self.progress.lock().delay.as_ref()?.remaining()
    }

    fn priority(&self) -> i32 {
        self.priority
    }

    fn timeout(&self) -> Option<Duration> {
        self.timeout
    }
}
