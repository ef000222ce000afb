//! The two ends of a sequence, so that what works at either is written once.

use std::ops::Range;

use either::Either;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Front,
    Back,
}

impl End {
    /// The indices of the `count` items at this end of a sequence of `len`, or of all there are.
    #[inline]
    pub fn span(self, count: usize, len: usize) -> Range<usize> {
        match self {
            Self::Front => 0..count.min(len),
            Self::Back => len.saturating_sub(count)..len,
        }
    }

    /// Where a `part` of `whole` lies, given its offsets from this end.
    #[inline]
    pub fn place(self, part: Range<usize>, whole: Range<usize>) -> Range<usize> {
        match self {
            Self::Front => whole.start + part.start..whole.start + part.end,
            Self::Back => whole.end - part.end..whole.end - part.start,
        }
    }

    /// Goes through `items` starting at this end.
    #[inline]
    pub fn walk<I: DoubleEndedIterator>(self, items: I) -> impl Iterator<Item = I::Item> {
        match self {
            Self::Front => Either::Left(items),
            Self::Back => Either::Right(items.rev()),
        }
    }
}
