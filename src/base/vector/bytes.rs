//! Counting and searching in many bytes.

/// As many as the widest vector holds.
const LANES: usize = 64;

/// The number of bits that are 1.
pub fn count_ones(bytes: &[u8]) -> usize {
    let (words, rest) = bytes.as_chunks();
    let in_words: u64 = super::run(
        #[inline(always)]
        || {
            // `sum` would be a call to code that is compiled for the baseline, unless it happens to be inlined.
            let mut ones = 0;
            for &word in words {
                ones += u64::from(u64::from_ne_bytes(word).count_ones());
            }
            ones
        },
    );
    in_words as usize + rest.iter().map(|byte| byte.count_ones() as usize).sum::<usize>()
}

/// How many of the leading bytes equal `byte`.
pub fn run_length(bytes: &[u8], byte: u8) -> usize {
    fn blocks<const BYTES: usize>(bytes: &[u8], byte: u8) -> usize {
        super::run(
            #[inline(always)]
            || {
                let mut len = 0;
                for block in bytes.as_chunks::<BYTES>().0 {
                    if block.iter().fold(0, |bits, own| bits | (own ^ byte)) != 0 {
                        break;
                    }
                    len += BYTES;
                }
                len
            },
        )
    }
    if bytes.first() != Some(&byte) {
        return 0;
    }
    let mut len = blocks::<{ 8 * LANES }>(bytes, byte);
    len += blocks::<16>(&bytes[len..], byte);
    len + bytes[len..].iter().take_while(|&&own| own == byte).count()
}

/// The sum of 2 to the power of minus each byte. It is exact, or `None` if a byte is over 31 or there are millions.
pub fn sum_of_halvings(bytes: &[u8]) -> Option<f64> {
    const ONE: u32 = 1 << 31;
    let (sum, any_bits) = super::run(
        #[inline(always)]
        || {
            let (mut sum, mut any_bits) = (0u64, 0);
            for &byte in bytes {
                sum += u64::from(ONE >> (byte % 32));
            }
            for &byte in bytes {
                any_bits |= byte;
            }
            (sum, any_bits)
        },
    );
    (any_bits < 32 && sum < 1 << f64::MANTISSA_DIGITS).then(|| sum as f64 / f64::from(ONE))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::vector::at_each_level;

    #[test]
    fn every_level_agrees_with_a_walk_over_single_bytes() {
        at_each_level(|| {
            let mut rng = fastrand::Rng::with_seed(1);
            for _ in 0..60 {
                let (usual, len, odds) = (rng.u8(..), rng.usize(..5000), 1 << rng.u8(..13));
                let odd =
                    |rng: &mut fastrand::Rng| if rng.u32(..odds) == 0 { rng.u8(..9) } else { 0 };
                let bytes: Vec<_> = (0..len).map(|_| usual.wrapping_add(odd(&mut rng))).collect();
                let ones = bytes.iter().map(|byte| byte.count_ones() as usize).sum::<usize>();
                assert_eq!(count_ones(&bytes), ones);
                let run = bytes.iter().take_while(|&&byte| byte == usual).count();
                assert_eq!(run_length(&bytes, usual), run);
                let ranks: Vec<_> = bytes.iter().map(|byte| byte % 34).collect();
                let halvings = ranks.iter().map(|&rank| 0.5f64.powi(rank.into())).sum();
                let fits = ranks.iter().all(|&rank| rank < 32);
                assert_eq!(sum_of_halvings(&ranks), fits.then_some(halvings));
            }
        });
    }
}
