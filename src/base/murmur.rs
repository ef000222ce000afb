//! Two variants of MurmurHash2, on which the formats of HyperLogLogs and other sketches depend.

pub const MULTIPLIER_64: u64 = 0xc6a4_a793_5bd1_e995;
pub const MULTIPLIER_32: u32 = 0x5bd1_e995;

/// MurmurHash64A.
#[inline]
pub fn hash_64(bytes: &[u8], seed: u64) -> u64 {
    let fold = |word: u64| word ^ word >> 47;
    let scramble = |word: u64| fold(word.wrapping_mul(MULTIPLIER_64)).wrapping_mul(MULTIPLIER_64);
    let absorb = |state: u64, word: u64| (state ^ word).wrapping_mul(MULTIPLIER_64);

    let (words, tail) = bytes.as_chunks();
    let mut state = seed ^ (bytes.len() as u64).wrapping_mul(MULTIPLIER_64);
    for &word in words {
        state = absorb(state, scramble(u64::from_le_bytes(word)));
    }
    if !tail.is_empty() {
        state = absorb(state, tail.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte)));
    }
    fold(fold(state).wrapping_mul(MULTIPLIER_64))
}

#[inline]
pub fn hash_32(bytes: &[u8], seed: u32) -> u32 {
    let spread = |word: u32| word.wrapping_mul(MULTIPLIER_32);
    let fold = |word: u32, bits: u32| word ^ word >> bits;

    let (words, tail) = bytes.as_chunks();
    let mut state = seed ^ bytes.len() as u32;
    for &word in words {
        state = spread(state) ^ spread(fold(spread(u32::from_le_bytes(word)), 24));
    }
    if !tail.is_empty() {
        state = spread(state ^ tail.iter().rfold(0, |word, &byte| word << 8 | u32::from(byte)));
    }
    fold(spread(fold(state, 13)), 15)
}
