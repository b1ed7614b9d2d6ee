//! A call site's memory of its executor.
//!
//! Each thread keeps its own references, so a call touches no lock and no shared counter.

use std::cell::RefCell;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::entry::ExecutorRef;
use super::table::{self, Unresolved};
use crate::base::sync::lock;

thread_local! {
    static CACHE: RefCell<Cache> = const { RefCell::new(Cache { generation: 0, by_name: Vec::new() }) };
}

struct Cache {
    generation: u64,
    by_name: Vec<Option<ExecutorRef>>,
}

/// An executor's name in an attribute.
#[derive(Debug)]
pub(crate) struct Qualifier {
    pub(crate) name: &'static str,
    /// The same for all sites with this name, and out of range until first used.
    index: AtomicUsize,
}

impl Qualifier {
    pub(crate) const fn new(name: &'static str) -> Self {
        Self { name, index: AtomicUsize::new(usize::MAX) }
    }

    /// Calls `f` with the executor, if this thread has it at hand.
    #[inline]
    pub(crate) fn with_cached<R>(&self, f: impl FnOnce(&ExecutorRef) -> R) -> Option<R> {
        let hit = CACHE.try_with(|cache| {
            let cache = cache.try_borrow().ok().filter(|c| c.generation == table::generation())?;
            cache.by_name.get(self.index.load(Relaxed))?.as_ref().map(f)
        });
        hit.ok().flatten()
    }

    pub(crate) fn resolve(&self) -> Result<ExecutorRef, Unresolved> {
        if let Some(executor) = self.with_cached(ExecutorRef::clone) {
            return Ok(executor);
        }
        // Read first, so that a change in between leaves the cache stale and not wrong.
        let generation = table::generation();
        let executor = table::resolve(self.name)?;
        let index = self.index();
        // The cache is borrowed if this call is made from inside another, and then stays as it is.
        let stale = CACHE.try_with(|cache| {
            let mut cache = cache.try_borrow_mut().ok()?;
            let stale =
                (cache.generation != generation).then(|| std::mem::take(&mut cache.by_name));
            cache.generation = generation;
            let len = cache.by_name.len().max(index + 1);
            cache.by_name.resize(len, None);
            cache.by_name[index] = Some(executor.clone());
            stale
        });
        drop(stale);
        Ok(executor)
    }

    fn index(&self) -> usize {
        static NAMES: Mutex<Vec<&str>> = Mutex::new(Vec::new());
        let mut names = lock(&NAMES);
        let index = names.iter().position(|&name| name == self.name).unwrap_or_else(|| {
            names.push(self.name);
            names.len() - 1
        });
        self.index.store(index, Relaxed);
        index
    }
}
