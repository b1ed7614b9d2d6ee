//! Letting only so many calls in at once, in order: the options `key` and `limit`.

use std::any::Any;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};

use crate::base::sync::lock;

/// A ticket is inside unless it is in `waiting`.
#[derive(Debug, Default)]
struct Line {
    inside: usize,
    waiting: BTreeMap<u64, Option<Waker>>,
    issued: u64,
}

impl Line {
    fn join(&mut self, capacity: usize) -> u64 {
        self.issued += 1;
        if self.inside < capacity {
            self.inside += 1;
        } else {
            self.waiting.insert(self.issued, None);
        }
        self.issued
    }

    /// The waker is always that of the ticket's own task, so one is enough.
    fn poll(&mut self, ticket: u64, cx: &Context<'_>) -> Poll<()> {
        let Some(waker) = self.waiting.get_mut(&ticket) else { return Poll::Ready(()) };
        waker.get_or_insert_with(|| cx.waker().clone());
        Poll::Pending
    }

    /// Returns whom to wake, once the lock is released.
    fn leave(&mut self, ticket: u64) -> Option<Waker> {
        if self.waiting.remove(&ticket).is_some() {
            return None;
        }
        let next = self.waiting.pop_first();
        self.inside -= usize::from(next.is_none());
        next.and_then(|(_, waker)| waker)
    }
}

/// The option `limit` of one function.
#[derive(Debug)]
pub struct Limit {
    capacity: usize,
    line: Mutex<Line>,
}

impl Limit {
    /// Evaluated at compile time.
    #[track_caller]
    pub const fn new(capacity: usize) -> Self {
        assert!(capacity > 0, "with a `limit` of 0 no call would run; make it at least 1");
        let line = Line { inside: 0, waiting: BTreeMap::new(), issued: 0 };
        Self { capacity, line: Mutex::new(line) }
    }

    pub(crate) fn join(&'static self) -> LimitTicket {
        LimitTicket { limit: self, number: lock(&self.line).join(self.capacity) }
    }
}

pub(crate) struct LimitTicket {
    limit: &'static Limit,
    number: u64,
}

impl LimitTicket {
    pub(crate) fn poll(&self, cx: &Context<'_>) -> Poll<()> {
        lock(&self.limit.line).poll(self.number, cx)
    }
}

impl Drop for LimitTicket {
    fn drop(&mut self) {
        let next = lock(&self.limit.line).leave(self.number);
        wake_next(next);
    }
}

/// A value of the option `key`, compared by type and value.
pub(crate) trait Key: Any + Send {
    fn hash_with(&self, hasher: &RandomState) -> u64;
    fn equals(&self, other: &dyn Key) -> bool;
}

impl<K: Hash + Eq + Send + 'static> Key for K {
    fn hash_with(&self, hasher: &RandomState) -> u64 {
        hasher.hash_one(self)
    }

    fn equals(&self, other: &dyn Key) -> bool {
        (other as &dyn Any).downcast_ref() == Some(self)
    }
}

/// The keys that one executor's calls hold or wait for.
#[derive(Default)]
pub(crate) struct Keys {
    hasher: RandomState,
    table: Mutex<Table>,
}

/// A key's hash, and a number that tells it from others with that hash. A tree, unlike a hash
/// table, gives memory back as it empties, and lets a ticket find its line without the user's `Eq`.
type LineId = (u64, u64);

#[derive(Default)]
struct Table {
    lines: BTreeMap<LineId, (Box<dyn Key>, Line)>,
    numbered: u64,
}

impl Keys {
    pub(crate) fn join(self: &Arc<Self>, key: Box<dyn Key>) -> KeyTicket {
        let hash = key.hash_with(&self.hasher);
        let mut table = lock(&self.table);
        let mut alike = table.lines.range_mut((hash, 0)..=(hash, u64::MAX));
        // A key is not `Sync`, so only the lock makes it safe to compare.
        let (line, number) = match alike.find(|(_, (other, _))| key.equals(&**other)) {
            Some((&id, (_, line))) => (id, line.join(1)),
            None => {
                table.numbered += 1;
                let (id, mut line) = ((hash, table.numbered), Line::default());
                let number = line.join(1);
                table.lines.insert(id, (key, line));
                return KeyTicket { keys: Arc::clone(self), line: id, number };
            }
        };
        drop(table);
        KeyTicket { keys: Arc::clone(self), line, number }
    }
}

pub(crate) struct KeyTicket {
    keys: Arc<Keys>,
    line: LineId,
    number: u64,
}

impl Table {
    fn line(&mut self, id: LineId) -> &mut Line {
        &mut self.lines.get_mut(&id).expect("a line outlives its tickets").1
    }
}

impl KeyTicket {
    pub(crate) fn poll(&self, cx: &Context<'_>) -> Poll<()> {
        lock(&self.keys.table).line(self.line).poll(self.number, cx)
    }
}

impl Drop for KeyTicket {
    fn drop(&mut self) {
        let mut table = lock(&self.keys.table);
        let line = table.line(self.line);
        let next = line.leave(self.number);
        let idle_key = if line.inside == 0 { table.lines.remove(&self.line) } else { None };
        drop(table);
        wake_next(next);
        drop(idle_key);
    }
}

/// Wakes without nesting. A woken task may end inside the wake, if its executor refuses it, and
/// would then wake the next in line from one frame deeper.
fn wake_next(mut next: Option<Waker>) {
    thread_local! {
        static LATER: RefCell<Option<Vec<Waker>>> = const { RefCell::new(None) };
    }
    if next.is_none() {
        return;
    }
    let _ = LATER.try_with(|later| match &mut *later.borrow_mut() {
        Some(wakers) => wakers.extend(next.take()),
        outermost => *outermost = Some(Vec::new()),
    });
    while let Some(waker) = next {
        waker.wake();
        let pop = |later: &RefCell<Option<Vec<Waker>>>| {
            let mut later = later.borrow_mut();
            later.as_mut()?.pop().or_else(|| later.take().and(None))
        };
        next = LATER.try_with(pop).ok().flatten();
    }
}
