//! One table of a cuckoo filter: buckets of one-byte fingerprints, where 0 is a free slot.

use std::ops::Range;

use crate::base::murmur;
use crate::types::sketch::Pages;

const FREE: u8 = 0;

/// An item as a filter knows it. It may be in two buckets, and either one gives the other.
#[derive(Clone, Copy)]
pub struct HashedItem {
    pub fingerprint: u8,
    /// A table takes it modulo its number of buckets.
    pub bucket: u64,
}

impl HashedItem {
    pub fn of(item: &[u8]) -> Self {
        let hash = murmur::hash_64(item, 0);
        Self { fingerprint: (hash % 255) as u8 + 1, bucket: hash }
    }

    fn other_bucket(self) -> u64 {
        self.bucket ^ (u64::from(self.fingerprint) * u64::from(murmur::MULTIPLIER_32))
    }
}

#[derive(Clone)]
pub struct Table {
    pub buckets: u64,
    bucket_size: usize,
    pub slots: Pages,
}

impl Table {
    /// `None` if it would be too large, or hold nothing.
    pub fn empty(buckets: u64, bucket_size: u64) -> Option<Self> {
        let slots = Pages::new(&[buckets, bucket_size]).filter(|slots| slots.len() > 0)?;
        Some(Self { buckets, bucket_size: bucket_size as usize, slots })
    }

    pub fn matches(&self, hashed: HashedItem) -> impl Iterator<Item = usize> {
        self.slots_with(hashed.fingerprint, hashed)
    }

    /// Returns whether one of its buckets had a free slot.
    pub fn put(&mut self, hashed: HashedItem) -> bool {
        let free = self.slots_with(FREE, hashed).next();
        free.map(|at| self.slots.set(at, [hashed.fingerprint])).is_some()
    }

    /// Returns whether it was there.
    pub fn remove(&mut self, hashed: HashedItem) -> bool {
        let found = self.matches(hashed).next();
        found.map(|at| self.slots.set(at, [FREE])).is_some()
    }

    /// For an item whose buckets are full: it evicts another, which goes to its other bucket, and so on. If that has
    /// not ended after so many `moves`, all is undone, and the result is `false`.
    pub fn put_by_evicting(&mut self, mut pending: HashedItem, moves: u64) -> bool {
        let mut taken = Vec::new();
        for turn in (0..self.bucket_size).cycle().take(moves as usize) {
            let (bucket, at) =
                (pending.bucket % self.buckets, self.bucket(pending.bucket).start + turn);
            let evicted = HashedItem { fingerprint: self.slots.byte(at), bucket };
            self.slots.set(at, [pending.fingerprint]);
            taken.push((at, evicted.fingerprint));
            pending = HashedItem { bucket: evicted.other_bucket(), ..evicted };
            if let Some(at) = self.bucket(pending.bucket).find(|&at| self.slots.byte(at) == FREE) {
                self.slots.set(at, [pending.fingerprint]);
                return true;
            }
        }
        taken.into_iter().rev().for_each(|(at, fingerprint)| self.slots.set(at, [fingerprint]));
        false
    }

    /// Removes each item that `take` accepts. Returns whether none is left.
    pub fn offer_all(&mut self, mut take: impl FnMut(HashedItem) -> bool) -> bool {
        let mut is_empty = true;
        for index in 0..self.slots.page_count() {
            if self.slots.page(index).is_none() {
                continue;
            }
            for at in self.slots.span(index) {
                let fingerprint = self.slots.byte(at);
                if fingerprint == FREE {
                    continue;
                }
                match take(HashedItem { fingerprint, bucket: (at / self.bucket_size) as u64 }) {
                    true => self.slots.set(at, [FREE]),
                    false => is_empty = false,
                }
            }
        }
        is_empty
    }

    /// The slots in both buckets of an item that hold `byte`.
    fn slots_with(&self, byte: u8, hashed: HashedItem) -> impl Iterator<Item = usize> {
        let slots = self.bucket(hashed.bucket).chain(self.bucket(hashed.other_bucket()));
        slots.filter(move |&at| self.slots.byte(at) == byte)
    }

    fn bucket(&self, number: u64) -> Range<usize> {
        let start = (number % self.buckets) as usize * self.bucket_size;
        start..start + self.bucket_size
    }
}
