//! A FIFO queue that callers fill and workers empty without a lock.
//!
//! It is a list of blocks. What is rare, such as adding a block or moving on to the next, is done
//! through [`Blocks`], which lives under the pool's lock. So the lock-free part is two steps: take a
//! position from the [`Tail`], and move a block's head by one.
//!
//! Invariants:
//!
//! 1. While the tail is open, its position lies in the last block, and `Writer::slots` points into
//!    that block. The pointer changes only while the tail is closed. So whoever takes a position
//!    from an unchanged tail has read the right pointer.
//! 2. A position is given out once, so a slot has one writer. It sets `ready` last.
//! 3. A slot is read only by whoever moves the head past it after seeing `ready`.
//! 4. `Blocks` holds a block until its head has passed every position given out in it. So the block
//!    outlives its writers. Readers hold it themselves.
#![allow(unsafe_code)]

use std::collections::VecDeque;
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use super::tail::{Pusher, SLOTS, Snapshot, Tail};
use crate::base::sync::{
    AtomicBool, AtomicPtr, AtomicUsize, ModelledArc, UnsafeCell, give_way, modelled,
};
use crate::pool::counts::Waits;

/// Set in a block's head to send readers to the lock.
const HALTED: usize = SLOTS << 1;

/// Blocks kept for reuse, which spares the allocator a free on another thread.
const SPARES: usize = 4;

#[repr(C)]
struct Slot<T> {
    ready: AtomicBool,
    item: UnsafeCell<MaybeUninit<T>>,
}

// SAFETY: by invariants 2 and 3 one thread writes the item, and then one thread reads it.
unsafe impl<T: Send> Sync for Slot<T> {}

/// One allocation with no special alignment. Small or aligned ones leave pieces in the allocator's
/// caches, which keep it from returning a burst's memory to the system.
#[repr(C)]
struct Block<T> {
    /// The next slot to read, and `HALTED`.
    head: AtomicUsize,
    /// The position of the first slot.
    start: u64,
    /// Keeps `head` off the cache lines that writers use.
    padding: MaybeUninit<[u8; 112]>,
    slots: [Slot<T>; SLOTS],
}

impl<T> Block<T> {
    /// Built in place, because a block is large for a thread with a small stack.
    fn new() -> ModelledArc<Self> {
        let mut shared = Arc::<Self>::new_uninit();
        let block = Arc::get_mut(&mut shared).expect("it is new").as_mut_ptr();
        // SAFETY: the writes are in bounds, and cover every field that needs a value.
        modelled(unsafe {
            (&raw mut (*block).head).write(AtomicUsize::new(0));
            (&raw mut (*block).start).write(0);
            for index in 0..SLOTS {
                let item = UnsafeCell::new(MaybeUninit::uninit());
                (&raw mut (*block).slots[index])
                    .write(Slot { ready: AtomicBool::new(false), item });
            }
            shared.assume_init()
        })
    }

    fn position(&self) -> u64 {
        self.start + (self.head.load(Acquire) & !HALTED) as u64
    }

    /// Takes the item at `head`, if it is written and no one else is faster.
    #[inline]
    fn take(&self, head: usize) -> Result<T, Miss> {
        let slot = &self.slots[head % SLOTS];
        if !slot.ready.load(Acquire) {
            return Err(Miss::Empty);
        }
        self.head.compare_exchange(head, head + 1, AcqRel, Relaxed).map_err(|_| Miss::Raced)?;
        // SAFETY: invariant 3.
        Ok(slot.item.with_mut(|item| unsafe { (*item).assume_init_read() }))
    }
}

/// The end that callers and wakers use.
pub(in crate::pool) struct Writer<T> {
    pub(in crate::pool) tail: Tail,
    /// Here, because most who count a wait have just taken this cache line for the tail.
    pub(in crate::pool) waits: Waits,
    slots: AtomicPtr<Slot<T>>,
}

/// A slot that must now be filled: readers wait for it. It is no reference, because the block may
/// be freed before `fill` has returned.
#[must_use]
pub(in crate::pool) struct Reservation<'a, T>(*const Slot<T>, PhantomData<&'a Writer<T>>);

impl<T: Send> Writer<T> {
    /// Also gives the tail as it was before.
    #[inline]
    pub(in crate::pool) fn reserve(
        &self,
        pusher: Pusher,
    ) -> Option<(Reservation<'_, T>, Snapshot)> {
        let (slots, seen) = self.tail.advance(pusher, || self.slots.load(Acquire))?;
        Some((Reservation(slots.wrapping_add(seen.position() as usize % SLOTS), PhantomData), seen))
    }
}

impl<T> Reservation<'_, T> {
    #[inline]
    pub(in crate::pool) fn fill(self, value: T) {
        // SAFETY: by invariants 1 and 4 the slot lives until it is ready, and by 2 it is ours.
        unsafe {
            (*self.0).item.with_mut(|item| item.write(MaybeUninit::new(value)));
            (*self.0).ready.store(true, Release);
        }
    }
}

/// Why a reader got nothing.
#[derive(PartialEq)]
pub(in crate::pool) enum Miss {
    Empty,
    Raced,
    /// The block is used up or halted.
    NeedsLock,
}

/// A worker's end: its view of the first block.
pub(in crate::pool) struct Reader<T>(ModelledArc<Block<T>>);

impl<T> Reader<T> {
    #[inline]
    pub(in crate::pool) fn take(&self) -> Result<T, Miss> {
        match self.0.head.load(Acquire) {
            SLOTS.. => Err(Miss::NeedsLock),
            head => self.0.take(head),
        }
    }

    /// A position that the head has reached.
    pub(in crate::pool) fn position(&self) -> u64 {
        self.0.position()
    }
}

