//! Digests as text.

/// A SHA-1 digest, or as many other bytes, in lower-case hex digits.
pub fn of_digest(digest: [u8; 20]) -> [u8; 40] {
    let nibble = |at: usize| (digest[at / 2] >> (4 - at % 2 * 4)) & 0xF;
    std::array::from_fn(|at| b"0123456789abcdef"[usize::from(nibble(at))])
}
