//! How many keys a database has of each type and size, and with each [`Feature`].
//!
//! The functions that change a key keep this up to date, so no command has to.

use super::view::{KeyView, MEMORY_SAMPLES, Meta};
use super::{Database, Feature, Keyspace};
use crate::collections::record::RecordMut;
use crate::collections::table::Position;
use crate::value::{Kind, Value};

/// The types that have histograms, in the order in which Redis shows them.
const KINDS: [Kind; 5] = [Kind::String, Kind::List, Kind::Set, Kind::SortedSet, Kind::Hash];

/// A count of keys for the size 0, and one for each power of two up to the next.
#[derive(Clone, PartialEq, Eq)]
pub struct Histogram([usize; usize::BITS as usize + 1]);

impl Default for Histogram {
    fn default() -> Self {
        Self([0; _])
    }
}

impl Histogram {
    /// The least size and the number of keys of each bin that has any.
    pub fn bins(&self) -> impl Iterator<Item = (usize, usize)> {
        let least_size = |bin: usize| bin.checked_sub(1).map_or(0, |power| 1 << power);
        let bins = self.0.iter().enumerate().filter(|&(_, &keys)| keys > 0);
        bins.map(move |(bin, &keys)| (least_size(bin), keys))
    }

    #[inline]
    fn change(&mut self, bin: u8, step: isize) {
        let keys = &mut self.0[usize::from(bin)];
        *keys = keys.wrapping_add_signed(step);
    }
}

#[inline]
fn bin_of(size: usize) -> u8 {
    (usize::BITS - size.leading_zeros()) as u8
}

/// Most writes leave a key in its bin, and this tells so in three instructions.
#[inline(always)]
fn share_a_bin(first: usize, second: usize) -> bool {
    first ^ second <= first & second
}

#[inline]
fn row_of(kind: Kind) -> Option<usize> {
    match kind {
        Kind::String => Some(0),
        Kind::List => Some(1),
        Kind::Set => Some(2),
        Kind::SortedSet => Some(3),
        Kind::Hash => Some(4),
        _ => None,
    }
}

#[derive(Clone, Default, PartialEq, Eq)]
pub struct Sizes {
    lengths: [Histogram; KINDS.len()],
    memory: [Histogram; KINDS.len()],
    features: [usize; Feature::COUNTED.len()],
}

impl Sizes {
    /// Strings by their bytes, and collections by their members.
    pub fn by_length(&self) -> impl Iterator<Item = (Kind, &Histogram)> {
        KINDS.into_iter().zip(&self.lengths)
    }

    /// Collections by the memory that they take. It is kept only with `key-memory-histograms`.
    pub fn by_memory(&self) -> impl Iterator<Item = (Kind, &Histogram)> {
        KINDS.into_iter().zip(&self.memory).skip(1)
    }

    /// Counts a key in with a `step` of 1, or out with -1.
    #[inline]
    fn change(&mut self, view: KeyView, step: isize) {
        let Some(value) = view.value() else {
            return self.lengths[0].change(bin_of(view.0.value().len()), step);
        };
        let Some(row) = row_of(value.kind()) else {
            return self.change_feature(Feature::of(value), step);
        };
        self.lengths[row].change(bin_of(value.outline().len), step);
        if let Some(bin) = view.0.meta().memory_bin().filter(|_| row > 0) {
            self.memory[row].change(bin, step);
        }
    }

    fn change_feature(&mut self, feature: Option<Feature>, step: isize) {
        if let Some(index) = Feature::COUNTED.iter().position(|&it| Some(it) == feature) {
            self.features[index] = self.features[index].wrapping_add_signed(step);
        }
    }

    fn newest_feature(&self) -> Option<Feature> {
        self.features.iter().rposition(|&keys| keys > 0).map(|index| Feature::COUNTED[index])
    }
}

/// A value's memory can change without a write, as when it is defragmented. So its record notes the bin.
fn note_memory_bin(mut record: RecordMut<Meta, Value>) {
    let view = KeyView(record.view());
    if view.kind() != Kind::String && row_of(view.kind()).is_some() {
        let meta = view.0.meta().with_memory_bin(bin_of(view.memory_bytes(MEMORY_SAMPLES)));
        record.set_meta(meta);
    }
}

