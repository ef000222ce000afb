//! The three ways to name a range of a sorted set, and the ranks that each stands for.

use std::ops::Range;

use crate::base::number::parse_f64_loosely;
use crate::collections::End;
use crate::commands::indices::IndexRange;
use crate::commands::prelude::*;
use crate::value::SortedSet;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum By {
    Rank,
    Score,
    Name,
}

/// A place in the order of a set, between two members.
#[derive(Clone, Copy)]
pub enum Cut<'a> {
    Start,
    BeforeScore(f64),
    AfterScore(f64),
    BeforeName(&'a [u8]),
    AfterName(&'a [u8]),
    Finish,
}

impl<'a> Cut<'a> {
    /// `side` is the end of the range that the word bounds.
    fn of_score(word: &'a [u8], side: End) -> Result<Self, Error> {
        let number = word.strip_prefix(b"(");
        let score = parse_f64_loosely(number.unwrap_or(word))
            .ok_or(Error::new("ERR min or max is not a float"))?
            .value;
        let is_before = number.is_none() == (side == End::Front);
        Ok(if is_before { Self::BeforeScore(score) } else { Self::AfterScore(score) })
    }

    fn of_name(word: &'a [u8], side: End) -> Result<Self, Error> {
        match (word, side) {
            (b"-", _) => Ok(Self::Start),
            (b"+", _) => Ok(Self::Finish),
            ([b'[', name @ ..], End::Front) | ([b'(', name @ ..], End::Back) => {
                Ok(Self::BeforeName(name))
            }
            ([b'(' | b'[', name @ ..], _) => Ok(Self::AfterName(name)),
            _ => Err(Error::new("ERR min or max not valid string range item")),
        }
    }

    /// The number of members before this place.
    fn rank(self, set: &SortedSet) -> usize {
        match self {
            Self::Start => 0,
            Self::BeforeScore(bound) => set.partition_by_score(|score| score < bound),
            Self::AfterScore(bound) => set.partition_by_score(|score| score <= bound),
            Self::BeforeName(bound) => set.partition_by_member(|name| name < bound),
            Self::AfterName(bound) => set.partition_by_member(|name| name <= bound),
            Self::Finish => set.len(),
        }
    }
}

#[derive(Clone, Copy)]
pub enum Bounds<'a> {
    /// Counted from this end.
    Ranks(IndexRange, End),
    Between(Cut<'a>, Cut<'a>),
}

impl<'a> Bounds<'a> {
    /// Reads two words, of which the one nearer to `from` comes first.
    pub fn parse(mut words: Args<'a>, by: By, from: End) -> Result<Self, Error> {
        let cut = match by {
            By::Rank => return Ok(Self::Ranks(IndexRange::parse(&mut words)?, from)),
            By::Score => Cut::of_score,
            By::Name => Cut::of_name,
        };
        let (first, second) = (words.bytes()?, words.bytes()?);
        let (min, max) = if from == End::Front { (first, second) } else { (second, first) };
        Ok(Self::Between(cut(min, End::Front)?, cut(max, End::Back)?))
    }

    /// Names are in order only among equal scores. Where the scores differ, a name's rank depends on how the set lies
    /// in memory, so another server would find other members.
    pub fn depend_on_layout(self, set: &SortedSet) -> bool {
        let is_name = |cut| matches!(cut, Cut::BeforeName(_) | Cut::AfterName(_));
        if !matches!(self, Self::Between(min, max) if is_name(min) || is_name(max)) {
            return false;
        }
        let mut scores = set.iter().map(|(_, score)| score);
        scores.next().zip(scores.next_back()).is_some_and(|(lowest, highest)| lowest < highest)
    }

    pub fn ranks(self, set: &SortedSet) -> Range<usize> {
        match self {
            Self::Ranks(range, from) => from.place(range.within(set.len()), 0..set.len()),
            Self::Between(min, max) => {
                let start = min.rank(set);
                start..max.rank(set).max(start)
            }
        }
    }
}
