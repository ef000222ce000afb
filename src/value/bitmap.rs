//! A string read as bits. Bit 0 is the top bit of the first byte, and zeros follow the last.

use std::cmp::Reverse;
use std::ops::{BitAnd, BitOr, BitXor, Range, RangeInclusive};

use crate::base::vector;

/// Sources are read side by side in blocks of this size, which the vector registers hold.
const BLOCK_BYTES: usize = 256;

type Block = [u8; BLOCK_BYTES];

#[inline]
pub fn get(bytes: &[u8], bit: usize) -> bool {
    bytes.get(bit / 8).is_some_and(|byte| byte & mask_of(bit) != 0)
}

/// Sets a bit within the string, and returns what it was.
#[inline]
pub fn replace(bytes: &mut [u8], bit: usize, value: bool) -> bool {
    let old = get(bytes, bit);
    bytes[bit / 8] ^= if old == value { 0 } else { mask_of(bit) };
    old
}

#[inline]
fn mask_of(bit: usize) -> u8 {
    0x80 >> (bit % 8)
}

/// The bits before the first whole byte of a range, those bytes, and the bits after them.
fn split(bytes: &[u8], bits: Range<usize>) -> (Range<usize>, &[u8], Range<usize>) {
    let start = bits.start.next_multiple_of(8).min(bits.end);
    let whole = &bytes[start / 8..bits.end / 8];
    (bits.start..start, whole, start + 8 * whole.len()..bits.end)
}

/// The number of ones among `bits`, which lie within the string.
pub fn count_ones(bytes: &[u8], bits: Range<usize>) -> usize {
    let (head, whole, tail) = split(bytes, bits);
    vector::bytes::count_ones(whole) + head.chain(tail).filter(|&bit| get(bytes, bit)).count()
}

/// The first of `bits`, which lie within the string, that has this value.
pub fn position(bytes: &[u8], bits: Range<usize>, value: bool) -> Option<usize> {
    let (head, whole, tail) = split(bytes, bits);
    let find = |mut bits: Range<usize>| bits.find(|&bit| get(bytes, bit) == value);
    find(head.clone()).or_else(|| {
        let skipped = vector::bytes::run_length(whole, if value { 0 } else { u8::MAX });
        find(head.end + 8 * skipped..tail.end)
    })
}

/// How `BITOP` combines its sources.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    And,
    Or,
    Xor,
    Not,
    /// In the first source and in no other.
    Diff,
    /// In some other source and not in the first.
    Diff1,
    /// In the first source and in some other.
    AndOr,
    /// In exactly one source.
    One,
}

impl Operator {
    /// The result is as long as the longest source.
    pub fn apply(self, first: &[u8], others: &[&[u8]]) -> Vec<u8> {
        let len = others.iter().map(|other| other.len()).fold(first.len(), usize::max);
        let mut result = Vec::with_capacity(len);
        // The order of the others never matters, so those that end early are last, and are dropped when they do.
        let mut left = others.to_vec();
        left.sort_unstable_by_key(|other| Reverse(other.len()));
        vector::run(
            #[inline(always)]
            || {
                for start in (0..len).step_by(BLOCK_BYTES) {
                    while left.pop_if(|other| other.len() <= start).is_some() {}
                    let block = match self {
                        Self::And if left.len() < others.len() => [0; BLOCK_BYTES],
                        _ => self.combine(block_of(first, start), &left, start),
                    };
                    match len - start {
                        BLOCK_BYTES.. => result.extend_from_slice(&block),
                        rest => result.extend_from_slice(&block[..rest]),
                    }
                }
            },
        );
        result
    }

