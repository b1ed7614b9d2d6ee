//! The option `key`: a line of calls for each key that is in use, in a table of many shards.

use std::any::Any;
use std::collections::VecDeque;
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::{Arc, LazyLock, Mutex};

use crossbeam_utils::CachePadded;
use hashbrown::HashTable;

use crate::base::shard::{self, shrink_if_sparse};
use crate::base::sync::lock_modelled as lock;
use crate::base::unwind::contain;
use crate::task::TaskRef;

/// Compared by type and value.
trait Value: Any + Send {
    fn equals(&self, other: &dyn Value) -> bool;
}

impl<K: Eq + Send + 'static> Value for K {
    fn equals(&self, other: &dyn Value) -> bool {
        (other as &dyn Any).downcast_ref() == Some(self)
    }
}

/// A value of the option `key` or `per`.
pub(crate) struct Key {
    hash: u64,
    value: Box<dyn Value>,
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.hash == other.hash && self.value.equals(&*other.value)
    }
}

struct Line {
    key: Key,
    space: u64,
    /// Lets a ticket find its line without the user's `Eq`.
    id: u64,
    holder: (u64, TaskRef),
    /// In order of their numbers. One that has left from the middle has no task.
    waiters: VecDeque<(u64, Option<TaskRef>)>,
    left: usize,
}

#[derive(Default)]
struct Shard {
    lines: HashTable<Line>,
    numbered: u64,
}

struct Table {
    hasher: RandomState,
    shards: Box<[CachePadded<Mutex<Shard>>]>,
}

static TABLE: LazyLock<Table> =
    LazyLock::new(|| Table { hasher: RandomState::new(), shards: shard::new(32) });

fn shard(hash: u64) -> &'static Mutex<Shard> {
    &TABLE.shards[(hash >> 32) as usize & (TABLE.shards.len() - 1)]
}

/// A call's place in its key's line.
pub(super) struct Ticket {
    hash: u64,
    line: u64,
    number: u64,
}

impl Key {
    pub(crate) fn new(value: impl Hash + Eq + Send + 'static) -> Self {
        Self { hash: TABLE.hasher.hash_one(&value), value: Box::new(value) }
    }

    pub(super) fn hash(&self) -> u64 {
        self.hash
    }

    /// Also tells whether the task holds the key at once. If not, it is woken when it does. Keys of
    /// different spaces are never equal.
    pub(super) fn join(self, space: u64, task: &TaskRef) -> (Ticket, bool) {
        let (hash, task) = (self.hash, Arc::clone(task));
        let mut shard = lock(shard(hash));
        shard.numbered += 1;
        let number = shard.numbered;
        // A key is not `Sync`, so only the lock makes it safe to compare.
        let is_equal = |line: &Line| line.space == space && line.key == self;
        if let Some(line) = shard.lines.find_mut(hash, is_equal) {
            line.waiters.push_back((number, Some(task)));
            let ticket = Ticket { hash, line: line.id, number };
            drop(shard);
            return (ticket, false);
        }
        let line = Line {
            key: self,
            space,
            id: number,
            holder: (number, task),
            waiters: VecDeque::new(),
            left: 0,
        };
        shard.lines.insert_unique(hash, line, |line| line.key.hash);
        (Ticket { hash, line: number, number }, true)
    }
}

impl Line {
    fn pop_waiter(&mut self) -> Option<(u64, TaskRef)> {
        loop {
            match self.waiters.pop_front()? {
                (number, Some(task)) => return Some((number, task)),
                (_, None) => self.left -= 1,
            }
        }
    }

    fn remove_waiter(&mut self, number: u64) {
        let index = self.waiters.binary_search_by_key(&number, |&(number, _)| number);
        self.waiters[index.expect("a ticket is in its line")].1 = None;
        self.left += 1;
        if self.left > self.waiters.len() / 2 {
            self.waiters.retain(|(_, task)| task.is_some());
            self.left = 0;
        }
    }
}

impl Ticket {
    fn with_line<R>(&self, f: impl FnOnce(&Line) -> R) -> R {
        let shard = lock(shard(self.hash));
        f(shard
            .lines
            .find(self.hash, |line| line.id == self.line)
            .expect("a line outlives its tickets"))
    }

    pub(super) fn is_first(&self) -> bool {
        self.with_line(|line| line.holder.0 == self.number)
    }

    /// Unless it is this one.
    pub(super) fn holder(&self) -> Option<TaskRef> {
        self.with_line(|line| (line.holder.0 != self.number).then(|| Arc::clone(&line.holder.1)))
    }

    pub(super) fn holds_up_others(&self) -> bool {
        self.with_line(|line| line.holder.0 == self.number && line.waiters.len() > line.left)
    }
}

impl Drop for Ticket {
    /// Its task is in use, so the reference that drops under the lock is not the last.
    fn drop(&mut self) {
        let mut shard = lock(shard(self.hash));
        let Ok(mut entry) = shard.lines.find_entry(self.hash, |line| line.id == self.line) else {
            return;
        };
        let line = entry.get_mut();
        if line.waiters.capacity() > 64 + line.waiters.len() * 8 {
            line.waiters.shrink_to(line.waiters.len() * 2);
        }
        if line.holder.0 != self.number {
            line.remove_waiter(self.number);
        } else if let Some(next) = line.pop_waiter() {
            let waker = Arc::clone(&next.1).waker();
            line.holder = next;
            drop(shard);
            waker.wake();
        } else {
            let idle = entry.remove().0;
            shrink_if_sparse(&mut shard.lines, |line| line.key.hash);
            drop(shard);
            contain("a key's destructor", || drop(idle));
        }
    }
}
