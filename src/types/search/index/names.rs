//! Gives each name a small number, and keeps an item under it.

use std::sync::Arc;

use hashbrown::HashTable;
use roaring::RoaringBitmap;

use super::column::Column;
use crate::base::alloc::size_class;
use crate::base::hash::hash;

/// Each shard grows by itself, which shortens the pause for rehashing.
const SHARDS: usize = 128;

pub struct Names<T> {
    items: Column<(Arc<[u8]>, T)>,
    /// Empty until there is a name.
    shards: Vec<HashTable<Listing>>,
    /// The numbers below `next_id` that are not in use.
    free: RoaringBitmap,
    next_id: u32,
    name_bytes: usize,
}

/// With its hash at hand, a table can grow without a look at the names.
#[derive(Clone, Copy)]
struct Listing {
    hash: u32,
    id: u32,
}

impl<T> Default for Names<T> {
    fn default() -> Self {
        Self {
            items: Column::default(),
            shards: Vec::new(),
            free: RoaringBitmap::new(),
            next_id: 0,
            name_bytes: 0,
        }
    }
}

/// A name's shard, and its hash in that.
fn locate(name: &[u8]) -> (usize, u32) {
    let hash = hash(name);
    (hash as usize % SHARDS, (hash >> 32) as u32)
}

/// `hashbrown` uses both the low and the high bits of a 64-bit hash.
fn widened(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

fn allocated_bytes(name: &[u8]) -> usize {
    size_class(2 * size_of::<usize>() + name.len())
}

impl<T> Names<T> {
    pub fn len(&self) -> usize {
        self.items.len()
    }

    /// Without what the items own.
    pub fn memory_bytes(&self) -> usize {
        let table_bytes: usize = self.shards.iter().map(HashTable::allocation_size).sum();
        self.items.memory_bytes() + self.name_bytes + table_bytes
    }

    pub fn find(&self, name: &[u8]) -> Option<u32> {
        let (shard, hash) = locate(name);
        let is_it = |listing: &Listing| listing.hash == hash && **self.name(listing.id) == *name;
        Some(self.shards.get(shard)?.find(widened(hash), is_it)?.id)
    }

    /// The number must be in use, here and below.
    pub fn name(&self, id: u32) -> &Arc<[u8]> {
        &self.items.get(id).expect(IS_IN_USE).0
    }

    #[inline]
    pub fn item(&self, id: u32) -> &T {
        &self.items.get(id).expect(IS_IN_USE).1
    }

    pub fn item_mut(&mut self, id: u32) -> &mut T {
        &mut self.items.get_mut(id).expect(IS_IN_USE).1
    }

    /// The name must be new.
    pub fn insert(&mut self, name: &[u8], item: T) -> u32 {
        let id = self.free.min().unwrap_or(self.next_id);
        self.free.remove(id);
        self.next_id = self.next_id.max(id + 1);
        self.items.set(id, Some((name.into(), item)));
        self.name_bytes += allocated_bytes(name);
        self.shards.resize_with(SHARDS, HashTable::new);
        let (shard, hash) = locate(name);
        self.shards[shard]
            .insert_unique(widened(hash), Listing { hash, id }, |it| widened(it.hash));
        id
    }

    pub fn remove(&mut self, id: u32) -> (Arc<[u8]>, T) {
        let (name, item) = self.items.set(id, None).expect(IS_IN_USE);
        let (shard, hash) = locate(&name);
        let table = &mut self.shards[shard];
        if let Ok(listing) = table.find_entry(widened(hash), |listing| listing.id == id) {
            listing.remove();
        }
        if table.len() < table.capacity() / 4 {
            table.shrink_to(2 * table.len(), |listing| widened(listing.hash));
        }
        self.name_bytes -= allocated_bytes(&name);
        self.free.insert(id);
        if self.len() == 0 {
            *self = Self::default();
        }
        (name, item)
    }
}

const IS_IN_USE: &str = "a number is forgotten when its name is removed";
