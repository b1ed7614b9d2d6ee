//! Tables in many parts, so that threads seldom want the same lock.

use crossbeam_utils::CachePadded;
use hashbrown::HashTable;

use super::spin::cpus;

/// At least `per_cpu` shards for each CPU, up to a limit, and a power of two in all.
pub(crate) fn new<T: Default>(per_cpu: usize) -> Box<[CachePadded<T>]> {
    let len = if cfg!(async_exec_loom) { 1 } else { cpus().min(32).next_power_of_two() * per_cpu };
    std::iter::repeat_with(CachePadded::default).take(len).collect()
}

/// Gives memory back as a table empties.
#[inline]
pub(crate) fn shrink_if_sparse<T>(table: &mut HashTable<T>, hash: impl Fn(&T) -> u64) {
    if table.allocation_size() > 1024 && table.num_buckets() > table.len() * 8 {
        table.shrink_to(table.len() * 2, hash);
    }
}
