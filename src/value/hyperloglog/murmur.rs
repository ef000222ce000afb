//! MurmurHash64A with Redis's seed, which the format of a HyperLogLog depends on.

const SEED: u64 = 0xadc8_3b19;
const MULTIPLIER: u64 = 0xc6a4_a793_5bd1_e995;

#[inline]
pub fn hash(bytes: &[u8]) -> u64 {
    let fold = |word: u64| word ^ word >> 47;
    let scramble = |word: u64| fold(word.wrapping_mul(MULTIPLIER)).wrapping_mul(MULTIPLIER);
    let absorb = |state: u64, word: u64| (state ^ word).wrapping_mul(MULTIPLIER);

    let (words, tail) = bytes.as_chunks();
    let mut state = SEED ^ (bytes.len() as u64).wrapping_mul(MULTIPLIER);
    for &word in words {
        state = absorb(state, scramble(u64::from_le_bytes(word)));
    }
    if !tail.is_empty() {
        state = absorb(state, tail.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte)));
    }
    fold(fold(state).wrapping_mul(MULTIPLIER))
}