/// The end under the pool's lock.
pub(in crate::pool) struct Blocks<T: Send> {
    writer: Arc<CachePadded<Writer<T>>>,
    blocks: VecDeque<ModelledArc<Block<T>>>,
    spares: VecDeque<ModelledArc<Block<T>>>,
    /// The position after the last block.
    end: u64,
    /// Positions that `trim` has left unused.
    skipped: u64,
    is_halted: bool,
}

impl<T: Send> Blocks<T> {
    pub(in crate::pool) fn new() -> Self {
        let (tail, waits) = Default::default();
        let writer = Writer { tail, waits, slots: AtomicPtr::new(std::ptr::null_mut()) };
        let (writer, (blocks, spares)) = (Arc::new(writer.into()), Default::default());
        Self { writer, blocks, spares, end: 0, skipped: 0, is_halted: false }
    }

    pub(in crate::pool) fn writer(&self) -> &Arc<CachePadded<Writer<T>>> {
        &self.writer
    }

    pub(super) fn tail(&self) -> &Tail {
        &self.writer.tail
    }

    /// The next position to be given out, as `tail` shows it.
    pub(super) fn position_of(&self, tail: Snapshot) -> u64 {
        self.end - tail.distance_to(self.end)
    }

    pub(super) fn tail_position(&self) -> u64 {
        self.position_of(self.tail().load())
    }

    /// The next position to be read.
    pub(super) fn head_position(&self) -> u64 {
        self.blocks.front().map_or(self.end, |first| first.position())
    }

    pub(super) fn len(&self) -> usize {
        let head = self.head_position();
        (self.tail_position() - head) as usize
    }

    /// How many items have ever been pushed, as `tail` shows it.
    pub(super) fn pushed(&self, tail: Snapshot) -> u64 {
        self.position_of(tail) - self.skipped
    }

    pub(in crate::pool) fn push(&mut self, item: T) {
        loop {
            self.open();
            if let Some((slot, _)) = self.writer.reserve(Pusher::Wake) {
                return slot.fill(item);
            }
        }
    }

    /// Adds a block, if the last one is full.
    pub(in crate::pool) fn open(&mut self) {
        if self.tail().load().is_open() {
            return;
        }
        let unread = self.spares.iter_mut().position(|spare| ModelledArc::get_mut(spare).is_some());
        let spare = unread.and_then(|index| self.spares.remove(index));
        let mut shared = spare.unwrap_or_else(Block::new);
        let block = ModelledArc::get_mut(&mut shared).expect("no reader has it");
        block.slots.iter_mut().for_each(|slot| slot.ready = AtomicBool::new(false));
        let is_first = self.blocks.is_empty();
        block.head = AtomicUsize::new(if is_first && self.is_halted { HALTED } else { 0 });
        block.start = self.end;
        self.writer.slots.store(shared.slots.as_ptr().cast_mut(), Release);
        self.blocks.push_back(shared);
        self.end += SLOTS as u64;
        self.tail().open();
    }

    /// Lets go of the first block, if it is used up. Only the first block ever has readers.
    fn move_on(&mut self) {
        if self.blocks.front().is_none_or(|first| first.position() < first.start + SLOTS as u64) {
            return;
        }
        let used = self.blocks.pop_front();
        if self.spares.len() == SPARES {
            self.spares.pop_front();
        }
        self.spares.extend(used);
        if self.is_halted {
            self.mark_first();
        }
    }

    pub(in crate::pool) fn reader(&mut self) -> Reader<T> {
        self.move_on();
        if self.blocks.is_empty() {
            self.open();
        }
        Reader(ModelledArc::clone(&self.blocks[0]))
    }

    /// Takes the first item and gives its position, halted or not.
    pub(in crate::pool) fn pop(&mut self) -> Option<(u64, T)> {
        for tries in 0.. {
            self.move_on();
            let first = self.blocks.front()?;
            let head = first.head.load(Acquire);
            let offset = head & !HALTED;
            let position = first.start + offset as u64;
            if position == self.tail_position() {
                break;
            }
            match if offset < SLOTS { first.take(head) } else { Err(Miss::Raced) } {
                Ok(item) => return Some((position, item)),
                // Its writer has the position and needs no lock to fill it.
                Err(Miss::Empty) => give_way(tries),
                Err(_) => {}
            }
        }
        None
    }

    pub(super) fn is_halted(&self) -> bool {
        self.is_halted
    }

    /// While halted, nothing leaves but through the lock.
    pub(super) fn set_halted(&mut self, halted: bool) {
        if std::mem::replace(&mut self.is_halted, halted) != halted {
            self.mark_first();
        }
    }

    fn mark_first(&self) {
        match self.blocks.front() {
            Some(first) if self.is_halted => first.head.fetch_or(HALTED, AcqRel),
            Some(first) => first.head.fetch_and(!HALTED, AcqRel),
            None => 0,
        };
    }

    /// After a burst, frees every block if the queue is empty. The last block goes too, because it
    /// lies at the top of the heap, where it would keep the allocator from returning the rest.
    pub(super) fn trim(&mut self) {
        if self.blocks.capacity() > SPARES && self.close_if_empty() {
            self.blocks.iter().for_each(|block| block.head.store(SLOTS, Release));
            (self.blocks, self.spares) = Default::default();
        }
    }

    fn close_if_empty(&mut self) -> bool {
        let (head, tail) = (self.head_position(), self.tail().load());
        let is_closed = head == self.position_of(tail) && self.tail().skip(tail, self.end - head);
        self.skipped += if is_closed { self.end - head } else { 0 };
        is_closed
    }
}

impl<T: Send> Drop for Blocks<T> {
    fn drop(&mut self) {
        // Invariant 4 holds to the end.
        while self.pop().is_some() || !self.close_if_empty() {}
    }
}
