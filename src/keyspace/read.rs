//! Looking keys up. An expired key is removed on the way and reported as missing.

use super::{Change, Event, KeyView, Keyspace, WrongType};
use crate::base::hash::Key;
use crate::collections::table::{MemberTable, Position};
use crate::config::EventClasses;
use crate::value::{Str, Typed, Value};

const KEY_MISS: Event = Event { class: EventClasses::KEY_MISS, name: "keymiss" };

/// For commands that read: these count as a hit or a miss, and as a use of the key.
impl Keyspace {
    #[inline]
    pub fn lookup(&mut self, key: Key) -> Option<KeyView<'_>> {
        let position = self.locate_for_use(key);
        self.count_read(key, position)
    }

    #[inline]
    pub fn read<T: Typed>(&mut self, key: Key) -> Result<Option<&T>, WrongType> {
        self.lookup(key).map(KeyView::get).transpose()
    }

    #[inline]
    pub fn read_string(&mut self, key: Key) -> Result<Option<Str<'_>>, WrongType> {
        self.lookup(key).map(KeyView::string).transpose()
    }

    /// Several keys, to be held at once.
    pub fn lookup_all<'k>(
        &mut self,
        keys: impl Iterator<Item = Key<'k>> + Clone,
    ) -> Vec<Option<KeyView<'_>>> {
        keys.clone().for_each(|key| _ = self.lookup(key));
        keys.map(|key| self.peek(key)).collect()
    }

    /// As [`lookup`](Self::lookup), but it is no use of the key.
    pub fn inspect(&mut self, key: Key) -> Option<KeyView<'_>> {
        let position = self.locate(key);
        self.count_read(key, position)
    }

    #[inline(always)]
    pub(super) fn count_read(
        &mut self,
        key: Key,
        position: Option<Position>,
    ) -> Option<KeyView<'_>> {
        let Some(position) = position else {
            self.stats.misses += 1;
            self.effects.record(self.selected, key, Change::None, Some(KEY_MISS));
            return None;
        };
        self.stats.hits += 1;
        Some(KeyView(self.table().at(position)))
    }
}

/// Lookups that count as neither hit nor miss.
impl Keyspace {
    /// For a command that looks before it writes: it is a use of the key.
    #[inline]
    pub fn find(&mut self, key: Key) -> Option<KeyView<'_>> {
        self.locate_for_use(key).map(|position| KeyView(self.table().at(position)))
    }

    #[inline]
    pub fn find_string(&mut self, key: Key) -> Result<Option<Str<'_>>, WrongType> {
        self.find(key).map(KeyView::string).transpose()
    }

    /// Leaves no trace at all.
    #[inline]
    pub fn peek(&self, key: Key) -> Option<KeyView<'_>> {
        self.peek_in(self.selected, key)
    }

    #[inline]
    pub fn peek_in(&self, database: usize, key: Key) -> Option<KeyView<'_>> {
        self.databases[database]
            .keys
            .get(key)
            .filter(|record| !record.is_expired(self.expiry_cutoff()))
            .map(KeyView)
    }

    pub fn peek_even_if_expired(&self, key: Key) -> Option<KeyView<'_>> {
        self.table().get(key).map(KeyView)
    }

    /// For a key that is about to be added.
    #[inline]
    pub fn prefetch_bucket(&self, database: usize, hash: u64) {
        self.databases[database].keys.prefetch_bucket(hash);
    }

    /// Asks for the keys that have these databases and hashes. Each step reads what the one before has asked for.
    pub fn prefetch(&self, keys: &[(usize, u64)]) {
        let keys = || keys.iter().map(|&(database, hash)| (&self.databases[database].keys, hash));
        if self.is_clustered {
            keys().for_each(|(table, hash)| table.prefetch_table(hash));
            keys().for_each(|(table, hash)| table.prefetch_segment(hash));
        }
        keys().for_each(|(table, hash)| table.prefetch_bucket(hash));
        keys().for_each(|(table, hash)| table.prefetch_record(hash));
        // Short strings lie in their records, so a load that begins with one is spared this step.
        let values = keys().filter_map(|(table, hash)| table.likely_record(hash));
        let values = values.map_while(|record| KeyView(record).value());
        let mut has_registered = false;
        for value in values.clone() {
            value.prefetch();
            has_registered |= matches!(value, Value::Registered(_));
        }
        // Those lie behind one more pointer.
        if has_registered {
            for value in values {
                if let Value::Registered(value) = value {
                    value.prefetch();
                }
            }
        }
    }

    /// The table of a large collection, to prefetch from. The key may have expired.
    #[inline]
    pub fn member_table(&self, database: usize, key: Key) -> Option<&dyn MemberTable> {
        KeyView(self.databases[database].keys.get(key)?).value()?.member_table()
    }

    /// Where a live key lies.
    pub(super) fn locate(&mut self, key: Key) -> Option<Position> {
        let position = self.table().find(key)?;
        if self.table().at(position).is_expired(self.expiry_cutoff()) {
            self.expire(position);
            return None;
        }
        Some(position)
    }

    #[inline]
    pub(super) fn locate_for_use(&mut self, key: Key) -> Option<Position> {
        let (cutoff, table) = (self.expiry_cutoff(), &mut self.databases[self.selected].keys);
        let position = table.find(key)?;
        let mut record = table.at_mut(position);
        if record.view().is_expired(cutoff) {
            self.expire(position);
            return None;
        }
        if self.notes_usage {
            let mut meta = record.view().meta();
            meta.usage = self.usage.after_use(meta.usage, self.reading, &mut self.rng);
            record.set_meta(meta);
        }
        Some(position)
    }
}
