//! A FIFO queue that callers fill and workers empty without a lock.
//!
//! It is a list of blocks. What is rare, such as adding a block or moving on to the next, is done
//! through [`Blocks`], which lives under the pool's lock. So the lock-free part is two steps: take a
//! position from the [`Tail`], and move a block's head by one.
//!
//! A slot is in two parts, which lie in different arrays. Most items fit the front part, which is the
//! size of a cache line, and so never touch the memory of the back part.
//!
//! Invariants:
//!
//! 1. While the tail is open, its position lies in the last block, and `Writer::block` points to
//!    that block. The pointer changes only while the tail is closed. So whoever takes a position
//!    from an unchanged tail has read the right pointer.
//! 2. A position is given out once, so a slot has one writer. It sets `filled` last.
//! 3. A slot is read only by whoever moves the head past it after seeing `filled`.
//! 4. `Blocks` holds a block until its head has passed every position given out in it. So the block
//!    outlives its writers. Readers hold it themselves.
#![allow(unsafe_code)]

use std::collections::VecDeque;
use std::marker::PhantomData;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use super::tail::{Pusher, SLOTS, Snapshot, Tail};
use crate::base::sync::{
    AtomicPtr, AtomicU8, AtomicUsize, ModelledArc, UnsafeCell, give_way, modelled,
};
use crate::pool::counts::Waits;

/// Set in a block's head to send readers to the lock.
const HALTED: usize = SLOTS << 1;

/// Blocks kept for reuse, which spares the allocator a free on another thread.
const SPARES: usize = 4;

const FRONT: usize = 64;
const BACK: usize = 56;

/// How much of a slot has been written.
const EMPTY: u8 = 0;
const FRONT_ONLY: u8 = 1;
const WHOLE: u8 = 2;

/// What a slot can hold. It is no larger than both parts together.
///
/// # Safety
///
/// Beyond its first `len` bytes, nothing in the value may need to be initialised.
pub(in crate::pool) unsafe trait Item: Send {
    fn len(&self) -> usize;
}

type Part<const LEN: usize> = UnsafeCell<MaybeUninit<[u8; LEN]>>;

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
    filled: [AtomicU8; SLOTS],
    fronts: [Part<FRONT>; SLOTS],
    backs: [Part<BACK>; SLOTS],
    items: PhantomData<T>,
}

// SAFETY: by invariants 2 and 3 one thread writes an item, and then one thread reads it.
unsafe impl<T: Send> Sync for Block<T> {}

impl<T> Block<T> {
    /// Built in place, because a block is large for a thread with a small stack.
    fn new() -> ModelledArc<Self> {
        const { assert!(size_of::<T>() <= FRONT + BACK) };
        let mut shared = Arc::<Self>::new_uninit();
        let block = Arc::get_mut(&mut shared).expect("it is new").as_mut_ptr();
        // SAFETY: the writes are in bounds, and cover every field that needs a value.
        modelled(unsafe {
            (&raw mut (*block).head).write(AtomicUsize::new(0));
            (&raw mut (*block).start).write(0);
            for index in 0..SLOTS {
                (&raw mut (*block).filled[index]).write(AtomicU8::new(EMPTY));
                (&raw mut (*block).fronts[index]).write(UnsafeCell::new(MaybeUninit::uninit()));
                (&raw mut (*block).backs[index]).write(UnsafeCell::new(MaybeUninit::uninit()));
            }
            shared.assume_init()
        })
    }

    fn reset(&mut self, start: u64, head: usize) {
        (self.start, self.head) = (start, AtomicUsize::new(head));
        self.filled.fill_with(|| AtomicU8::new(EMPTY));
        // Takes the cache lines back from the readers all at once, and not with a miss for each call.
        self.fronts.fill_with(|| UnsafeCell::new(MaybeUninit::zeroed()));
    }

    fn position(&self) -> u64 {
        self.start + (self.head.load(Acquire) & !HALTED) as u64
    }

