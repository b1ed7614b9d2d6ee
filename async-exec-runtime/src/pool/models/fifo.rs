//! The lock-free queue on its own.

use super::*;
use crate::pool::queue::fifo::{Blocks, Item};
use crate::pool::queue::tail::{Pusher, SLOTS};

// SAFETY: every byte counts.
#[allow(unsafe_code)]
unsafe impl Item for [u32; 20] {
    fn len(&self) -> usize {
        size_of::<Self>()
    }
}

/// The invariants of `fifo.rs`, across the end of a block.
#[test]
fn writer_against_reader_and_lock() {
    explore(3, || {
        let mut blocks = Blocks::<[u32; 20]>::new();
        (2..SLOTS).for_each(|_| blocks.push([0; 20]));
        while blocks.pop().is_some() {}
        let (writer, reader) = (Arc::clone(blocks.writer()), blocks.reader());
        let writer = thread::spawn(move || {
            [1, 2].map(|n| {
                writer.reserve(Pusher::Wake).map_or(0, |(slot, _)| (slot.fill([n; 20]), n).1)
            })
        });
        let reader = thread::spawn(move || reader.take().map_or(0, |item| item[19]));
        blocks.push([4; 20]);
        blocks.open();
        let mut taken = blocks.pop().map_or(0, |(_, item)| item[19]);
        let written = 4 + writer.join().unwrap().iter().sum::<u32>();
        taken += reader.join().unwrap();
        taken += std::iter::from_fn(|| blocks.pop()).map(|(_, item)| item[19]).sum::<u32>();
        assert_eq!(taken, written);
    });
}
