//! Finds the members of a large object by name. It grows by linear hashing, one bucket at a time, so it never pauses.

use std::mem;

use crate::base::alloc::size_class;
use crate::base::hash::hash;

/// Buckets are split and merged to keep their average length between these.
const MIN_MEAN_LEN: usize = 8;
const MAX_MEAN_LEN: usize = 32;

/// The names themselves stay in the object.
#[derive(Clone, Copy)]
struct Entry {
    hash: u32,
    index: u32,
}

#[derive(Clone)]
pub struct Names {
    buckets: Vec<Box<[Entry]>>,
    len: usize,
    bucket_bytes: usize,
}

impl Default for Names {
    fn default() -> Self {
        Self { buckets: vec![Box::default()], len: 0, bucket_bytes: 0 }
    }
}

impl Names {
    /// The indexes of the members that may have this name.
    pub fn candidates(&self, name: &[u8]) -> impl Iterator<Item = usize> {
        let hash = hash_of(name);
        let entries = self.buckets[self.bucket_of(hash)].iter();
        entries.filter(move |entry| entry.hash == hash).map(|entry| entry.index as usize)
    }

    pub fn insert(&mut self, name: &[u8], index: usize) {
        let entry = Entry { hash: hash_of(name), index: index as u32 };
        self.change(self.bucket_of(entry.hash), |entries| {
            entries.reserve_exact(1);
            entries.push(entry);
        });
        self.len += 1;
        if self.len > MAX_MEAN_LEN * self.buckets.len() {
            let (new, mut moved) = (self.buckets.len(), Vec::new());
            let bit = 1 << new.ilog2();
            self.change(new - bit, |entries| {
                moved.extend(entries.extract_if(.., |entry| entry.hash as usize & bit != 0));
            });
            self.buckets.push(Box::default());
            self.change(new, |entries| *entries = moved);
        }
    }

    pub fn remove(&mut self, name: &[u8], index: usize) {
        let bucket = self.bucket_of(hash_of(name));
        self.change(bucket, |entries| entries.retain(|entry| entry.index as usize != index));
        self.len -= 1;
        let last = self.buckets.len() - 1;
        if self.len < MIN_MEAN_LEN * last {
            let mut moved = Vec::new();
            self.change(last, |entries| moved = mem::take(entries));
            self.buckets.pop();
            self.buckets.shrink_to(2 * last.next_power_of_two());
            self.change(last - (1 << last.ilog2()), |entries| entries.extend(moved));
        }
    }

    pub fn memory_bytes(&self) -> usize {
        let spine_bytes = size_class(self.buckets.capacity() * size_of::<Box<[Entry]>>());
        size_class(size_of::<Self>()) + spine_bytes + self.bucket_bytes
    }

    fn bucket_of(&self, hash: u32) -> usize {
        let span = self.buckets.len().next_power_of_two();
        let bucket = hash as usize & (span - 1);
        if bucket < self.buckets.len() { bucket } else { bucket - span / 2 }
    }

    fn change(&mut self, bucket: usize, change: impl FnOnce(&mut Vec<Entry>)) {
        let mut entries = Vec::from(mem::take(&mut self.buckets[bucket]));
        self.bucket_bytes -= size_class(size_of_val(&entries[..]));
        change(&mut entries);
        self.bucket_bytes += size_class(size_of_val(&entries[..]));
        self.buckets[bucket] = entries.into_boxed_slice();
    }
}

fn hash_of(name: &[u8]) -> u32 {
    (hash(name) >> 32) as u32
}
