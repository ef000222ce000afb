//! The keys of a cluster node by their hash slots, in all databases together.
//!
//! A slot is hidden while its keys arrive from another node, and while they are deleted after they have left. Its
//! keys are then saved and replicated, but no command lists or counts them, and none expires or is evicted.

use std::time::Instant;

use super::{Change, Database, Event, Freeing, KeyView, Keyspace, MEMORY_SAMPLES};
use crate::base::hash::Key;
use crate::base::slot::Slot;
use crate::base::slot_set::SlotSet;
use crate::collections::table::Table;

/// The clock is read once for so many keys.
const KEYS_BETWEEN_CLOCKS: usize = 32;

/// The figures of one slot in one database.
#[derive(Clone, Copy)]
pub struct SlotCensus {
    pub slot: Slot,
    pub keys: usize,
    pub expiring_keys: usize,
}

/// Looking.
impl Keyspace {
    #[inline]
    pub fn is_clustered(&self) -> bool {
        self.is_clustered
    }

    /// With those that have expired or are hidden.
    pub fn keys_in_slot(&self, slot: Slot) -> usize {
        self.used_databases().filter_map(|(_, it)| it.keys.of_slot(slot)).map(Table::len).sum()
    }

    pub fn slots_with_keys(&self) -> impl Iterator<Item = Slot> {
        Slot::all().filter(|&slot| self.keys_in_slot(slot) > 0)
    }

    pub fn is_empty_everywhere(&self) -> bool {
        self.used_databases().next().is_none()
    }

    /// The keys of a slot in the selected database, even those that have expired. A hidden slot has none.
    pub fn entries_in_slot(&self, slot: Slot) -> (usize, impl Iterator<Item = KeyView<'_>>) {
        let table = self.table().of_slot(slot).filter(|_| !self.hidden.contains(slot));
        (table.map_or(0, Table::len), table.into_iter().flat_map(Table::iter).map(KeyView))
    }

    /// It looks at every key of the slot.
    pub fn memory_of_slot(&self, slot: Slot) -> usize {
        let tables = self.used_databases().filter_map(|(_, it)| it.keys.of_slot(slot));
        tables
            .flat_map(Table::iter)
            .map(|record| KeyView(record).memory_bytes(MEMORY_SAMPLES))
            .sum()
    }

    /// The slots in which a database has keys.
    pub fn slot_census(&self, database: usize) -> Vec<SlotCensus> {
        let keys = &self.databases[database].keys;
        let census = keys.used_slots().map(|(slot, table)| SlotCensus {
            slot,
            keys: table.len(),
            expiring_keys: table.expiring_len(),
        });
        census.collect()
    }

    pub fn hidden_slots(&self) -> &SlotSet {
        &self.hidden
    }

    /// It grows whenever keys go in a way that the journal does not log for each of them.
    pub fn flush_count(&self) -> u64 {
        self.flush_count
    }

    pub(super) fn is_hidden(&self, key: Key) -> bool {
        self.is_clustered && self.hidden.contains(key.slot())
    }
}

/// Changing.
impl Keyspace {
    /// Hides or shows slots. The caller logs that.
    pub fn set_hidden(&mut self, slots: &SlotSet, is_hidden: bool) {
        for slot in slots.iter().take_while(|_| self.is_clustered) {
            _ = if is_hidden { self.hidden.insert(slot) } else { self.hidden.remove(slot) };
            for Database { keys, .. } in &mut self.databases {
                keys.set_hidden(slot, is_hidden);
            }
        }
    }

    /// Logs a command that is about no key, for the AOF and the replicas.
    pub fn log_keyless(&mut self, words: &[&[u8]]) {
        self.journal.log_for_all(0, words.iter().copied());
    }

    /// Deletes the keys of a slot until the time is up, and logs each deletion. Returns whether the slot is empty.
    pub fn trim_slot(&mut self, slot: Slot, event: Option<Event>, until: Option<Instant>) -> bool {
        self.used.clone().into_iter().all(|database| {
            self.in_database(database, |keyspace| {
                while (0..KEYS_BETWEEN_CLOCKS).all(|_| keyspace.trim_key(slot, event)) {
                    if until.is_some_and(|until| Instant::now() >= until) {
                        return false;
                    }
                }
                true
            })
        })
    }

    /// Deletes any one key of the slot. Returns whether there was one.
    fn trim_key(&mut self, slot: Slot, event: Option<Event>) -> bool {
        let position = self.databases[self.selected].keys.any_in(slot, &mut self.rng);
        let Some(position) = position else { return false };
        let record = self.take(position);
        self.changes += 1;
        self.propagate_deletion(record, Change::Written, event, Freeing::Lazily);
        true
    }
}
