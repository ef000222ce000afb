//! The dense encoding: six bits for each register, four registers in three little-endian bytes.

use super::{Observation, REGISTERS};
use crate::base::vector::six_bits::{pack_group, unpack_group};

const BITS: usize = 6;
pub const MAX_RANK: u8 = (1 << BITS) - 1;
pub const BYTES: usize = REGISTERS * BITS / 8;

/// Returns whether the register changed.
#[inline]
pub fn raise(body: &mut [u8], Observation { index, rank }: Observation) -> bool {
    let group = &mut body.as_chunks_mut().0[index / 4];
    let mut ranks = unpack_group(*group);
    let is_higher = rank > ranks[index % 4];
    if is_higher {
        ranks[index % 4] = rank;
        *group = pack_group(ranks);
    }
    is_higher
}
