//! Lines that a thread of their own writes, for threads that must not wait for the log.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use crate::base::sync::lock;

/// The memory of the lines that wait. Further lines are dropped.
const MAX_BYTES: usize = 8 << 20;
/// About what a waiting line takes besides its text.
const LINE_OVERHEAD: usize = 512;
const KEEP_ALIVE: Duration = Duration::from_secs(10);

struct Entry {
    write: Box<dyn FnOnce() + Send>,
    bytes: usize,
}

struct Queue {
    entries: VecDeque<Entry>,
    bytes: usize,
    /// How many lines were ever accepted, and how many of those are written.
    accepted: u64,
    written: u64,
    /// The lines that were dropped since the log last said so.
    dropped: u64,
    has_writer: bool,
    /// When the writer began the line that it is writing.
    writing_since: Option<Instant>,
}

static QUEUE: Mutex<Queue> = Mutex::new(Queue {
    entries: VecDeque::new(),
    bytes: 0,
    accepted: 0,
    written: 0,
    dropped: 0,
    has_writer: false,
    writing_since: None,
});
static ARRIVED: Condvar = Condvar::new();
static WRITTEN: Condvar = Condvar::new();

/// Has the log's thread call `write`, which logs one line of about `length` bytes. If too many lines
/// wait, `write` is dropped on this thread instead, and the log later says how many were.
pub fn enqueue(length: usize, write: impl FnOnce() + Send + 'static) {
    let bytes = length.saturating_add(LINE_OVERHEAD);
    let mut queue = lock(&QUEUE);
    if queue.bytes < MAX_BYTES {
        queue.bytes += bytes;
        queue.accepted += 1;
        queue.entries.push_back(Entry { write: Box::new(write), bytes });
    } else {
        queue.dropped += 1;
    }
    let needs_writer = !std::mem::replace(&mut queue.has_writer, true);
    drop(queue);
    ARRIVED.notify_one();
    let thread = || std::thread::Builder::new().name("async-exec-log".into());
    if needs_writer && thread().spawn(serve).is_err() {
        // The next line tries again.
        lock(&QUEUE).has_writer = false;
    }
}

/// Waits until the lines that are queued now are written, for at most `timeout`. The time that the
/// log has been stuck on its present line counts as waited, so a blocked log delays no one for long.
pub fn flush(timeout: Duration) {
    let queue = lock(&QUEUE);
    let last = queue.accepted;
    let stuck_for = queue.writing_since.map(|since| since.elapsed()).unwrap_or_default();
    let left = timeout.saturating_sub(stuck_for);
    drop(WRITTEN.wait_timeout_while(queue, left, |queue| queue.written < last));
}

fn serve() {
    let mut queue = lock(&QUEUE);
    loop {
        (queue, _) = ARRIVED
            .wait_timeout_while(queue, KEEP_ALIVE, |queue| queue.entries.is_empty())
            .unwrap_or_else(PoisonError::into_inner);
        let Some(Entry { write, bytes }) = queue.entries.pop_front() else {
            queue.has_writer = false;
            return;
        };
        queue.bytes -= bytes;
        queue.writing_since = Some(Instant::now());
        let dropped = std::mem::take(&mut queue.dropped);
        drop(queue);

        if dropped > 0 {
            super::warn(&format!(
                "{dropped} lines were dropped, because the log did not keep up. Check that \
                 something reads it"
            ));
        }
        if let Err(payload) = catch_unwind(AssertUnwindSafe(write)) {
            // The payload's destructor might panic too, and this thread must go on.
            std::mem::forget(payload);
        }

        queue = lock(&QUEUE);
        queue.written += 1;
        queue.writing_since = None;
        WRITTEN.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use super::*;

    const PATIENCE: Duration = Duration::from_secs(60);

    #[test]
    fn a_blocked_log_drops_what_does_not_fit_and_keeps_the_rest_in_order() {
        let (unblock, unblocked) = mpsc::channel::<()>();
        let (wrote, written) = mpsc::channel();
        let first = wrote.clone();
        enqueue(0, move || {
            first.send(0).unwrap();
            unblocked.recv().unwrap_err();
            panic!("a subscriber's mistake");
        });
        assert_eq!(written.recv_timeout(PATIENCE), Ok(0));
        for number in 1..=7 {
            let wrote = wrote.clone();
            enqueue(MAX_BYTES / 4, move || wrote.send(number).unwrap());
        }
        flush(Duration::from_millis(1));
        assert_eq!(lock(&QUEUE).dropped, 3);

        drop(unblock);
        flush(PATIENCE);
        assert_eq!(Vec::from_iter(written.try_iter()), [1, 2, 3, 4]);
        assert_eq!(lock(&QUEUE).dropped, 0);
    }
}
