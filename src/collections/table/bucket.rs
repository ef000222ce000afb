//! One cache line of a table: nine records, each with a byte of its hash.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ptr::NonNull;

use crate::collections::record::{self, Record, RecordMut, RecordRef};

pub const CELLS: usize = 9;

/// The largest distance from home that a cell can note; it stands for "this far or farther".
pub const FAR: usize = 3;

const EMPTY_TAG: u8 = 0;
const DISTANCE_BITS: u64 = FAR as u64;
const EXPIRES_BIT: u64 = 4;
const ADDRESS_BITS: u64 = (1 << 48) - record::ALIGN as u64;

/// The byte of a hash that is compared before a record is touched.
#[inline]
pub fn tag_of(hash: u64) -> u8 {
    (hash as u8).max(EMPTY_TAG + 1)
}

/// A record on its way into or out of a cell, with what the cell notes about it.
pub struct Occupant<M: Copy, O> {
    pub record: Record<M, O>,
    pub tag: u8,
    pub expires: bool,
}

/// A cell whose tag is not empty owns the record that its word points to. The word's low bits
/// note how many buckets the record lies from its home, and whether it has a deadline.
#[repr(C, align(64))]
pub struct Bucket<M: Copy, O> {
    tags: [u8; CELLS],
    words: [[u8; 6]; CELLS],
    padding: u8,
    owns: PhantomData<Record<M, O>>,
}

/// A set of cells.
#[derive(Clone, Copy)]
pub struct Cells(u32);

impl Cells {
    const ALL: u32 = (1 << CELLS) - 1;
}

impl Iterator for Cells {
    type Item = usize;

    #[inline]
    fn next(&mut self) -> Option<usize> {
        let cell = (self.0 != 0).then(|| self.0.trailing_zeros() as usize)?;
        self.0 &= self.0 - 1;
        Some(cell)
    }
}

impl<M: Copy, O> Bucket<M, O> {
    pub fn new() -> Self {
        Self { tags: [EMPTY_TAG; CELLS], words: [[0; 6]; CELLS], padding: 0, owns: PhantomData }
    }

    #[cfg(target_arch = "x86_64")]
    #[inline]
    pub fn tagged(&self, tag: u8) -> Cells {
        use std::arch::x86_64::{_mm_cmpeq_epi8, _mm_load_si128, _mm_movemask_epi8, _mm_set1_epi8};
        // SAFETY: a bucket is 64 aligned, initialised bytes, and SSE2 is part of x86-64.
        let equal = unsafe {
            let line = _mm_load_si128(std::ptr::from_ref(self).cast());
            _mm_movemask_epi8(_mm_cmpeq_epi8(line, _mm_set1_epi8(tag as i8)))
        };
        Cells(equal as u32 & Cells::ALL)
    }

    #[cfg(not(target_arch = "x86_64"))]
    #[inline]
    pub fn tagged(&self, tag: u8) -> Cells {
        self.tagged_by_arithmetic(tag)
    }

    /// Compares eight tags as one word, which is as quick as NEON, since that cannot gather a bit of each lane.
    #[cfg(any(test, not(target_arch = "x86_64")))]
    #[inline]
    fn tagged_by_arithmetic(&self, tag: u8) -> Cells {
        const LOW_BITS: u64 = u64::from_le_bytes([0x7f; 8]);
        let [leading @ .., last] = self.tags;
        let differences = u64::from_le_bytes(leading) ^ u64::from_le_bytes([tag; 8]);
        let top_bits_of_equal = !(((differences & LOW_BITS) + LOW_BITS) | differences | LOW_BITS);
        let gathered = (top_bits_of_equal >> 7).wrapping_mul(0x0102_0408_1020_4080) >> 56;
        Cells(gathered as u32 | u32::from(last == tag) << 8)
    }

    #[inline]
    pub fn free_cell(&self) -> Option<usize> {
        self.tagged(EMPTY_TAG).next()
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.free_cell().is_none()
    }

    #[inline]
    pub fn occupied(&self) -> Cells {
        Cells(!self.tagged(EMPTY_TAG).0 & Cells::ALL)
    }

