//! A HyperLogLog, which is a string in Redis's format, so that stored values carry over.
//!
//! ```text
//! "HYLL" | encoding | unused | cached count | registers, sparse or dense
//!    4        1         3          8
//! ```
//!
//! The cached count is little-endian, and stale while its top bit is set. Users can write any bytes to
//! a string, so nothing here trusts them.

mod dense;
mod estimate;
mod self_test;
mod sparse;
#[cfg(test)]
mod tests;

use std::ops::Range;

use self::estimate::Histogram;
pub use self::self_test::self_test;
use self::sparse::Bookmark;
pub use self::sparse::Run;
use crate::base::murmur;
use crate::base::vector::{bytes, six_bits};

/// Redis's, which the format depends on.
const HASH_SEED: u64 = 0xadc8_3b19;
const INDEX_BITS: u32 = 14;
const REGISTERS: usize = 1 << INDEX_BITS;
/// The bits of a hash in which zeros are counted.
const RANK_BITS: u32 = u64::BITS - INDEX_BITS;

const MAGIC: &[u8] = b"HYLL";
const ENCODING_AT: usize = 4;
const DENSE: u8 = 0;
const SPARSE: u8 = 1;
const CACHE: Range<usize> = 8..16;
const STALE_BIT: u8 = 0x80;
const HEADER_BYTES: usize = CACHE.end;

/// The header is valid, but the registers are not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Corrupt;

/// What an element says: that register `index` is at least `rank`.
#[derive(Clone, Copy, Debug)]
pub struct Observation {
    index: usize,
    rank: u8,
}

impl Observation {
    #[inline]
    pub fn of(element: &[u8]) -> Self {
        let hash = murmur::hash_64(element, HASH_SEED);
        let zeros = (hash >> INDEX_BITS).trailing_zeros().min(RANK_BITS);
        Self { index: hash as usize % REGISTERS, rank: zeros as u8 + 1 }
    }
}

/// Bytes, borrowed or owned, that have a valid header.
#[derive(Clone, Copy)]
pub struct HyperLogLog<Bytes = Vec<u8>>(Bytes);

impl<B: AsRef<[u8]>> HyperLogLog<B> {
    /// `None` for a string that is no HyperLogLog.
    pub fn parse(bytes: B) -> Option<Self> {
        let (header, body) = bytes.as_ref().split_at_checked(HEADER_BYTES)?;
        let has_encoding = match header[ENCODING_AT] {
            DENSE => body.len() == dense::BYTES,
            encoding => encoding == SPARSE,
        };
        (header.starts_with(MAGIC) && has_encoding).then_some(Self(bytes))
    }

    pub fn as_bytes(&self) -> &[u8] {
        self.0.as_ref()
    }

    pub fn to_owned(&self) -> HyperLogLog {
        HyperLogLog(self.as_bytes().to_vec())
    }

    pub fn is_dense(&self) -> bool {
        self.as_bytes()[ENCODING_AT] == DENSE
    }

    fn body(&self) -> &[u8] {
        &self.as_bytes()[HEADER_BYTES..]
    }

    pub fn cached_count(&self) -> Option<u64> {
        let cache: [u8; 8] = *self.as_bytes()[CACHE].first_chunk()?;
        (cache[7] & STALE_BIT == 0).then(|| u64::from_le_bytes(cache))
    }

    /// Estimates the number of distinct elements from the registers.
    pub fn count(&self) -> Result<u64, Corrupt> {
        if self.is_dense() {
            let mut union = Union::default();
            return union.include(self).map(|()| union.count());
        }
        let mut histogram = Histogram::default();
        sparse::visit(self.body(), |indexes, rank| histogram.add(rank, indexes.len()))?;
        Ok(histogram.estimate())
    }

    /// The runs of the sparse encoding as they are stored; `None` for the dense one.
    pub fn runs(&self) -> Option<impl Iterator<Item = Run>> {
        (!self.is_dense()).then(|| sparse::runs(self.body()))
    }
}

impl<B: AsRef<[u8]> + AsMut<[u8]>> HyperLogLog<B> {
    pub fn cache_count(&mut self, count: u64) {
        self.0.as_mut()[CACHE].copy_from_slice(&count.to_le_bytes());
    }

    pub fn mark_stale(&mut self) {
        self.0.as_mut()[CACHE.end - 1] |= STALE_BIT;
    }

