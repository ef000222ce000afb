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

/// Calls `receive` with values and how often they occur, until every byte is counted. A value may come many times.
/// It takes a pass for each value from the least to the greatest, so it suits bytes that lie close together.
pub fn tally(bytes: &[u8], mut receive: impl FnMut(u8, usize)) {
    /// Few enough that no lane's count passes 255, and that a rare high value costs only its block more passes.
    const BLOCK_BYTES: usize = 32 * LANES;
    let (blocks, rest) = bytes.as_chunks::<BLOCK_BYTES>();
    super::run(
        #[inline(always)]
        || {
            for block in blocks {
                let mut value = block.iter().fold(u8::MAX, |least, &byte| least.min(byte));
                let mut uncounted = BLOCK_BYTES;
                while uncounted > 0 {
                    let mut counts = [0u8; LANES];
                    for vector in block.as_chunks::<LANES>().0 {
                        for lane in 0..LANES {
                            counts[lane] =
                                counts[lane].wrapping_add((vector[lane] == value).into());
                        }
                    }
                    let count = counts.iter().map(|&count| u32::from(count)).sum::<u32>() as usize;
                    receive(value, count);
                    (value, uncounted) = (value.wrapping_add(1), uncounted - count);
                }
            }
        },
    );
    rest.iter().for_each(|&byte| receive(byte, 1));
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
                let (mut counts, mut model) = ([0; 256], [0; 256]);
                tally(&bytes, |value, count| counts[usize::from(value)] += count);
                bytes.iter().for_each(|&byte| model[usize::from(byte)] += 1);
                assert_eq!(counts, model);
            }
        });
    }
}
