//! `SORTBY`: keeps the first so many rows of an order, out of any number.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;

use super::allowance::{Allowance, Stop};
use super::row::{Column, Row};
use crate::types::search::expression::Value;

#[derive(Clone, Copy)]
pub struct SortKey {
    pub column: Column,
    pub is_descending: bool,
}

/// Where a row stands by one key. One without a value comes last in either direction.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub enum Rank {
    Ascending(Value),
    Descending(Reverse<Value>),
    Missing,
}

impl SortKey {
    pub fn rank(self, row: &Row) -> Rank {
        match row.get(self.column).cloned() {
            None => Rank::Missing,
            Some(value) if self.is_descending => Rank::Descending(Reverse(value)),
            Some(value) => Rank::Ascending(value),
        }
    }
}

struct Ranked {
    /// By the keys, and then by arrival.
    place: (Box<[Rank]>, i64),
    size_bytes: usize,
    row: Row,
}

impl Ord for Ranked {
    fn cmp(&self, other: &Self) -> Ordering {
        self.place.cmp(&other.place)
    }
}

impl PartialOrd for Ranked {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Ranked {
    fn eq(&self, other: &Self) -> bool {
        self.place == other.place
    }
}

impl Eq for Ranked {}

/// A heap, and not a sort at the end, so that the timeout is looked at all the way.
pub struct Sorter {
    kept: BinaryHeap<Ranked>,
    capacity: usize,
    arrivals: i64,
}

impl Sorter {
    pub fn new(capacity: usize) -> Self {
        Self { kept: BinaryHeap::new(), capacity, arrivals: 0 }
    }

    /// Ties are in the direction of the last key.
    pub fn add(&mut self, keys: &[SortKey], row: Row, allowance: &Allowance) -> Result<(), Stop> {
        self.arrivals += if keys.last().is_some_and(|key| key.is_descending) { -1 } else { 1 };
        let place = (keys.iter().map(|key| key.rank(&row)).collect(), self.arrivals);
        if self.kept.len() >= self.capacity {
            if self.kept.peek().is_none_or(|last| last.place < place) {
                return Ok(());
            }
            allowance.release(self.kept.pop().map_or(0, |last| last.size_bytes));
        }
        let size_bytes = size_of::<Ranked>() + keys.len() * size_of::<Rank>() + row.size_bytes();
        allowance.hold(size_bytes)?;
        self.kept.push(Ranked { place, size_bytes, row });
        Ok(())
    }

    /// In order, without the first `offset`. They no longer count as held.
    pub fn finish(mut self, offset: usize, allowance: &Allowance) -> Result<Vec<Row>, Stop> {
        let mut rows = Vec::new();
        while let Some(last) = self.kept.pop() {
            allowance.release(last.size_bytes);
            allowance.charge(last.size_bytes)?;
            rows.extend((self.kept.len() >= offset).then_some(last.row));
        }
        rows.reverse();
        Ok(rows)
    }
}
