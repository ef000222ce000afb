//! Members with scores, found by name in O(1) and by order or rank in O(log n).
//!
//! A table owns one record for each member, with the score as its meta. A counted B+tree keeps the
//! order, by score and then by bytes, as pairs of a score and the address of a record. It reads a
//! record only to break a tie.
#![allow(unsafe_code)]

mod tree;

use std::ops::Range;
use std::ptr::NonNull;

pub use self::tree::Tree;
use super::record::{Payload, Record, RecordRef};
use super::table::{MemberTable, Table};
use crate::base::hash::Key;
use crate::base::prefetch::prefetch;

/// Every entry of `order` points to a record of `members`, and every record has one entry.
/// Records are never resized, so they never move. No score is NaN.
#[derive(Default)]
pub struct Ranked {
    members: Table<f64>,
    order: Tree<ScoredRecord>,
}

// SAFETY: the entries point only to records that the same value owns.
unsafe impl Send for Ranked {}

#[derive(Clone, Copy)]
struct ScoredRecord {
    score: f64,
    record: NonNull<u8>,
}

impl ScoredRecord {
    #[inline]
    fn of(record: RecordRef<f64>) -> Self {
        Self { score: record.meta(), record: record.address() }
    }

    /// Entries are lent only by the tree, or made from a record that is in the table.
    #[inline]
    fn member(&self) -> &[u8] {
        // SAFETY: a record is freed only after its entry has left the tree, and its key never changes.
        unsafe { RecordRef::<f64>::from_raw(self.record) }.key()
    }

    #[inline]
    fn is_up_to(&self, other: &Self) -> bool {
        self.score < other.score
            || self.score == other.score
                && (self.record == other.record || self.member() < other.member())
    }
}

impl Ranked {
    /// The members are in order, and no two are the same.
    pub fn from_sorted(sorted: impl ExactSizeIterator<Item = (impl AsRef<[u8]>, f64)>) -> Self {
        let (mut members, mut last) = (Table::with_capacity(sorted.len()), None);
        let entries = sorted.map(|(member, score)| {
            let key = Key::new(member.as_ref());
            // An entry that cannot be found again would outlive its record, so both promises are checked.
            assert!(!score.is_nan() && members.find(key).is_none());
            let record = Record::new(key.bytes, Payload::Inline(&[]), None, score);
            let position = members.insert(key.hash, record);
            let entry = ScoredRecord::of(members.at(position));
            assert!(last.replace(entry).is_none_or(|last| last.is_up_to(&entry)));
            entry
        });
        Self { order: Tree::from_sorted(entries), members }
    }

    pub fn len(&self) -> usize {
        self.members.len()
    }

    pub fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.members.memory_bytes() + self.order.memory_bytes()
    }

    /// The members in no order, for lookups, scans and random picks. A record's meta is its score.
    pub fn members(&self) -> &Table<f64> {
        &self.members
    }

    pub fn member_table(&self) -> &dyn MemberTable {
        &self.members
    }

    pub fn member_table_mut(&mut self) -> &mut dyn MemberTable {
        &mut self.members
    }

    /// The number of members before `member`, and its score.
    pub fn rank(&self, member: &[u8]) -> Option<(usize, f64)> {
        let entry = ScoredRecord::of(self.members.get(Key::new(member))?);
        Some((self.order.partition_point(|other| other.is_up_to(&entry)) - 1, entry.score))
    }

    /// The number of leading members whose score satisfies `is_before`.
    pub fn partition_by_score(&self, is_before: impl Fn(f64) -> bool) -> usize {
        self.order.partition_point(|entry| is_before(entry.score))
    }

    /// The number of leading members whose bytes satisfy `is_before`.
    pub fn partition_by_member(&self, is_before: impl Fn(&[u8]) -> bool) -> usize {
        self.order.partition_point(|entry| is_before(entry.member()))
    }

    /// The members with these ranks, and their scores.
    pub fn range(&self, ranks: Range<usize>) -> impl DoubleEndedIterator<Item = (&[u8], f64)> {
        self.order.runs(ranks).flat_map(|run| {
            run.iter().for_each(|entry| prefetch(entry.record.as_ptr()));
            run.iter().map(|entry| (entry.member(), entry.score))
        })
    }

    /// Shows `decide` the member's score, if it has one, and gives it the score that is returned.
    /// `None` changes nothing.
    #[inline]
    pub fn upsert(&mut self, member: &[u8], decide: impl FnOnce(Option<f64>) -> Option<f64>) {
        let key = Key::new(member);
        let found = self.members.find(key);
        let old = found.map(|position| ScoredRecord::of(self.members.at(position)));
        let Some(score) = decide(old.map(|entry| entry.score)) else { return };
        assert!(!score.is_nan(), "NaN has no place in the order");
        let position = match found.zip(old) {
            Some((position, old)) => {
                self.order.prefetch([old, ScoredRecord { score, ..old }], ScoredRecord::is_up_to);
                self.order.remove_last(|other| other.is_up_to(&old));
                self.members.at_mut(position).set_meta(score);
                position
            }
            None => {
                let record = Record::new(member, Payload::Inline(&[]), None, score);
                self.members.insert(key.hash, record)
            }
        };
        let entry = ScoredRecord::of(self.members.at(position));
        self.order.insert(entry, |other| other.is_up_to(&entry));
    }

    /// Returns whether the member was there.
    pub fn remove(&mut self, member: &[u8]) -> bool {
        let Some(position) = self.members.find(Key::new(member)) else { return false };
        let entry = ScoredRecord::of(self.members.at(position));
        self.order.remove_last(|other| other.is_up_to(&entry));
        self.members.remove(position);
        true
    }

    pub fn remove_range(&mut self, ranks: Range<usize>) {
        self.order.drain(ranks, |entry| {
            let position = self.members.find(Key::new(entry.member()));
            self.members.remove(position.expect("every entry has its record"));
        });
    }
}

impl Drop for Ranked {
    /// Frees the records by rank. That is often the order in which they were allocated, and so of their addresses.
    fn drop(&mut self) {
        // A snapshot that has yet to see some of them takes them over with the table.
        if self.members.is_being_walked() {
            return;
        }
        let len = self.len();
        self.members.leak_records();
        for run in self.order.runs(0..len) {
            run.iter().for_each(|entry| prefetch(entry.record.as_ptr()));
            // SAFETY: every record has one entry, and the table no longer owns any.
            run.iter().for_each(|entry| drop(unsafe { Record::<f64>::from_raw(entry.record) }));
        }
    }
}

impl Clone for Ranked {
    fn clone(&self) -> Self {
        Self::from_sorted(self.range(0..self.len()).collect::<Vec<_>>().into_iter())
    }
}
