//! The fast fifo: a FIFO queue that callers fill and workers empty without a lock.
//!
//! It is a list of blocks. All that is rare (adding a block, moving on to the next, deciding how
//! much may enter) is done by the [`Blocks`], which lives under the pool's lock. So the lock-free
//! part is two steps: take a unit of credit from the [`Tail`], and move a block's head by one.
//!
//! Invariants:
//!
//! 1. Credit never reaches past the last block, and `Fifo::slots` points into that block whenever
//!    there is credit. It changes only while there is none, at a position that no credit has been
//!    given for. So a caller that takes credit from an unchanged tail has read the right pointer.
//! 2. A position is given out once, so a slot has one writer. It sets `ready` last.
//! 3. A slot is read only by whoever moves the head past it after seeing `ready`.
//! 4. The blocks holds a block until its head has passed every position given out in it. So the
//!    block outlives its writers. Readers hold it themselves.
#![allow(unsafe_code)]

use std::collections::VecDeque;
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use super::tail::{MAX_CREDIT, Tail, TailSnapshot};
use crate::base::sync::{
    AtomicBool, AtomicPtr, AtomicUsize, ModelledArc, UnsafeCell, give_way, modelled,
};

pub(in crate::pool) const SLOTS: usize = if cfg!(async_exec_loom) { 4 } else { 256 };
const _: () = assert!(SLOTS.is_power_of_two() && SLOTS <= MAX_CREDIT);

/// Set in a block's head to send readers to the blocks.
const HALTED: usize = SLOTS << 1;

/// Blocks kept for reuse, which spares the allocator a free on another thread.
const SPARES: usize = 4;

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

/// The callers' end.
pub(in crate::pool) struct Fifo<T> {
    pub(in crate::pool) tail: Tail,
    slots: AtomicPtr<Slot<T>>,
}

/// A slot that must now be filled: readers wait for it. It is no reference, because the block may
/// be freed before `fill` has returned.
#[must_use]
pub(in crate::pool) struct Place<'a, T>(*const Slot<T>, PhantomData<&'a Fifo<T>>);

impl<T: Send> Fifo<T> {
    /// Takes a place, if there is credit.
    #[inline]
    pub(in crate::pool) fn reserve(&self) -> Option<(Place<'_, T>, TailSnapshot)> {
        let (slots, seen) = self.tail.enter(|| self.slots.load(Acquire))?;
        Some((Place(slots.wrapping_add(seen.position() as usize % SLOTS), PhantomData), seen))
    }
}

impl<T> Place<'_, T> {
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
    /// The block is used up or halted: ask the blocks.
    Ask,
}

/// A worker's end: its view of the first block.
pub(in crate::pool) struct Reader<T>(ModelledArc<Block<T>>);

impl<T> Reader<T> {
    #[inline]
    pub(in crate::pool) fn take(&self) -> Result<T, Miss> {
        match self.0.head.load(Acquire) {
            SLOTS.. => Err(Miss::Ask),
            head => self.0.take(head),
        }
    }

    /// A position that the head has reached.
    pub(in crate::pool) fn position(&self) -> u64 {
        self.0.start + (self.0.head.load(Relaxed) & !HALTED) as u64
    }
}

/// The end under the pool's lock.
pub(in crate::pool) struct Blocks<T: Send> {
    fifo: Arc<CachePadded<Fifo<T>>>,
    blocks: VecDeque<ModelledArc<Block<T>>>,
    spares: VecDeque<ModelledArc<Block<T>>>,
    /// The position after the last block.
    end: u64,
    /// Positions that no caller reserved: those filled here, and those that `trim` skipped.
    own: u64,
    has_credit: bool,
    is_halted: bool,
}

impl<T: Send> Blocks<T> {
    pub(in crate::pool) fn new() -> (Self, Arc<CachePadded<Fifo<T>>>) {
        let fifo = Fifo { tail: Tail::new(), slots: AtomicPtr::new(std::ptr::null_mut()) };
        let fifo = Arc::new(CachePadded::new(fifo));
        let blocks = Self {
            fifo: Arc::clone(&fifo),
            blocks: VecDeque::new(),
            spares: VecDeque::new(),
            end: 0,
            own: 0,
            has_credit: false,
            is_halted: false,
        };
        (blocks, fifo)
    }