    /// Takes the item at `head`, if it is written and no one else is faster.
    #[inline]
    fn take(&self, head: usize) -> Result<T, Miss> {
        let index = head % SLOTS;
        let filled = self.filled[index].load(Acquire);
        if filled == EMPTY {
            return Err(Miss::Empty);
        }
        self.head.compare_exchange(head, head + 1, AcqRel, Relaxed).map_err(|_| Miss::Raced)?;
        let mut item = MaybeUninit::<T>::uninit();
        let bytes = item.as_mut_ptr().cast::<u8>();
        // SAFETY: by invariant 3 the item is ours, and these are the bytes that `fill` has copied.
        unsafe {
            self.fronts[index]
                .with_mut(|front| bytes.copy_from_nonoverlapping(front.cast(), Self::FRONT_LEN));
            if filled == WHOLE {
                let rest = bytes.add(Self::FRONT_LEN);
                self.backs[index]
                    .with_mut(|back| rest.copy_from_nonoverlapping(back.cast(), Self::BACK_LEN));
            }
            Ok(item.assume_init())
        }
    }

    const FRONT_LEN: usize = if size_of::<T>() < FRONT { size_of::<T>() } else { FRONT };
    const BACK_LEN: usize = size_of::<T>() - Self::FRONT_LEN;
}

/// The end that callers and wakers use.
pub(in crate::pool) struct Writer<T> {
    pub(in crate::pool) tail: Tail,
    /// Here, because most who count a wait have just taken this cache line for the tail.
    pub(in crate::pool) waits: Waits,
    block: AtomicPtr<Block<T>>,
}

/// A slot that must now be filled: readers wait for it. It is no reference, because the block may
/// be freed before `fill` has returned.
#[must_use]
pub(in crate::pool) struct Reservation<'a, T>(*const Block<T>, usize, PhantomData<&'a Writer<T>>);

impl<T> Writer<T> {
    /// Also gives the tail as it was before.
    #[inline]
    pub(in crate::pool) fn reserve(
        &self,
        pusher: Pusher,
    ) -> Option<(Reservation<'_, T>, Snapshot)> {
        let (block, seen) = self.tail.advance(pusher, || self.block.load(Acquire))?;
        Some((Reservation(block, seen.position() as usize % SLOTS, PhantomData), seen))
    }
}

impl<T: Item> Reservation<'_, T> {
    #[inline]
    pub(in crate::pool) fn fill(self, item: T) {
        let (Self(block, index, _), item) = (self, ManuallyDrop::new(item));
        let (bytes, is_whole) = (std::ptr::from_ref(&*item).cast::<u8>(), item.len() > FRONT);
        let (front_len, back_len) = (Block::<T>::FRONT_LEN, Block::<T>::BACK_LEN);
        // SAFETY: by invariants 1 and 4 the slot lives until it is filled, and by 2 it is ours.
        unsafe {
            (*block).fronts[index]
                .with_mut(|front| bytes.copy_to_nonoverlapping(front.cast(), front_len));
            if is_whole {
                let rest = bytes.add(front_len);
                (*block).backs[index]
                    .with_mut(|back| rest.copy_to_nonoverlapping(back.cast(), back_len));
            }
            (*block).filled[index].store(if is_whole { WHOLE } else { FRONT_ONLY }, Release);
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
pub(in crate::pool) struct Blocks<T: Item> {
    writer: Arc<CachePadded<Writer<T>>>,
    blocks: VecDeque<ModelledArc<Block<T>>>,
    spares: VecDeque<ModelledArc<Block<T>>>,
    /// The position after the last block.
    end: u64,
    /// Positions that `trim` has left unused.
    skipped: u64,
    is_halted: bool,
}

impl<T: Item> Blocks<T> {
    pub(in crate::pool) fn new() -> Self {
        let (tail, waits) = Default::default();
        let writer = Writer { tail, waits, block: AtomicPtr::new(std::ptr::null_mut()) };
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
        let head = if self.blocks.is_empty() && self.is_halted { HALTED } else { 0 };
        ModelledArc::get_mut(&mut shared).expect("no reader has it").reset(self.end, head);
        self.writer.block.store(std::ptr::from_ref(&*shared).cast_mut(), Release);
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

impl<T: Item> Drop for Blocks<T> {
    fn drop(&mut self) {
        // Invariant 4 holds to the end.
        while self.pop().is_some() || !self.close_if_empty() {}
    }
}