    #[inline(always)]
    fn combine(self, first: Block, others: &[&[u8]], start: usize) -> Block {
        const NONE: Block = [0; BLOCK_BYTES];
        match self {
            Self::And => fold(first, others, start, u8::bitand),
            Self::Or => fold(first, others, start, u8::bitor),
            Self::Xor => fold(first, others, start, u8::bitxor),
            Self::Not => zip(first, &NONE, |first, _| !first),
            Self::Diff => fold(first, others, start, |own, other| own & !other),
            Self::Diff1 => {
                zip(fold(NONE, others, start, u8::bitor), &first, |any, first| any & !first)
            }
            Self::AndOr => zip(fold(NONE, others, start, u8::bitor), &first, u8::bitand),
            Self::One => {
                let (mut any, mut twice) = (first, NONE);
                for other in others {
                    let next = block_of(other, start);
                    twice = zip(twice, &zip(any, &next, u8::bitand), u8::bitor);
                    any = zip(any, &next, u8::bitor);
                }
                zip(any, &twice, u8::bitxor)
            }
        }
    }
}

/// Zeros follow the end of the source.
#[inline(always)]
fn block_of(source: &[u8], start: usize) -> Block {
    #[cold]
    fn padded(rest: &[u8]) -> Block {
        let mut block = [0; BLOCK_BYTES];
        block[..rest.len()].copy_from_slice(rest);
        block
    }
    let rest = source.get(start..).unwrap_or_default();
    let last;
    *match rest.first_chunk() {
        Some(block) => block,
        None => {
            last = padded(rest);
            &last
        }
    }
}

#[inline(always)]
fn fold(
    mut block: Block,
    sources: &[&[u8]],
    start: usize,
    operation: impl Fn(u8, u8) -> u8,
) -> Block {
    for source in sources {
        block = zip(block, &block_of(source, start), &operation);
    }
    block
}

#[inline(always)]
fn zip(mut block: Block, other: &Block, operation: impl Fn(u8, u8) -> u8) -> Block {
    for index in 0..BLOCK_BYTES {
        block[index] = operation(block[index], other[index]);
    }
    block
}

/// What `BITFIELD` does with a number that its field cannot hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Overflow {
    Wrap,
    Saturate,
    Fail,
}

/// An integer of 1 to 64 bits, 63 without a sign, that starts at any bit.
#[derive(Clone, Copy, Debug)]
pub struct BitField {
    pub first_bit: usize,
    pub width: u32,
    pub is_signed: bool,
}

impl BitField {
    /// The bytes that the field touches: at most nine.
    pub fn bytes(self) -> Range<usize> {
        self.first_bit / 8..self.end_bit().div_ceil(8)
    }

    fn end_bit(self) -> usize {
        self.first_bit + self.width as usize
    }

    /// The touched bytes as one number, and how many of its low bits come after the field.
    fn window(self, bytes: &[u8]) -> (u128, usize) {
        let touched = self.bytes().map(|index| bytes.get(index).copied().unwrap_or(0));
        let window = touched.fold(0, |window, byte| window << 8 | u128::from(byte));
        (window, 8 * self.bytes().end - self.end_bit())
    }

    pub fn read(self, bytes: &[u8]) -> i64 {
        let (window, shift) = self.window(bytes);
        self.wrap((window >> shift) as i128)
    }

    /// The field lies within the string.
    pub fn write(self, bytes: &mut [u8], value: i64) {
        let (window, shift) = self.window(bytes);
        let mask = ((1 << self.width) - 1) << shift;
        let window = window & !mask | (value as u128) << shift & mask;
        bytes[self.bytes()].copy_from_slice(&window.to_be_bytes()[16 - self.bytes().len()..]);
    }

    /// What the field holds in place of `value`; `None` if it overflows and must then fail.
    pub fn fit(self, value: i128, overflow: Overflow) -> Option<i64> {
        let range = self.range();
        match overflow {
            Overflow::Wrap => Some(self.wrap(value)),
            Overflow::Saturate => Some(value.clamp(*range.start(), *range.end()) as i64),
            Overflow::Fail => range.contains(&value).then_some(value as i64),
        }
    }