    pub(in crate::pool) fn tail(&self) -> &Tail {
        &self.fifo.tail
    }

    /// The next position to be given out.
    pub(in crate::pool) fn tail_position(&self) -> u64 {
        self.end - self.tail().look().distance_to(self.end)
    }

    /// The next position to be read.
    pub(in crate::pool) fn head(&self) -> u64 {
        let position = |block: &ModelledArc<Block<T>>| {
            block.start + (block.head.load(Acquire) & !HALTED) as u64
        };
        self.blocks.front().map_or(self.end, position)
    }

    pub(in crate::pool) fn len(&self) -> usize {
        let head = self.head();
        (self.tail_position() - head) as usize
    }

    /// How many places callers have ever reserved.
    pub(in crate::pool) fn reserved(&self) -> u64 {
        self.tail_position() - self.own
    }

    /// From now until `grant`, nothing enters but through the blocks.
    pub(in crate::pool) fn revoke(&mut self) {
        if std::mem::take(&mut self.has_credit) {
            self.tail().revoke();
        }
    }

    /// Lets callers add up to `items` on their own.
    pub(in crate::pool) fn grant(&mut self, items: usize) {
        self.revoke();
        if items > 0 {
            let credit = items.min(self.make_room());
            self.tail().grant(credit);
            self.has_credit = true;
        }
    }

    pub(in crate::pool) fn push(&mut self, item: T) {
        self.revoke();
        let offset = SLOTS - self.make_room();
        self.tail().advance(1);
        self.own += 1;
        Place(&self.blocks[self.blocks.len() - 1].slots[offset], PhantomData).fill(item);
    }

    /// Returns how many slots the last block has left, after adding one if it had none.
    fn make_room(&mut self) -> usize {
        let room = (self.end - self.tail_position()) as usize;
        if room > 0 {
            return room;
        }
        let unread = self.spares.iter_mut().position(|spare| ModelledArc::get_mut(spare).is_some());
        let spare = unread.and_then(|index| self.spares.remove(index));
        let mut shared = spare.unwrap_or_else(Block::new);
        let block = ModelledArc::get_mut(&mut shared).expect("no reader has it");
        block.slots.iter_mut().for_each(|slot| slot.ready = AtomicBool::new(false));
        let is_first = self.blocks.is_empty();
        block.head = AtomicUsize::new(if is_first && self.is_halted { HALTED } else { 0 });
        block.start = self.end;
        self.fifo.slots.store(shared.slots.as_ptr().cast_mut(), Release);
        self.blocks.push_back(shared);
        self.end += SLOTS as u64;
        SLOTS
    }

    /// Lets go of the first block, if it is used up. Only the first block ever has readers.
    fn move_on(&mut self) {
        if self.blocks.front().is_none_or(|first| self.head() < first.start + SLOTS as u64) {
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
            self.make_room();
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
                // Its writer has the place and needs no lock to fill it.
                Err(Miss::Empty) => give_way(tries),
                Err(_) => {}
            }
        }
        None
    }

    pub(in crate::pool) fn is_halted(&self) -> bool {
        self.is_halted
    }

    /// While halted, nothing leaves but through the blocks.
    pub(in crate::pool) fn set_halted(&mut self, halted: bool) {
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

    /// After a burst, frees every block if the fifo is empty. The last block goes too, because it
    /// lies at the top of the heap, where it would keep the allocator from returning the rest.
    pub(in crate::pool) fn trim(&mut self) {
        if self.blocks.capacity() <= SPARES {
            return;
        }
        self.revoke();
        if self.len() > 0 {
            return;
        }
        // Skipping the rest of the block keeps invariant 1.
        let skipped = self.end - self.tail_position();
        self.tail().advance(skipped);
        self.own += skipped;
        self.blocks.iter().for_each(|block| block.head.store(SLOTS, Release));
        (self.blocks, self.spares) = (VecDeque::new(), VecDeque::new());
    }
}

impl<T: Send> Drop for Blocks<T> {
    fn drop(&mut self) {
        // Invariant 4 holds to the end.
        self.revoke();
        while self.pop().is_some() {}
    }
}