impl Keyspace {
    /// Counts a key that has just got its place or its value.
    #[inline]
    pub(super) fn count_in(&mut self, position: Position) {
        let Database { keys, sizes, .. } = &mut self.databases[self.selected];
        if self.counts_memory {
            note_memory_bin(keys.at_mut(position));
        }
        sizes.get_or_insert_default().change(KeyView(keys.at(position)), 1);
    }

    /// For a key that is about to lose its place or its value.
    #[inline]
    pub(super) fn count_out(&mut self, position: Position) {
        let Database { keys, sizes, .. } = &mut self.databases[self.selected];
        sizes.get_or_insert_default().change(KeyView(keys.at(position)), -1);
    }

    /// For a key that has left the table.
    pub(super) fn count_removed(&mut self, view: KeyView) {
        self.databases[self.selected].sizes.get_or_insert_default().change(view, -1);
    }

    /// For a value that was changed where it lies.
    #[inline(always)]
    pub(super) fn count_resized(&mut self, position: Position, kind: Kind, [old, new]: [usize; 2]) {
        if row_of(kind).is_some() && (!share_a_bin(old, new) || self.counts_memory) {
            self.move_between_bins(position, kind, [old, new]);
        }
    }

    #[cold]
    fn move_between_bins(&mut self, position: Position, kind: Kind, [old, new]: [usize; 2]) {
        let Some(row) = row_of(kind) else { return };
        let Database { keys, sizes, .. } = &mut self.databases[self.selected];
        let sizes = sizes.get_or_insert_default();
        sizes.lengths[row].change(bin_of(old), -1);
        sizes.lengths[row].change(bin_of(new), 1);
        if self.counts_memory && kind != Kind::String {
            let before = keys.at(position).meta().memory_bin();
            note_memory_bin(keys.at_mut(position));
            for (bin, step) in [(before, -1), (keys.at(position).meta().memory_bin(), 1)] {
                bin.into_iter().for_each(|bin| sizes.memory[row].change(bin, step));
            }
        }
    }

    /// For a stream that was changed where it lies.
    #[inline]
    pub(super) fn count_changed_feature(&mut self, [old, new]: [Option<Feature>; 2]) {
        if old != new {
            let sizes = self.databases[self.selected].sizes.get_or_insert_default();
            sizes.change_feature(old, -1);
            sizes.change_feature(new, 1);
        }
    }

    /// What decides the format that the data needs. It takes no look at a key.
    pub fn newest_feature(&self) -> Option<Feature> {
        let has_deadlines = self.used_databases().any(|(_, it)| !it.timed_hashes.is_empty());
        let counted = self.sizes().filter_map(|(_, sizes)| sizes.newest_feature()).max();
        counted
            .or(has_deadlines.then_some(Feature::FieldDeadlines))
            .or((!self.libraries.is_empty()).then_some(Feature::Libraries))
    }

    /// The databases that have keys, with their numbers.
    pub fn sizes(&self) -> impl Iterator<Item = (usize, &Sizes)> {
        let databases = self.used_databases();
        databases.filter_map(|(number, database)| Some((number, database.sizes.as_deref()?)))
    }

    /// While on, each sweep first counts all keys anew, and ends the server if that gives other figures.
    pub fn audit_sizes(&mut self, is_on: bool) {
        self.audit();
        self.audits_sizes = is_on;
        self.audit();
    }

    pub(super) fn audit(&self) {
        for database in self.databases.iter().filter(|_| self.audits_sizes) {
            let mut counted = Sizes::default();
            let hidden = self.hidden.iter().filter_map(|slot| database.keys.of_slot(slot));
            let records = database.keys.iter().chain(hidden.flat_map(|table| table.iter()));
            records.for_each(|record| counted.change(KeyView(record), 1));
            let kept = database.sizes.clone().unwrap_or_default();
            assert!(*kept == counted, "the counts of keys by size have gone wrong");
            assert!(database.keys.are_slot_figures_right(), "the sizes of slots have gone wrong");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quick_test_agrees_with_the_bins() {
        let sizes = || (0..70).chain([usize::MAX / 2, usize::MAX]);
        for (first, second) in sizes().flat_map(|first| sizes().map(move |second| (first, second)))
        {
            assert_eq!(share_a_bin(first, second), bin_of(first) == bin_of(second));
        }
    }
}
