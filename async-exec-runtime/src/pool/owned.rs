//! The tasks that a pool could not otherwise find in order to cancel them: all that have ever been
//! parked or lent. A task is listed once, however often it parks, and in one of many shards.

use std::sync::Arc;

use crossbeam_utils::CachePadded;
use hashbrown::HashTable;

use crate::base::shard::{self, shrink_if_sparse};
use crate::base::sync::Mutex;
use crate::task::TaskRef;
use crate::task::raw::id_of;

/// Each task with a number that gives the order of those that have not started.
type Shard = HashTable<(u64, TaskRef)>;

pub(super) struct OwnedTasks(Box<[CachePadded<Mutex<Shard>>]>);

fn hash(task: &TaskRef) -> u64 {
    (id_of(&**task) as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(24)
}

impl OwnedTasks {
    pub(super) fn new() -> Self {
        Self(shard::new(8))
    }

    fn shard(&self, hash: u64) -> &Mutex<Shard> {
        &self.0[(hash >> 48) as usize & (self.0.len() - 1)]
    }

    pub(super) fn insert(&self, task: &TaskRef, number: u64) {
        let (own, entry) = (hash(task), (number, Arc::clone(task)));
        self.shard(own).lock().insert_unique(own, entry, |(_, task)| hash(task));
    }

    /// The caller has another reference to the task, so none of its contents drop here.
    pub(super) fn remove(&self, task: &TaskRef) {
        let mut shard = self.shard(hash(task)).lock();
        let found = shard.find_entry(hash(task), |(_, other)| id_of(&**other) == id_of(&**task));
        drop(found.map(|entry| entry.remove().0));
        shrink_if_sparse(&mut shard, |(_, task)| hash(task));
    }

    /// In order of their numbers.
    pub(super) fn to_vec(&self) -> Vec<TaskRef> {
        let mut all = Vec::new();
        self.0.iter().for_each(|shard| all.extend(shard.lock().iter().cloned()));
        all.sort_by_key(|(number, _)| *number);
        all.into_iter().map(|(_, task)| task).collect()
    }
}
