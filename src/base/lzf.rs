//! LZF, the compression of strings in a snapshot and of the nodes inside a list.
//!
//! A control byte below 32 is followed by that many literal bytes, plus one. Any other names a copy of
//! earlier output: 3 bits of length less two (7: add the next byte), and 13 bits of distance less one.

const MAX_LITERALS: usize = 32;
const MAX_DISTANCE: usize = 1 << 13;
const MIN_MATCH: usize = 4;
const MAX_MATCH: usize = 2 + 7 + 255;
const TABLE_BITS: u32 = 12;
const TRUSTED_BYTES: usize = 1 << 20;
const PIECE_BYTES: usize = 16 * MAX_DISTANCE;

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

/// Appends `len` zeros in the compressed form: one as a literal, longest copies of it, and the rest as literals.
pub fn push_zeros(len: usize, output: &mut Vec<u8>) {
    let Some(after_first) = len.checked_sub(1) else { return };
    push_literals(&[0], output);
    (0..after_first / MAX_MATCH).for_each(|_| output.extend([7 << 5, u8::MAX, 0]));
    push_literals(&[0; MAX_MATCH][..after_first % MAX_MATCH], output);
}

/// What [`push_zeros`] makes of this many.
pub fn zeros_len(len: usize) -> usize {
    let with_first =
        |rest| literals_len(1) + 3 * (rest / MAX_MATCH) + literals_len(rest % MAX_MATCH);
    len.checked_sub(1).map_or(0, with_first)
}

/// Puts the `len` bytes that `input` stands for in place of what `output` holds; `None` if it does not.
pub fn decompress(mut input: &[u8], len: usize, output: &mut Vec<u8>) -> Option<()> {
    output.clear();
    // The length is only announced, so it is believed no further than the input could bear it out.
    output.reserve(len.min(input.len() * MAX_MATCH / 3).min(TRUSTED_BYTES));
    while !input.is_empty() {
        expand_one(&mut input, len, output)?;
    }
    (output.len() == len).then_some(())
}

/// As [`decompress`], but it holds little of the output at a time. `receive` never gets more than `len` bytes in all.
pub fn decompress_in_pieces(
    mut input: &[u8],
    mut len: usize,
    mut receive: impl FnMut(&[u8]),
) -> Option<()> {
    let mut window = Vec::new();
    while !input.is_empty() {
        expand_one(&mut input, len, &mut window)?;
        if window.len() >= PIECE_BYTES {
            let beyond_reach = window.len() - MAX_DISTANCE;
            len = len.checked_sub(beyond_reach)?;
            receive(window.drain(..beyond_reach).as_slice());
        }
    }
    (window.len() == len).then(|| receive(&window))
}

/// Takes one control byte with what belongs to it. A copy must not bring `output` beyond `len`.
#[inline(always)]
fn expand_one(input: &mut &[u8], len: usize, output: &mut Vec<u8>) -> Option<()> {
    let mut next = || input.split_off_first().map(|&byte| usize::from(byte));
    let control = next()?;
    let mut left = match control >> 5 {
        0 => return input.split_off(..=control).map(|bytes| output.extend_from_slice(bytes)),
        7 => 2 + 7 + next()?,
        extra => 2 + extra,
    };
    let from = output.len().checked_sub(((control & 0x1F) << 8 | next()?) + 1)?;
    if output.len() + left > len {
        return None;
    }
    // A copy may overlap its own output, and then repeats it.
    if let [only] = output[from..] {
        output.resize(output.len() + left, only);
        return Some(());
    }
    while left > 0 {
        let part = left.min(output.len() - from);
        output.extend_from_within(from..from + part);
        left -= part;
    }
    Some(())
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
    fn zeros_and_literals_can_be_joined_and_come_back_in_pieces() {
        let (mut rng, mut plain, mut compressed) = (fastrand::Rng::with_seed(1), vec![], vec![]);
        for len in (0..600).chain([3 * PIECE_BYTES]) {
            let (before, byte) = (compressed.len(), rng.u8(..));
            push_zeros(len, &mut compressed);
            assert_eq!(compressed.len() - before, zeros_len(len));
            push_literals(&[byte], &mut compressed);
            plain.extend(vec![0; len].into_iter().chain([byte]));
        }
        for len in [0, plain.len() / 2, plain.len(), plain.len() + 1] {
            let mut output = Vec::new();
            let outcome = decompress_in_pieces(&compressed, len, |it| output.extend_from_slice(it));
            assert!(output.len() <= len && plain.starts_with(&output));
            assert_eq!(outcome.map(|()| output.len()), (len == plain.len()).then_some(len));
        }
    }

    #[test]
    fn a_copy_from_before_the_start_is_refused() {
        assert_eq!(decompress(&[0, b'a', 0x20, 1], 4, &mut Vec::new()), None);
        assert_eq!(decompress(&[0, b'a', 0x20, 0], 4, &mut Vec::new()), Some(()));
    }
}
