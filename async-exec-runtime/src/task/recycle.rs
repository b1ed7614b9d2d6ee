//! Freeing the cells that workers have finished with on the threads that make new ones.
//!
//! glibc's allocator takes a lock to free what another thread has allocated, and the two then spend
//! most of their time on that lock. A thread that frees a cell just before it makes one needs none.
//! These cells hold nothing of the user's, and only a few batches are ever kept.

use std::cell::RefCell;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::raw::TaskRef;
use crate::base::sync::lock;

const BATCH: usize = 32;
const BATCHES: usize = 4;
const LARGEST_CELL: usize = 1024;

static BIN: Mutex<Vec<Vec<TaskRef>>> = Mutex::new(Vec::new());
static HAS_BATCH: AtomicBool = AtomicBool::new(false);

/// One worker's batch.
#[derive(Default)]
pub(crate) struct Recycler(Vec<TaskRef>);

impl Recycler {
    #[inline]
    pub(crate) fn add(&mut self, task: TaskRef) {
        if cfg!(async_exec_loom)
            || size_of_val(&*task) > LARGEST_CELL
            || task.header().has_rare_parts()
        {
            return;
        }
        self.0.push(task);
        if self.0.len() == BATCH {
            let (batch, mut bin) =
                (std::mem::replace(&mut self.0, Vec::with_capacity(BATCH)), lock(&BIN));
            if bin.len() < BATCHES {
                bin.push(batch);
                HAS_BATCH.store(true, Relaxed);
            }
            drop(bin);
        }
    }
}

/// For a thread that is about to make a cell with no handle.
pub(super) fn free_one() {
    thread_local!(static OWN: RefCell<Vec<TaskRef>> = const { RefCell::new(Vec::new()) });
    let task = OWN.try_with(|own| {
        let mut own = own.borrow_mut();
        if own.is_empty() && HAS_BATCH.load(Relaxed) {
            let mut bin = lock(&BIN);
            *own = bin.pop().unwrap_or_default();
            HAS_BATCH.store(!bin.is_empty(), Relaxed);
        }
        own.pop()
    });
    drop(task);
}
