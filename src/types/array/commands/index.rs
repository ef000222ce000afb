//! Indexes in requests and replies.

use std::ops::RangeInclusive;

use crate::base::number::parse_i64;
use crate::base::words::until_nul;
use crate::collections::End;
use crate::commands::prelude::*;
use crate::types::array::node::Element;
use crate::types::array::value::{Array, MAX_INDEX};

const INVALID: Error = Error::new("ERR invalid array index");

pub fn parse(word: &[u8]) -> Result<u64, Error> {
    Some(parse_cursor(word)?).filter(|&index| index <= MAX_INDEX).ok_or(INVALID)
}

/// Any number of 64 bits. As for C's `strtoull`, it may have leading spaces, zeros and a sign.
pub fn parse_cursor(word: &[u8]) -> Result<u64, Error> {
    let word = until_nul(word);
    if let Some(number) = parse_i64(word) {
        return number.try_into().map_err(|_| INVALID);
    }
    let number = str::from_utf8(word.trim_ascii_start()).ok().and_then(|text| text.parse().ok());
    let in_range = number.filter(|number: &i128| number.unsigned_abs() <= u64::MAX.into());
    in_range.map(|number| number as u64).ok_or(INVALID)
}

pub fn parse_all(words: Args) -> Result<Vec<u64>, Error> {
    words.iter().map(parse).collect()
}

/// What follows `LIMIT`.
pub fn parse_limit(args: &mut Args) -> Result<usize, Error> {
    let limit = usize::try_from(args.int()?).ok().filter(|&limit| limit > 0);
    limit.ok_or(Error::new("ERR LIMIT must be positive"))
}

/// The indexes from one to another, both included, which may go downwards.
#[derive(Clone, Copy)]
pub struct IndexRange {
    pub from: u64,
    pub to: u64,
}

impl IndexRange {
    pub fn parse(args: &mut Args) -> Result<Self, Error> {
        Ok(Self { from: parse(args.bytes()?)?, to: parse(args.bytes()?)? })
    }

    pub fn ascending(self) -> RangeInclusive<u64> {
        self.from.min(self.to)..=self.from.max(self.to)
    }

    pub fn width(self) -> u64 {
        self.from.abs_diff(self.to) + 1
    }

    /// The end of the range at which it starts.
    pub fn start(self) -> End {
        if self.from <= self.to { End::Front } else { End::Back }
    }

    pub fn elements(self, array: Option<&Array>) -> impl Iterator<Item = Element<'_>> {
        array
            .into_iter()
            .flat_map(move |array| self.start().walk(array.elements.range(self.ascending())))
    }
}

/// An integer of the protocol has a sign, so the upper half of the indexes are big numbers.
pub fn reply(reply: &mut Reply, index: u64) {
    match i64::try_from(index) {
        Ok(index) => reply.int(index),
        Err(_) => reply.big_number(&Decimal::new(index)),
    }
}

/// An array of their indexes, or of pairs of index and value.
pub fn reply_elements<'a>(
    out: &mut Reply,
    elements: impl Iterator<Item = Element<'a>>,
    with_values: bool,
) {
    let (start, mut count) = (out.mark(), 0);
    for (index, value) in elements {
        if with_values {
            out.array(2);
            reply(out, index);
            out.item(value);
        } else {
            reply(out, index);
        }
        count += 1;
    }
    out.insert_at(start, |out| out.array(count));
}
