//! An ordered map from ids, for pending entries.
//!
//! Ids mostly arrive in order, which leaves a B-tree half empty, so these lie in sorted chunks that
//! then fill up. Chunks are shared and copied on write, so a clone costs one pointer a chunk.

use std::collections::{BTreeMap, VecDeque};
use std::ops::RangeInclusive;

use super::Id;
use crate::base::alloc::size_class;
use crate::collections::shared::{Frozen, Node, Shared};

const CHUNK_LEN: usize = 64;

/// A run of ids in order.
pub type Chunk<V> = VecDeque<(Id, V)>;

impl<V: Clone> Node for Chunk<V> {
    fn heap_bytes(&self) -> usize {
        size_class(self.capacity() * size_of::<(Id, V)>())
    }
}

#[derive(Clone)]
pub struct IdMap<V: Clone> {
    /// Each chunk under the lowest id that belongs in it. None is empty.
    chunks: BTreeMap<Id, Shared<Chunk<V>>>,
    len: usize,
}

impl<V: Clone> Default for IdMap<V> {
    fn default() -> Self {
        Self { chunks: BTreeMap::new(), len: 0 }
    }
}

impl<V: Clone> FromIterator<(Id, V)> for IdMap<V> {
    fn from_iter<I: IntoIterator<Item = (Id, V)>>(items: I) -> Self {
        let mut map = Self::default();
        items.into_iter().for_each(|(id, value)| _ = map.insert(id, value));
        map
    }
}

fn search<V>(chunk: &Chunk<V>, id: Id) -> Result<usize, usize> {
    chunk.binary_search_by_key(&id, |&(other, _)| other)
}

impl<V: Clone> IdMap<V> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub(super) fn memory_bytes(&self) -> usize {
        self.len * size_of::<(Id, V)>() + self.chunks.len() * size_of::<(Id, Chunk<V>)>()
    }

    pub fn chunk_count(&self) -> usize {
        self.chunks.len()
    }

    pub fn freeze(&self) -> impl Iterator<Item = Frozen<Chunk<V>>> {
        self.chunks.values().map(Shared::freeze)
    }

    pub fn get(&self, id: Id) -> Option<&V> {
        let (_, chunk) = self.chunks.range(..=id).next_back()?;
        search(chunk, id).ok().map(|index| &chunk[index].1)
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (Id, &V)> {
        self.chunks.values().flat_map(|chunk| chunk.iter()).map(|(id, value)| (*id, value))
    }

    pub fn range(&self, ids: RangeInclusive<Id>) -> impl Iterator<Item = (Id, &V)> {
        let (start, end) = ids.into_inner();
        let first_chunk =
            self.chunks.range(..=start).next_back().map_or(start, |(&bound, _)| bound);
        self.chunks
            .range(first_chunk..)
            .flat_map(move |(_, chunk)| chunk.range(chunk.partition_point(|&(id, _)| id < start)..))
            .map(|(id, value)| (*id, value))
            .take_while(move |&(id, _)| id <= end)
    }

    /// Returns the value that the id had.
    pub(super) fn insert(&mut self, id: Id, value: V) -> Option<V> {
        if self.chunks.first_key_value().is_none_or(|(&bound, _)| id < bound) {
            let first = self.chunks.pop_first().map(|(_, chunk)| chunk);
            self.chunks.insert(Id::MIN, first.unwrap_or_default());
        }
        let (_, chunk) =
            self.chunks.range_mut(..=id).next_back().expect("the first chunk takes any id");
        let chunk = chunk.make_mut();
        let index = match search(chunk, id) {
            Ok(index) => return Some(std::mem::replace(&mut chunk[index].1, value)),
            Err(index) => index,
        };
        if chunk.len() < CHUNK_LEN {
            chunk.insert(index, (id, value));
        } else {
            let upper = split(chunk, index, (id, value));
            let bound = chunk.back().and_then(|(id, _)| id.next()).expect("higher ids follow");
            self.chunks.insert(bound, Shared::new(upper));
        }
        self.len += 1;
        None
    }

    pub(super) fn remove(&mut self, id: Id) -> Option<V> {
        let (&bound, chunk) = self.chunks.range_mut(..=id).next_back()?;
        let index = search(chunk, id).ok()?;
        let chunk = chunk.make_mut();
        let (_, value) = chunk.remove(index)?;
        if chunk.is_empty() {
            self.chunks.remove(&bound);
        } else if chunk.len() < chunk.capacity() / 4 {
            chunk.shrink_to(chunk.len() * 2);
        }
        self.len -= 1;
        Some(value)
    }
}

/// Inserts into a full chunk, and returns the upper part of the result.
fn split<V>(chunk: &mut Chunk<V>, index: usize, item: (Id, V)) -> Chunk<V> {
    let kept = if index == CHUNK_LEN { CHUNK_LEN } else { CHUNK_LEN / 2 };
    let mut upper = chunk.split_off(kept);
    match index.checked_sub(kept) {
        Some(index) => upper.insert(index, item),
        None => chunk.insert(index, item),
    }
    upper
}
