//! The dense encoding: six bits for each register, four registers in three little-endian bytes.

use super::{Observation, REGISTERS};

const BITS: usize = 6;
pub const MAX_RANK: u8 = (1 << BITS) - 1;
pub const BYTES: usize = REGISTERS * BITS / 8;

#[inline]
fn unpack([low, middle, high]: [u8; 3]) -> [u8; 4] {
    let word = u32::from_le_bytes([low, middle, high, 0]);
    std::array::from_fn(|index| (word >> (BITS * index)) as u8 & MAX_RANK)
}

#[inline]
fn pack(ranks: [u8; 4]) -> [u8; 3] {
    let word = ranks.iter().rfold(0, |word, &rank| word << BITS | u32::from(rank));
    let [low, middle, high, _] = word.to_le_bytes();
    [low, middle, high]
}

pub fn ranks(body: &[u8]) -> impl Iterator<Item = u8> {
    body.as_chunks().0.iter().copied().flat_map(unpack)
}

/// Returns whether the register changed.
#[inline]
pub fn raise(body: &mut [u8], Observation { index, rank }: Observation) -> bool {
    let group = &mut body.as_chunks_mut().0[index / 4];
    let mut ranks = unpack(*group);
    let is_higher = rank > ranks[index % 4];
    if is_higher {
        ranks[index % 4] = rank;
        *group = pack(ranks);
    }
    is_higher
}

/// Raises each of `ranks` to its register in `body`.
pub fn raise_all(ranks: &mut [u8; REGISTERS], body: &[u8]) {
    for (own, &group) in ranks.as_chunks_mut::<4>().0.iter_mut().zip(body.as_chunks().0) {
        let others = unpack(group);
        *own = std::array::from_fn(|index| own[index].max(others[index]));
    }
}
