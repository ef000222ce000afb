//! LZF, the compression of strings in a snapshot and of the nodes inside a list.
//!
//! A control byte below 32 is followed by that many literal bytes, plus one. Any other names a copy of
//! earlier output: 3 bits of length less two (7: add the next byte), and 13 bits of distance less one.

const MAX_LITERALS: usize = 32;
const MAX_DISTANCE: usize = 1 << 13;
const MIN_MATCH: usize = 4;
const MAX_MATCH: usize = 2 + 7 + 255;
const TABLE_BITS: u32 = 12;

/// Remembers where each hash of four bytes was last seen. Entries from earlier inputs do no harm,
/// since every match is checked, so the table is never cleared.
pub struct Compressor {
    seen_at: Box<[u32; 1 << TABLE_BITS]>,
    output: Vec<u8>,
}

impl Compressor {
    pub fn new() -> Self {
        Self { seen_at: Box::new([0; 1 << TABLE_BITS]), output: Vec::new() }
    }

    /// `None` if that would not save enough to pay for the longer header.
    pub fn compress(&mut self, input: &[u8]) -> Option<&[u8]> {
        self.output.clear();
        let (mut at, mut literals_from) = (0, 0);
        while let Some(&word) = input.get(at..).and_then(<[u8]>::first_chunk::<MIN_MATCH>) {
            let place = u32::from_le_bytes(word).wrapping_mul(0x9E37_79B1) >> (32 - TABLE_BITS);
            let earlier = std::mem::replace(&mut self.seen_at[place as usize], at as u32) as usize;
            if earlier >= at || at - earlier > MAX_DISTANCE || !input[earlier..].starts_with(&word)
            {
                // The longer nothing has matched, the more is skipped.
                at += 1 + (at - literals_from) / 32;
                continue;
            }
            let len = common_prefix(&input[earlier..], &input[at..input.len().min(at + MAX_MATCH)]);
            push_literals(&input[literals_from..at], &mut self.output);
            let (extra, [high, low]) = (len - 2, ((at - earlier - 1) as u16).to_be_bytes());
            self.output.push((extra.min(7) as u8) << 5 | high);
            self.output.extend(extra.checked_sub(7).map(|more| more as u8));
            self.output.push(low);
            at += len;
            literals_from = at;
        }
        if self.output.is_empty() {
            return None;
        }
        push_literals(&input[literals_from..], &mut self.output);
        (self.output.len() + 4 < input.len()).then_some(&self.output)
    }

    pub fn memory_bytes(&self) -> usize {
        size_of_val(&*self.seen_at) + self.output.capacity()
    }
}

/// Appends `literals` in the compressed form, as they are. Such forms can be joined one to another.
pub fn push_literals(literals: &[u8], output: &mut Vec<u8>) {
    for run in literals.chunks(MAX_LITERALS) {
        output.push(run.len() as u8 - 1);
        output.extend_from_slice(run);
    }
}

/// What [`push_literals`] makes of this many bytes.
pub fn literals_len(len: usize) -> usize {
    len + len.div_ceil(MAX_LITERALS)
}

/// Puts the `len` bytes that `input` stands for in place of what `output` holds; `None` if it does not.
pub fn decompress(mut input: &[u8], len: usize, output: &mut Vec<u8>) -> Option<()> {
    output.clear();
    while let Some(&control) = input.split_off_first() {
        let mut next = || input.split_off_first().map(|&byte| usize::from(byte));
        let mut left = match usize::from(control >> 5) {
            0 => {
                output.extend_from_slice(input.split_off(..=usize::from(control))?);
                continue;
            }
            7 => 2 + 7 + next()?,
            extra => 2 + extra,
        };
        let from = output.len().checked_sub((usize::from(control & 0x1F) << 8 | next()?) + 1)?;
        if output.len() + left > len {
            return None;
        }
        // A copy may overlap its own output, and then repeats it.
        while left > 0 {
            let part = left.min(output.len() - from);
            output.extend_from_within(from..from + part);
            left -= part;
        }
    }
    (output.len() == len).then_some(())
}

fn common_prefix(a: &[u8], b: &[u8]) -> usize {
    let words = a.as_chunks::<8>().0.iter().zip(b.as_chunks::<8>().0);
    let same = 8 * words.take_while(|(a, b)| a == b).count();
    same + a[same..].iter().zip(&b[same..]).take_while(|(a, b)| a == b).count()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_compressed_comes_back_and_only_with_its_own_length() {
        let (mut rng, mut compressor) = (fastrand::Rng::with_seed(1), Compressor::new());
        let (mut output, mut compressed_count) = (Vec::new(), 0);
        for _ in 0..300 {
            let (len, mut input) = (rng.usize(..20_000), vec![0]);
            while input.len() < len {
                let from = rng.usize(..input.len());
                match rng.u8(..3) {
                    0 => input.extend((0..rng.usize(..70)).map(|_| rng.u8(..))),
                    1 => input.extend(vec![rng.u8(..); rng.usize(..600)]),
                    _ => input.extend_from_within(from..input.len().min(from + rng.usize(..300))),
                }
            }
            let Some(compressed) = compressor.compress(&input) else { continue };
            assert_eq!(decompress(compressed, input.len(), &mut output), Some(()));
            assert_eq!(output, input);
            for wrong_len in [input.len() - 1, input.len() + 1] {
                assert_eq!(decompress(compressed, wrong_len, &mut output), None);
            }
            compressed_count += 1;
        }
        assert!(compressed_count > 250);
    }

    #[test]
    fn a_copy_from_before_the_start_is_refused() {
        assert_eq!(decompress(&[0, b'a', 0x20, 1], 4, &mut Vec::new()), None);
        assert_eq!(decompress(&[0, b'a', 0x20, 0], 4, &mut Vec::new()), Some(()));
    }
}
