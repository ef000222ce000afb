//! Keys that come back from a snapshot or a `DUMP`.

use super::strings::payload_of;
use super::view::Meta;
use super::{Event, Freeing, Keyspace};
use crate::base::clock::UnixMs;
use crate::base::hash::Key;
use crate::base::slot::Slot;
use crate::collections::record::{Payload, Record};
use crate::value::Value;

/// What was saved about a key beside its value.
#[derive(Clone, Copy, Debug, Default)]
pub struct Saved {
    pub deadline: Option<UnixMs>,
    /// Of these two, only the one that the eviction policy goes by is used.
    pub idle_secs: Option<u64>,
    pub frequency: Option<u8>,
}

impl Keyspace {
    /// Adds a key, or replaces it, as no change, event or journal entry. Returns whether it is new.
    #[inline]
    pub fn load(&mut self, key: Key, payload: Payload<&[u8], Value>, saved: Saved) -> bool {
        let old = self.table().find(key);
        if let Some(position) = old {
            let record = self.take(position);
            self.dispose(record, self.freeing.overwritten);
        }
        let meta =
            Meta::new(self.usage.of_saved_key(saved.idle_secs, saved.frequency, self.reading));
        let payload = match payload {
            Payload::Inline(bytes) => payload_of(key, bytes, saved.deadline),
            object => object,
        };
        self.add(key, Record::new(key.bytes, payload, saved.deadline, meta));
        old.is_none()
    }

    /// As [`load`](Self::load), for a command. A deadline that has come only deletes what the key
    /// holds. Returns whether the value was stored.
    pub fn restore(&mut self, key: Key, payload: Payload<&[u8], Value>, saved: Saved) -> bool {
        if saved.deadline.is_some_and(|deadline| deadline <= self.expiry_cutoff()) {
            self.stats.expired_keys += 1;
            if self.delete(key) {
                self.propagate(&[self.freeing.overwritten.command(), key.bytes]);
            }
            return false;
        }
        // A key that has expired must be announced and logged as that, even while such keys are kept.
        let position = self.locate(key);
        if position.is_none() && self.keeps_expired {
            self.expire_before_insert(key);
        }
        let replaced = self.replaced_kind(position);
        self.load(key, payload, saved);
        self.created(key);
        self.record_change(key, 1, Some(Event::generic("restore")));
        self.announce_replaced(key, replaced);
        true
    }

    /// Gives an empty database, or in a cluster an empty slot, room for the keys that are about to be loaded.
    pub fn reserve(&mut self, database: usize, slot: Option<Slot>, keys: usize) {
        if keys > 0 && !self.has_snapshot() {
            self.note_used(database);
            self.databases[database].keys.reserve(slot, keys);
        }
    }

    /// Gives back the room for keys that did not come.
    pub fn release_reserves(&mut self) {
        if !self.has_snapshot() {
            self.databases.iter_mut().for_each(|database| database.keys.shrink_all());
        }
    }

    /// Drops all keys and libraries ahead of a load. That counts as no change, but it breaks watches.
    pub fn unload(&mut self, freeing: Freeing) {
        let changes = self.changes;
        for database in 0..self.database_count() {
            self.in_database(database, |keyspace| keyspace.flush(freeing));
        }
        self.libraries.clear();
        self.hidden = Default::default();
        self.changes = changes;
    }

    /// Takes the keys and libraries that have been loaded elsewhere. Its own must have been unloaded.
    /// Each key counts as a change, and so does an empty keyspace.
    pub fn take_data_of(&mut self, other: Self) {
        (self.databases, self.used, self.hidden, self.libraries) =
            (other.databases, other.used, other.hidden, other.libraries);
        self.changes += self.census().map(|db| db.keys as u64).sum::<u64>().max(1);
        (0..self.database_count()).for_each(|database| self.effects.record_replaced(database));
    }
}
