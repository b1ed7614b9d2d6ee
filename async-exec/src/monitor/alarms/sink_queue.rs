//! One sink's queue, and a thread that lives while the queue has alarms.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex};
use std::time::Instant;

use async_exec_runtime::integration::{contain, lock, log};

use super::alarm::Alarm;
use super::sink::Sink;

const CAPACITY: usize = 64;

#[derive(Clone)]
pub(super) struct Message {
    pub(super) alarm: Arc<Alarm>,
    pub(super) mentions: Vec<String>,
}

pub(super) struct SinkQueue {
    pub(super) name: String,
    pub(super) sink: Sink,
    state: Mutex<State>,
    emptied: Condvar,
}

#[derive(Default)]
struct State {
    messages: VecDeque<Message>,
    has_thread: bool,
    /// Since the last delivery began.
    has_dropped: bool,
}

impl SinkQueue {
    pub(super) fn new(name: String, sink: Sink) -> Arc<Self> {
        Arc::new(Self { name, sink, state: Mutex::default(), emptied: Condvar::new() })
    }

    /// Never waits. Gives a line for the log, because the caller holds a lock.
    pub(super) fn push(self: &Arc<Self>, message: Message) -> Option<String> {
        let mut state = lock(&self.state);
        state.messages.push_back(message);
        let mut problem = None;
        if state.messages.len() > CAPACITY {
            state.messages.pop_front();
            let is_news = !std::mem::replace(&mut state.has_dropped, true);
            problem = is_news.then(|| format!("is {CAPACITY} alarms behind, and drops the oldest"));
        }
        if !state.has_thread {
            let (this, thread) = (Arc::clone(self), std::thread::Builder::new());
            match thread.name("async-exec-sink".into()).spawn(move || this.run()) {
                Ok(_) => state.has_thread = true,
                Err(cause) => problem = Some(format!("could not start its thread: {cause}")),
            }
        }
        problem.map(|problem| format!("alarm sink `{}` {problem}", self.name))
    }

    fn run(self: Arc<Self>) {
        while let Some(Message { alarm, mentions }) = self.pop() {
            if let Err(cause) = self.sink.deliver(&alarm, &mentions) {
                log::error(&format!("alarm sink `{}`: {cause}. Not delivered: {alarm}", self.name));
            }
        }
        contain("an alarm sink's destructor", || drop(self));
    }

    fn pop(&self) -> Option<Message> {
        let mut state = lock(&self.state);
        (state.has_thread, state.has_dropped) = (!state.messages.is_empty(), false);
        self.emptied.notify_all();
        state.messages.pop_front()
    }

    /// Returns whether it has delivered everything by then.
    pub(super) fn await_empty(&self, deadline: Instant) -> bool {
        let left = deadline.saturating_duration_since(Instant::now());
        let waited =
            self.emptied.wait_timeout_while(lock(&self.state), left, |state| state.has_thread);
        waited.is_ok_and(|(state, _)| !state.has_thread)
    }
}
