//! One plain Bloom filter: an array of bits, of which each item sets a few.

use crate::types::sketch::{PAGE_BYTES, Pages};

// Redis's roundings of ln 2 and of its square. They decide about sizes, so the exact ones will not do.
const LN_2: f64 = 693_147_180_559_945.0 / 1e15;
const LN_2_SQUARED: f64 = 0.480_453_013_918_201;
/// The number of hashes for the smallest error rate that a double can hold.
const MAX_HASHES: u64 = 1075;

/// An item's bits are at the first number, and at steps of the second from there.
pub type Hashes = [u64; 2];

/// All that a layer is saved with, but its bits.
#[derive(Clone, Copy)]
pub struct Shape {
    pub capacity: u64,
    pub error_rate: f64,
    pub hashes: u64,
    pub bits_per_item: f64,
    pub bits: u64,
    /// If it is not 0, only 2 to this power of the bits are used, as in the filters of old versions.
    pub exponent: u64,
}

impl Shape {
    /// `is_rounded` asks for a power of two of bits, and gives the capacity that those have.
    pub fn new(mut capacity: u64, error_rate: f64, is_rounded: bool) -> Option<Self> {
        let bits_per_item = -error_rate.ln() / LN_2_SQUARED;
        let wanted_bits = capacity as f64 * bits_per_item;
        let (mut bits, mut exponent) = ((wanted_bits as u64).max(1), 0);
        if is_rounded {
            exponent = bits.ilog2() + 1;
            bits = 1_u64.checked_shl(exponent)?;
            let spare_items = (bits as f64 - wanted_bits).trunc() / bits_per_item;
            capacity = capacity.checked_add(spare_items as u64)?;
        }
        let (hashes, bits) = (hashes_for(bits_per_item), bits.checked_next_multiple_of(64)?);
        Some(Self { capacity, error_rate, hashes, bits_per_item, bits, exponent: exponent.into() })
    }
}

fn hashes_for(bits_per_item: f64) -> u64 {
    (LN_2 * bits_per_item).ceil() as u64
}

#[derive(Clone)]
pub struct Layer {
    pub shape: Shape,
    pub items: u64,
    pub bytes: Pages,
    used_bits: Divisor,
}

impl Layer {
    pub fn empty(capacity: u64, error_rate: f64, is_rounded: bool) -> Option<Self> {
        let shape = Shape::new(capacity, error_rate, is_rounded).filter(|_| capacity > 0)?;
        Self::new(shape, 0, Pages::new(&[shape.bits / 8])?)
    }

    /// `None` if the numbers do not fit together.
    pub fn new(shape: Shape, items: u64, bytes: Pages) -> Option<Self> {
        let used_bits = match shape.exponent {
            0 => shape.bits,
            exponent => 1_u64.checked_shl(exponent.try_into().ok()?)?,
        };
        let is_valid = (1..=shape.bits).contains(&used_bits)
            && shape.bits <= 8 * bytes.len() as u64
            && (shape.error_rate > 0.0 && shape.error_rate < 1.0)
            && (1..=MAX_HASHES).contains(&shape.hashes)
            && shape.hashes == hashes_for(shape.bits_per_item);
        is_valid.then(|| Self { shape, items, bytes, used_bits: Divisor::new(used_bits) })
    }

    /// How many more items it is meant to take.
    pub fn room(&self) -> u64 {
        self.shape.capacity.saturating_sub(self.items)
    }

    #[inline]
    pub fn contains(&self, hashes: Hashes) -> bool {
        let is_set = |index| {
            let (at, mask) = self.place(hashes, index);
            self.bytes.byte(at) & mask != 0
        };
        // Whether one bit is set is a coin toss, which the branch predictor misses. Three are seldom all set, so the
        // processor can speculate into the next layer while it waits for them.
        match self.shape.hashes {
            count @ 3.. => is_set(0) & is_set(1) & is_set(2) && (3..count).all(is_set),
            count => (0..count).all(is_set),
        }
    }

    #[inline]
    pub fn insert(&mut self, hashes: Hashes) {
        let indexes = 0..self.shape.hashes;
        // Prefetching all of the bits first lets their cache misses overlap.
        if self.bytes.len() > PAGE_BYTES {
            indexes.clone().for_each(|index| self.bytes.prefetch(self.place(hashes, index).0));
        }
        for index in indexes {
            let (at, mask) = self.place(hashes, index);
            self.bytes.set_bits(at, mask);
        }
        self.items = self.items.wrapping_add(1);
    }

    /// The byte and the mask of one of an item's bits.
    #[inline]
    fn place(&self, [start, step]: Hashes, index: u64) -> (usize, u8) {
        let bit = self.used_bits.remainder_of(start.wrapping_add(index.wrapping_mul(step)));
        ((bit / 8) as usize, 1 << (bit % 8))
    }
}

/// A number with its reciprocal, since two multiplications are much quicker than a division.
#[derive(Clone, Copy)]
pub(super) struct Divisor {
    value: u64,
    reciprocal: u64,
}

impl Divisor {
    pub fn new(value: u64) -> Self {
        Self { value, reciprocal: u64::MAX / value }
    }

    #[inline]
    pub fn remainder_of(self, number: u64) -> u64 {
        // It is the true quotient, or one less.
        let quotient = ((u128::from(number) * u128::from(self.reciprocal)) >> 64) as u64;
        let rest = number - quotient * self.value;
        rest.min(rest.wrapping_sub(self.value))
    }
}
