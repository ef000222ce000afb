//! The indexes of one node's elements, in order. They take no memory while they are consecutive.

use std::ops::{Range, RangeInclusive};

use crate::base::alloc::size_class;

#[derive(Clone, Default)]
pub struct Indexes {
    /// No index is lower. It is the first if they are consecutive.
    base: u64,
    len: u32,
    /// The bytes of each offset; 0 if the indexes are consecutive.
    width: u8,
    /// How far each index lies from the base, lowest byte first.
    offsets: Box<[u8]>,
}

impl Indexes {
    /// `indexes` rise.
    pub fn of(indexes: &[u64]) -> Self {
        let (&[base, ..], &[.., last]) = (indexes, indexes) else { return Self::default() };
        let is_consecutive = last - base == indexes.len() as u64 - 1;
        let width = if is_consecutive { 0 } else { bytes_for(last - base) };
        let offset = |index: &u64| (index - base).to_le_bytes();
        let offsets: Vec<u8> = match width {
            0 => Vec::new(),
            1 => indexes.iter().map(|index| offset(index)[0]).collect(),
            _ => indexes.iter().flat_map(|index| offset(index).into_iter().take(width)).collect(),
        };
        Self { base, len: indexes.len() as u32, width: width as u8, offsets: offsets.into() }
    }

    pub fn len(&self) -> usize {
        self.len as usize
    }

    pub fn is_consecutive(&self) -> bool {
        self.width == 0
    }

    pub fn heap_bytes(&self) -> usize {
        size_class(self.offsets.len())
    }

    #[inline]
    pub fn at(&self, position: usize) -> u64 {
        let offset = match usize::from(self.width) {
            0 => position as u64,
            width => {
                let bytes = &self.offsets[position * width..][..width];
                bytes.iter().rfold(0, |offset, &byte| offset << 8 | u64::from(byte))
            }
        };
        self.base + offset
    }

    pub fn iter(&self) -> impl Iterator<Item = u64> {
        (0..self.len()).map(|position| self.at(position))
    }

    /// The position of `index`, or else the one that it would get.
    pub fn search(&self, index: u64) -> Result<usize, usize> {
        let position = self.count_below(index);
        if position < self.len() && self.at(position) == index {
            Ok(position)
        } else {
            Err(position)
        }
    }

    /// The positions of the indexes in `range`.
    pub fn positions(&self, range: &RangeInclusive<u64>) -> Range<usize> {
        let end = self.search(*range.end()).map_or_else(|after| after, |last| last + 1);
        self.count_below(*range.start())..end
    }

    fn count_below(&self, index: u64) -> usize {
        if self.is_consecutive() {
            return index.saturating_sub(self.base).min(self.len.into()) as usize;
        }
        let (mut low, mut high) = (0, self.len());
        while low < high {
            let middle = low.midpoint(high);
            if self.at(middle) < index { low = middle + 1 } else { high = middle }
        }
        low
    }

    /// `position` is what [`search`](Self::search) has given for `index`.
    pub fn insert(&mut self, position: usize, index: u64) {
        let (len, width) = (self.len(), usize::from(self.width));
        let (first, last) = match len {
            0 => (index, index),
            _ => (self.at(0).min(index), self.at(len - 1).max(index)),
        };
        if last - first == len as u64 {
            *self = Self { base: first, len: self.len + 1, ..Self::default() };
        } else if index >= self.base && bytes_for(index - self.base) <= width {
            let (before, after) = self.offsets.split_at(position * width);
            let offset = &(index - self.base).to_le_bytes()[..width];
            self.offsets = [before, offset, after].concat().into();
            self.len += 1;
        } else {
            let mut indexes: Vec<_> = self.iter().collect();
            indexes.insert(position, index);
            *self = Self::of(&indexes);
        }
    }

    pub fn remove(&mut self, positions: Range<usize>) {
        let width = usize::from(self.width);
        if !self.is_consecutive() {
            let (start, end) = (positions.start * width, positions.end * width);
            self.offsets = [&self.offsets[..start], &self.offsets[end..]].concat().into();
        } else if positions.start == 0 {
            self.base += positions.end as u64;
        } else if positions.end < self.len() {
            let mut kept = Vec::from_iter(self.base..self.base + u64::from(self.len));
            kept.drain(positions);
            *self = Self::of(&kept);
            return;
        }
        self.len -= positions.len() as u32;
    }
}

fn bytes_for(offset: u64) -> usize {
    offset.checked_ilog2().unwrap_or(0) as usize / 8 + 1
}
