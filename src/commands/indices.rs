//! Indices as commands take them: from 0 at the front, or from -1 at the back.

use std::ops::Range;

use super::prelude::*;

/// The place of `index` in a sequence of `len`, if there is one.
pub fn resolve(index: i64, len: usize) -> Option<usize> {
    usize::try_from(from_front(index, len)).ok().filter(|&index| index < len)
}

fn from_front(index: i64, len: usize) -> i64 {
    if index < 0 { index + len as i64 } else { index }
}

/// A first and a last index, which may lie outside the sequence.
#[derive(Clone, Copy)]
pub struct IndexRange {
    first: i64,
    last: i64,
}

impl IndexRange {
    pub fn parse(args: &mut Args) -> Result<Self, Error> {
        Ok(Self { first: args.int()?, last: args.int()? })
    }

    /// The part of it that lies in a sequence of `len`.
    pub fn within(self, len: usize) -> Range<usize> {
        let clamp = |index: i64| index.clamp(0, len as i64) as usize;
        let start = clamp(from_front(self.first, len));
        start..clamp(from_front(self.last, len).saturating_add(1)).max(start)
    }
}

/// The option `LIMIT offset count`. A negative count stands for all.
#[derive(Clone, Copy)]
pub struct Limit {
    pub offset: i64,
    pub count: i64,
}

impl Limit {
    pub const NONE: Self = Self { offset: 0, count: -1 };

    pub fn parse(args: &mut Args) -> Result<Self, Error> {
        let mut numbers = args.split_off(2).ok_or(errors::SYNTAX)?;
        Ok(Self { offset: numbers.int()?, count: numbers.int()? })
    }

    /// What it leaves of `len` results. A negative offset leaves none.
    pub fn within(self, len: usize) -> Range<usize> {
        let start = usize::try_from(self.offset).unwrap_or(len).min(len);
        start..start + usize::try_from(self.count).unwrap_or(len).min(len - start)
    }
}
