//! Some neighbouring elements of an array: their indexes, and their values packed into one buffer.

use std::ops::{Range, RangeInclusive};

use super::indexes::Indexes;
use crate::base::alloc::size_class;
use crate::collections::packed::{Item, Iter, Packed};
use crate::collections::shared;

/// So many values of seven or of eight bytes nearly fill one of the allocator's sizes.
pub const MAX_LEN: usize = 224;
/// A longer value has a node to itself.
pub const MAX_BYTES: usize = 8192;

/// An index and its value.
pub type Element<'a> = (u64, Item<'a>);

#[derive(Clone, Default)]
pub struct Node {
    indexes: Indexes,
    values: Packed,
}

impl shared::Node for Node {
    fn heap_bytes(&self) -> usize {
        self.indexes.heap_bytes() + size_class(self.values.size_bytes())
    }
}

impl Node {
    pub fn len(&self) -> usize {
        self.indexes.len()
    }

    pub fn indexes(&self) -> &Indexes {
        &self.indexes
    }

    pub fn get(&self, index: u64) -> Option<Item<'_>> {
        self.values.iter().nth(self.indexes.search(index).ok()?)
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Element<'_>> {
        self.slice(0..self.len())
    }

    pub fn range(
        &self,
        range: &RangeInclusive<u64>,
    ) -> impl DoubleEndedIterator<Item = Element<'_>> + use<'_> {
        self.slice(self.indexes.positions(range))
    }

    pub fn values(&self, range: &RangeInclusive<u64>) -> Iter<'_> {
        self.values.iter().slice(self.indexes.positions(range))
    }

    pub fn slice(&self, positions: Range<usize>) -> impl DoubleEndedIterator<Item = Element<'_>> {
        Slice { indexes: &self.indexes, values: self.values.iter().slice(positions) }
    }

    /// Whether the node stays within its limits with `value` at `place`, which is a result of [`Indexes::search`].
    pub fn takes(&self, place: Result<usize, usize>, value: Item) -> bool {
        let others = self.len() - usize::from(place.is_ok());
        let bytes = self.values.size_bytes() + value.text_len();
        let replaced_bytes = || {
            let replaced = place.ok().and_then(|position| self.values.iter().nth(position));
            replaced.map_or(0, Item::text_len)
        };
        others == 0
            || others < MAX_LEN && (bytes <= MAX_BYTES || bytes <= MAX_BYTES + replaced_bytes())
    }

    /// Whether the two would leave room to spare in one node, so that it is not soon split again.
    pub fn joins(&self, other: &Self) -> bool {
        self.len() + other.len() <= MAX_LEN * 3 / 4
            && self.values.size_bytes() + other.values.size_bytes() <= MAX_BYTES * 3 / 4
    }

    /// `place` is what a search for the element's index has given.
    pub fn set(&mut self, place: Result<usize, usize>, (index, value): Element) {
        let (Ok(position) | Err(position)) = place;
        if place.is_err() {
            self.indexes.insert(position, index);
        }
        self.values.splice(self.values.cursor(position), place.is_ok().into(), &[value]);
    }

    pub fn remove(&mut self, positions: Range<usize>) {
        self.indexes.remove(positions.clone());
        self.values.remove_range(positions);
    }
}

struct Slice<'a> {
    indexes: &'a Indexes,
    values: Iter<'a>,
}

impl<'a> Iterator for Slice<'a> {
    type Item = Element<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Element<'a>> {
        let (position, value) = (self.values.cursor().index(), self.values.next()?);
        Some((self.indexes.at(position), value))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.values.size_hint()
    }

    fn count(self) -> usize {
        self.values.len()
    }
}

impl DoubleEndedIterator for Slice<'_> {
    #[inline(always)]
    fn next_back(&mut self) -> Option<Self::Item> {
        let value = self.values.next_back()?;
        Some((self.indexes.at(self.values.back_cursor().index()), value))
    }
}

/// The indexes rise.
impl<'a> FromIterator<Element<'a>> for Node {
    fn from_iter<I: IntoIterator<Item = Element<'a>>>(elements: I) -> Self {
        let (indexes, values): (Vec<_>, Vec<_>) = elements.into_iter().unzip();
        Self { indexes: Indexes::of(&indexes), values: values.into_iter().collect() }
    }
}