    fn range(self) -> RangeInclusive<i128> {
        let count = 1 << self.width;
        if self.is_signed { -count / 2..=count / 2 - 1 } else { 0..=count - 1 }
    }

    fn wrap(self, value: i128) -> i64 {
        let min = *self.range().start();
        (((value - min) & ((1 << self.width) - 1)) + min) as i64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Mostly of one kind of byte, so that whole words are skipped.
    fn random_bytes(rng: &mut fastrand::Rng) -> Vec<u8> {
        let (usual, odd_percent) =
            (if rng.bool() { 0 } else { u8::MAX }, rng.u8(..100) / rng.u8(1..20));
        (0..rng.usize(..40))
            .map(|_| if rng.u8(..100) < odd_percent { rng.u8(..) } else { usual })
            .collect()
    }

    #[test]
    fn counts_and_positions_match_a_walk_over_single_bits() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..3000 {
            let (bytes, value) = (random_bytes(&mut rng), rng.bool());
            let end = rng.usize(..=8 * bytes.len());
            let bits = rng.usize(..=end)..end;
            let ones = bits.clone().filter(|&bit| get(&bytes, bit)).count();
            assert_eq!(count_ones(&bytes, bits.clone()), ones);
            let first = bits.clone().find(|&bit| get(&bytes, bit) == value);
            assert_eq!(position(&bytes, bits, value), first);
        }
    }

    #[test]
    fn operators_match_their_truth_tables() {
        vector::at_each_level(check_operators);
    }

    fn check_operators() {
        let mut rng = fastrand::Rng::with_seed(1);
        for round in 0..100 {
            // Some sources span several blocks.
            let repeats = if round % 4 == 0 { 30 } else { 1 };
            let sources: Vec<_> =
                (0..rng.usize(1..5)).map(|_| random_bytes(&mut rng).repeat(repeats)).collect();
            let others: Vec<&[u8]> = sources[1..].iter().map(|source| &source[..]).collect();
            let check = |operator: Operator, truth: fn(bool, usize, usize) -> bool| {
                let result = operator.apply(&sources[0], &others);
                assert_eq!(Some(result.len()), sources.iter().map(Vec::len).max());
                for bit in 0..8 * result.len() {
                    let ones = others.iter().filter(|other| get(other, bit)).count();
                    assert_eq!(get(&result, bit), truth(get(&sources[0], bit), ones, others.len()));
                }
            };
            check(Operator::And, |first, ones, others| first && ones == others);
            check(Operator::Or, |first, ones, _| first || ones > 0);
            check(Operator::Xor, |first, ones, _| first != (ones % 2 == 1));
            check(Operator::Diff, |first, ones, _| first && ones == 0);
            check(Operator::Diff1, |first, ones, _| !first && ones > 0);
            check(Operator::AndOr, |first, ones, _| first && ones > 0);
            check(Operator::One, |first, ones, _| usize::from(first) + ones == 1);
        }
    }

    #[test]
    fn a_field_reads_back_and_leaves_its_neighbours_alone() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..3000 {
            let is_signed = rng.bool();
            let width = rng.u32(1..64 + u32::from(is_signed));
            let field = BitField { first_bit: rng.usize(..30), width, is_signed };
            let mut bytes: [u8; 12] = std::array::from_fn(|_| rng.u8(..));
            let (mut model, value) = (bytes, rng.i64(..) >> rng.u8(..64));
            for (place, bit) in (field.first_bit..field.end_bit()).rev().enumerate() {
                replace(&mut model, bit, value >> place & 1 == 1);
            }
            field.write(&mut bytes, value);
            assert_eq!(bytes, model);
            assert_eq!(Some(field.read(&bytes)), field.fit(value.into(), Overflow::Wrap));
            let is_exact = field.fit(value.into(), Overflow::Fail).is_some();
            assert_eq!(field.read(&bytes) == value, is_exact);
        }
    }
}