    /// [`add`](HyperLogLog::add) for the dense encoding, whose length never changes.
    #[inline]
    pub fn add_to_dense(&mut self, seen: Observation) -> bool {
        let has_changed = dense::raise(&mut self.0.as_mut()[HEADER_BYTES..], seen);
        if has_changed {
            self.mark_stale();
        }
        has_changed
    }
}

impl Default for HyperLogLog {
    fn default() -> Self {
        let mut bytes = MAGIC.to_vec();
        bytes.resize(HEADER_BYTES, 0);
        bytes[ENCODING_AT] = SPARSE;
        bytes.extend(sparse::empty());
        Self(bytes)
    }
}

impl HyperLogLog {
    pub fn into_bytes(self) -> Vec<u8> {
        self.0
    }

    /// Returns whether a register changed. A sparse string turns dense rather than outgrow the limit.
    pub fn add(&mut self, seen: Observation, sparse_max_bytes: usize) -> Result<bool, Corrupt> {
        self.add_from(&mut { Bookmark::START }, seen, sparse_max_bytes)
    }

    fn add_from(
        &mut self,
        from: &mut Bookmark,
        seen: Observation,
        sparse_max_bytes: usize,
    ) -> Result<bool, Corrupt> {
        if !self.is_dense() {
            match sparse::raise(&mut self.0, from, seen, sparse_max_bytes)? {
                sparse::Outcome::Unchanged => return Ok(false),
                sparse::Outcome::Raised => {
                    self.mark_stale();
                    return Ok(true);
                }
                sparse::Outcome::DoesNotFit => self.make_dense()?,
            }
        }
        Ok(self.add_to_dense(seen))
    }

    /// Raises every register to that of `union`, and turns dense if a part of the union was.
    pub fn absorb(&mut self, mut union: Union, sparse_max_bytes: usize) -> Result<(), Corrupt> {
        if union.has_dense_part {
            self.make_dense()?;
        }
        let mut from = Bookmark::START;
        for seen in union.observations() {
            if self.is_dense() {
                break;
            }
            self.add_from(&mut from, seen, sparse_max_bytes)?;
        }
        if self.is_dense() {
            union.include(self)?;
            six_bits::pack(union.ranks(), &mut self.0[HEADER_BYTES..]);
        }
        self.mark_stale();
        Ok(())
    }

    pub fn make_dense(&mut self) -> Result<(), Corrupt> {
        if self.is_dense() {
            return Ok(());
        }
        let mut dense = vec![0; HEADER_BYTES + dense::BYTES];
        let (header, registers) = dense.split_at_mut(HEADER_BYTES);
        header.copy_from_slice(&self.0[..HEADER_BYTES]);
        header[ENCODING_AT] = DENSE;
        sparse::visit(self.body(), |indexes, rank| {
            if rank > 0 {
                indexes.for_each(|index| _ = dense::raise(registers, Observation { index, rank }));
            }
        })?;
        self.0 = dense;
        Ok(())
    }
}

/// The registers of several HyperLogLogs together, a byte each.
#[derive(Clone)]
pub struct Union {
    ranks: Box<[u8; REGISTERS]>,
    has_dense_part: bool,
}

impl Default for Union {
    fn default() -> Self {
        Self { ranks: Box::new([0; REGISTERS]), has_dense_part: false }
    }
}

impl Union {
    pub fn include(&mut self, part: &HyperLogLog<impl AsRef<[u8]>>) -> Result<(), Corrupt> {
        if part.is_dense() {
            self.has_dense_part = true;
            six_bits::raise(&mut self.ranks[..], part.body());
            return Ok(());
        }
        sparse::visit(part.body(), |indexes, rank| {
            if rank > 0 {
                self.ranks[indexes].iter_mut().for_each(|own| *own = rank.max(*own));
            }
        })
    }

    pub fn ranks(&self) -> &[u8] {
        &self.ranks[..]
    }

    pub fn count(&self) -> u64 {
        estimate::of_ranks(&self.ranks)
    }

    fn observations(&self) -> impl Iterator<Item = Observation> {
        let mut next = 0;
        std::iter::from_fn(move || {
            let index = next + bytes::run_length(&self.ranks[next..], 0);
            let rank = *self.ranks.get(index)?;
            next = index + 1;
            Some(Observation { index, rank })
        })
    }
}