    #[inline]
    pub fn is_occupied(&self, cell: usize) -> bool {
        self.tags[cell] != EMPTY_TAG
    }

    /// Whether the cell holds a record with a deadline.
    #[inline]
    pub fn expires(&self, cell: usize) -> bool {
        self.is_occupied(cell) && self.word(cell) & EXPIRES_BIT != 0
    }

    /// The distance from home that was noted for the cell, at most [`FAR`].
    #[inline]
    pub fn noted_distance(&self, cell: usize) -> usize {
        (self.word(cell) & DISTANCE_BITS) as usize
    }

    #[inline]
    fn word(&self, cell: usize) -> u64 {
        let mut bytes = [0; 8];
        bytes[..6].copy_from_slice(&self.words[cell]);
        u64::from_le_bytes(bytes)
    }

    #[inline]
    fn address(&self, cell: usize) -> NonNull<u8> {
        assert!(self.is_occupied(cell), "a position outlived its record");
        let address =
            std::ptr::with_exposed_provenance_mut((self.word(cell) & ADDRESS_BITS) as usize);
        // SAFETY: `put` stored the address of a record in this occupied cell.
        unsafe { NonNull::new_unchecked(address) }
    }

    #[inline]
    pub fn get(&self, cell: usize) -> RecordRef<'_, M, O> {
        // SAFETY: the bucket owns the record, and is borrowed for as long.
        unsafe { RecordRef::from_raw(self.address(cell)) }
    }

    #[inline]
    pub fn get_mut(&mut self, cell: usize) -> RecordMut<'_, M, O> {
        // SAFETY: the bucket owns the record, and is exclusively borrowed for as long.
        unsafe { RecordMut::from_raw(self.address(cell)) }
    }

    #[inline]
    pub fn put(&mut self, cell: usize, occupant: Occupant<M, O>, distance: usize) {
        let address = occupant.record.into_raw().as_ptr().expose_provenance() as u64;
        assert!(address & !ADDRESS_BITS == 0, "heap addresses fit 48 bits");
        let word =
            address | distance.min(FAR) as u64 | if occupant.expires { EXPIRES_BIT } else { 0 };
        self.words[cell].copy_from_slice(&word.to_le_bytes()[..6]);
        self.tags[cell] = occupant.tag;
    }

    #[inline]
    pub fn take(&mut self, cell: usize) -> Occupant<M, O> {
        let (address, expires) = (self.address(cell), self.expires(cell));
        let tag = std::mem::replace(&mut self.tags[cell], EMPTY_TAG);
        // SAFETY: emptying the tag has ended the cell's ownership.
        Occupant { record: unsafe { Record::from_raw(address) }, tag, expires }
    }

    pub fn leak_records(&mut self) {
        self.tags = [EMPTY_TAG; CELLS];
    }

    #[inline]
    pub fn copy_of(&self, cell: usize) -> Occupant<M, O>
    where
        O: Clone,
    {
        let record = self.get(cell).to_record();
        Occupant { record, tag: self.tags[cell], expires: self.expires(cell) }
    }

    #[inline]
    pub fn prefetch_records(&self, cells: impl Iterator<Item = usize>) {
        cells.for_each(|cell| self.get(cell).prefetch());
    }
}

impl<M: Copy, O> Drop for Bucket<M, O> {
    fn drop(&mut self) {
        self.prefetch_records(self.occupied());
        for cell in self.occupied() {
            self.take(cell);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_ways_to_compare_tags_agree_with_a_walk() {
        let (mut rng, mut bucket) = (fastrand::Rng::with_seed(1), Bucket::<(), ()>::new());
        for _ in 0..2000 {
            let mut tag = || [0, 1, 0x7f, 0x80, 0x81, 0xff][rng.usize(..6)];
            let (tags, wanted) = (std::array::from_fn(|_| tag()), tag());
            bucket.tags = tags;
            let found = [bucket.tagged(wanted), bucket.tagged_by_arithmetic(wanted)];
            bucket.tags = [EMPTY_TAG; CELLS];
            assert!(
                found.iter().all(|cells| cells.eq((0..CELLS).filter(|&at| tags[at] == wanted)))
            );
        }
    }
}
