//! A cuckoo filter, which gets another table when an item finds no slot, and drops it again after deletions.

use super::table::{HashedItem, Table};
use crate::types::sketch::MAX_STEPS;

/// A header counts them in 16 bits.
const MAX_TABLES: usize = u16::MAX as usize;
/// Once the deletions come to this share of the items, the filter tries to do with fewer tables.
const DELETED_SHARE: f64 = 0.1;

#[derive(Clone, Copy)]
pub struct Shape {
    /// The number of buckets in the first table.
    pub buckets: u64,
    pub bucket_size: u64,
    pub max_iterations: u64,
    /// Each table has so many times the buckets of the one before. With 0 there is only one.
    pub expansion: u64,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Refusal {
    Full,
    CannotGrow,
}

#[derive(Clone)]
pub struct Cuckoo {
    pub(super) shape: Shape,
    /// Oldest first. There is at least one.
    pub(super) tables: Vec<Table>,
    pub(super) items: u64,
    /// Since it was last compacted.
    pub(super) deletions: u64,
}

impl Cuckoo {
    /// `None` if it would be too large, or if no header could hold its shape.
    pub(super) fn new(shape: Shape) -> Option<Self> {
        u8::try_from(shape.bucket_size).ok()?;
        u16::try_from(shape.max_iterations.max(shape.expansion)).ok()?;
        let tables = vec![Table::empty(shape.buckets, shape.bucket_size)?];
        Some(Self { shape, tables, items: 0, deletions: 0 })
    }

    /// `None` if there can be no more.
    pub(super) fn next_table(&self) -> Option<Table> {
        let newest = self.tables.last().filter(|_| self.tables.len() < MAX_TABLES)?;
        Table::empty(newest.buckets.checked_mul(self.shape.expansion)?, self.shape.bucket_size)
    }

    pub(super) fn contains(&self, hashed: HashedItem) -> bool {
        self.tables.iter().any(|table| table.matches(hashed).next().is_some())
    }

    pub(super) fn count(&self, hashed: HashedItem) -> usize {
        self.tables.iter().map(|table| table.matches(hashed).count()).sum()
    }

    /// `may_add` is asked before it gets another table.
    pub(super) fn add(
        &mut self,
        hashed: HashedItem,
        may_add: impl FnOnce(&Table) -> bool,
    ) -> Result<(), Refusal> {
        let newest = self.tables.len() - 1;
        let is_placed = self.tables.iter_mut().rev().any(|table| table.put(hashed))
            || self.tables[newest].put_by_evicting(hashed, self.shape.max_iterations);
        if !is_placed {
            if self.shape.expansion == 0 {
                return Err(Refusal::Full);
            }
            let mut table = self.next_table().filter(may_add).ok_or(Refusal::CannotGrow)?;
            table.put(hashed);
            self.tables.push(table);
        }
        self.items = self.items.wrapping_add(1);
        Ok(())
    }

    /// Returns whether it was there.
    pub(super) fn remove(&mut self, hashed: HashedItem) -> bool {
        if !self.tables.iter_mut().rev().any(|table| table.remove(hashed)) {
            return false;
        }
        (self.items, self.deletions) = (self.items.wrapping_sub(1), self.deletions.wrapping_add(1));
        if self.tables.len() > 1 && self.deletions as f64 > self.items as f64 * DELETED_SHARE {
            // The deletion cannot be refused for this, and a replica must decide the same.
            let is_quick = self.steps_to_compact() <= MAX_STEPS;
            while is_quick && self.tables.len() > 1 && self.move_down(self.tables.len() - 1) {}
            self.deletions = 0;
        }
        true
    }

    /// Moves all that it can to older tables, even where that frees none.
    pub(super) fn compact(&mut self) {
        (1..self.tables.len()).rev().for_each(|index| _ = self.move_down(index));
        self.deletions = 0;
    }

    /// Returns whether the table has been emptied and, being the newest, dropped.
    fn move_down(&mut self, index: usize) -> bool {
        let (older, rest) = self.tables.split_at_mut(index);
        let is_empty = rest[0].offer_all(|hashed| older.iter_mut().any(|table| table.put(hashed)));
        is_empty && rest.len() == 1 && self.tables.pop().is_some()
    }

    /// The most memory that adding so many items can take, as long as no table is added.
    pub(super) fn growth_bytes(&self, items: usize) -> usize {
        self.tables.iter().map(|table| table.slots.growth_bytes(items)).sum()
    }

    /// The size of all tables, allocated or not.
    pub(super) fn size_bytes(&self) -> usize {
        self.tables.iter().map(|table| table.slots.len()).sum()
    }

    /// An upper bound: each slot of a table is offered to all older tables.
    pub(super) fn steps_to_compact(&self) -> usize {
        let offers = self.tables.iter().enumerate().map(|(older, table)| older * table.slots.len());
        offers.fold(0, usize::saturating_add).saturating_mul(2 * self.shape.bucket_size as usize)
    }

    pub(super) fn steps_per_lookup(&self) -> usize {
        self.tables.len() * self.steps_per_table()
    }

    pub(super) fn steps_per_table(&self) -> usize {
        2 * self.shape.bucket_size as usize
    }

    pub(super) fn steps_per_addition(&self) -> usize {
        self.steps_per_lookup() + (self.shape.max_iterations * self.shape.bucket_size) as usize
    }
}
