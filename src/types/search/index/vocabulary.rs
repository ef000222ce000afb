//! The words or tags of an index, which can be looked up and gone through in order.

use std::collections::BTreeMap;
use std::ops::Bound::{Included, Unbounded};
use std::sync::Arc;

use super::names::Names;

#[derive(Default)]
pub struct Vocabulary<T> {
    names: Names<T>,
    in_order: BTreeMap<Arc<[u8]>, u32>,
}

impl<T: Default> Vocabulary<T> {
    pub fn len(&self) -> usize {
        self.names.len()
    }

    /// Without what the items own.
    pub fn memory_bytes(&self) -> usize {
        /// With the room that a B-tree leaves in its nodes.
        const BYTES_PER_LISTING: usize = 32;
        self.names.memory_bytes() + self.in_order.len() * BYTES_PER_LISTING
    }

    pub fn find(&self, word: &[u8]) -> Option<u32> {
        self.names.find(word)
    }

    pub fn word(&self, id: u32) -> &[u8] {
        self.names.name(id)
    }

    #[inline]
    pub fn item(&self, id: u32) -> &T {
        self.names.item(id)
    }

    pub fn starting_with<'a>(&'a self, start: &'a [u8]) -> impl Iterator<Item = (&'a [u8], u32)> {
        let later = self.in_order.range::<[u8], _>((Included(start), Unbounded));
        later.map(|(word, &id)| (&**word, id)).take_while(move |(word, _)| word.starts_with(start))
    }

    pub(super) fn item_mut(&mut self, id: u32) -> &mut T {
        self.names.item_mut(id)
    }

    /// A word that is not `listed` is left out of the order.
    pub(super) fn find_or_add(&mut self, word: &[u8], is_listed: bool) -> u32 {
        self.find(word).unwrap_or_else(|| {
            let id = self.names.insert(word, T::default());
            if is_listed {
                self.in_order.insert(self.names.name(id).clone(), id);
            }
            id
        })
    }

    pub(super) fn remove(&mut self, id: u32) {
        self.in_order.remove(&self.names.remove(id).0);
    }
}
