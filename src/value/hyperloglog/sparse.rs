//! The sparse encoding: runs of registers that have the same rank.
//!
//! | bits | run |
//! | --- | --- |
//! | `00llllll` | 1 to 64 zeros |
//! | `01llllll llllllll` | 1 to 16384 zeros |
//! | `1rrrrrll` | 1 to 4 registers of rank 1 to 32 |
//!
//! The same registers can be written in many ways. Runs are split and joined exactly where Redis
//! would, so that the same commands give the same string.

use std::ops::Range;

use smallvec::SmallVec;

use super::{Corrupt, HEADER_BYTES, Observation, REGISTERS};

const LONG_ZEROS_BIT: u8 = 0x40;
const RANKED_BIT: u8 = 0x80;
const MAX_SHORT_ZEROS: usize = 64;
const MAX_RANKED_LEN: usize = 4;
const MAX_RANK: u8 = 32;

/// How many steps are taken, from the run before a change, in search of runs to join.
const JOIN_STEPS: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Run {
    pub rank: u8,
    pub len: usize,
    pub size_bytes: usize,
}

impl Run {
    /// A long run that is cut short reads as if a zero byte followed.
    #[inline]
    fn read(bytes: &[u8]) -> Option<Self> {
        let (&first, rest) = bytes.split_first()?;
        let (rank, extra, size_bytes) = match first {
            RANKED_BIT.. => ((first - RANKED_BIT) / 4 + 1, u16::from(first % 4), 1),
            LONG_ZEROS_BIT.. => {
                (0, u16::from_be_bytes([first - LONG_ZEROS_BIT, *rest.first().unwrap_or(&0)]), 2)
            }
            _ => (0, first.into(), 1),
        };
        Some(Self { rank, len: usize::from(extra) + 1, size_bytes })
    }
}

/// The bytes of a run; none if it is empty.
fn encode(rank: u8, len: usize) -> impl Iterator<Item = u8> {
    let [high, low] = (len.saturating_sub(1) as u16).to_be_bytes();
    let (bytes, size_bytes) = match (rank, len) {
        (_, 0) => ([0, 0], 0),
        (0, ..=MAX_SHORT_ZEROS) => ([low, 0], 1),
        (0, _) => ([LONG_ZEROS_BIT | high, low], 2),
        _ => ([RANKED_BIT | (rank - 1) << 2 | low, 0], 1),
    };
    bytes.into_iter().take(size_bytes)
}

pub fn empty() -> impl Iterator<Item = u8> {
    encode(0, REGISTERS)
}

pub fn runs(mut body: &[u8]) -> impl Iterator<Item = Run> {
    std::iter::from_fn(move || {
        let run = Run::read(body)?;
        body = body.get(run.size_bytes..).unwrap_or_default();
        Some(run)
    })
}

/// Shows the indexes and the rank of each run. The runs must add up to all the registers.
pub fn visit(body: &[u8], mut visit: impl FnMut(Range<usize>, u8)) -> Result<(), Corrupt> {
    let mut start = 0;
    for run in runs(body) {
        let end = start + run.len;
        if end > REGISTERS {
            return Err(Corrupt);
        }
        visit(start..end, run.rank);
        start = end;
    }
    if start == REGISTERS { Ok(()) } else { Err(Corrupt) }
}

pub enum Outcome {
    Unchanged,
    Raised,
    /// The rank is too high for this encoding, or the string would outgrow its limit.
    DoesNotFit,
}

/// The start of a run in a string that includes the header, and the run's first register.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Bookmark {
    at: usize,
    index: usize,
}

impl Bookmark {
    pub const START: Self = Self { at: HEADER_BYTES, index: 0 };
}

/// Raises one register of `string`. The search for it begins at `from`, which is then left shortly before it.
pub fn raise(
    string: &mut Vec<u8>,
    from: &mut Bookmark,
    seen: Observation,
    max_bytes: usize,
) -> Result<Outcome, Corrupt> {
    if seen.rank > MAX_RANK {
        return Ok(Outcome::DoesNotFit);
    }
    // The run before the one that changes is needed too.
    let first_len = string.get(from.at..).and_then(Run::read).map_or(0, |run| run.len);
    if seen.index < from.index + first_len {
        *from = Bookmark::START;
    }
    let (mut previous_at, mut at, mut before) = (from.at, from.at, seen.index - from.index);
    let run = loop {
        while let Some(&word) = string.get(at..).and_then(<[u8]>::first_chunk)
            && let (count @ 1.., len) = leading_short_runs(word)
            && len <= before
        {
            (previous_at, at, before) = (at + count - 1, at + count, before - len);
        }
        let run = string.get(at..).and_then(Run::read).ok_or(Corrupt)?;
        if before < run.len {
            break run;
        }
        (previous_at, at, before) = (at, at + run.size_bytes, before - run.len);
    };
    let previous_len = Run::read(&string[previous_at..at]).map_or(0, |run| run.len);
    *from = Bookmark { at: previous_at, index: seen.index - before - previous_len };
    if run.rank >= seen.rank {
        return Ok(Outcome::Unchanged);
    }
    let pieces = [(run.rank, before), (seen.rank, 1), (run.rank, run.len - before - 1)];
    let mut bytes = SmallVec::<[u8; 5]>::new();
    pieces.into_iter().for_each(|(rank, len)| encode(rank, len).for_each(|byte| bytes.push(byte)));
    if bytes.len() > run.size_bytes && string.len() + bytes.len() - run.size_bytes > max_bytes {
        return Ok(Outcome::DoesNotFit);
    }
    string.splice(at..string.len().min(at + run.size_bytes), bytes);
    join_runs(string, previous_at);
    Ok(Outcome::Raised)
}

/// How many one-byte runs these bytes start with, and how many registers they cover. Most of the
/// time of an addition is the search for its run, which this shortens to a step for every eight.
#[inline]
fn leading_short_runs(bytes: [u8; 8]) -> (usize, usize) {
    const EACH_BYTE: u64 = u64::MAX / 0xff;
    const EACH_PAIR: u64 = u64::MAX / 0xffff;
    let word = u64::from_le_bytes(bytes);
    let ranked = word >> 7 & EACH_BYTE;
    let long = word >> 6 & EACH_BYTE & !ranked;
    let before_first_long = long.wrapping_sub(1) & !long;
    let extras = word & ((0x3f * EACH_BYTE) ^ (0x3c * ranked)) & before_first_long;
    let pair_sums = (extras & (0xff * EACH_PAIR)) + (extras >> 8 & (0xff * EACH_PAIR));
    let count = long.trailing_zeros() as usize / 8;
    (count, count + (pair_sums.wrapping_mul(EACH_PAIR) >> 48) as usize)
}

fn join_runs(string: &mut Vec<u8>, mut at: usize) {
    for _ in 0..JOIN_STEPS {
        let mut runs = runs(string.get(at..).unwrap_or_default());
        let (Some(run), Some(next)) = (runs.next(), runs.next()) else { return };
        drop(runs);
        if run.rank > 0 && run.rank == next.rank && run.len + next.len <= MAX_RANKED_LEN {
            string.splice(at..at + 2, encode(run.rank, run.len + next.len));
        } else {
            at += run.size_bytes;
        }
    }
}
