//! Operations on whole databases.

use std::mem;

use either::Either;

use super::{Database, Freeing, INDEXED_DATABASE, KeyView, Keyspace};
use crate::base::hash::Key;
use crate::base::slot::Slot;
use crate::value::Digest;

/// The figures of one database, as `INFO keyspace` shows them.
pub struct Census {
    pub database: usize,
    pub keys: usize,
    pub expiring_keys: usize,
    pub mean_ttl_ms: i64,
    /// The hashes whose fields have deadlines.
    pub timed_hashes: usize,
    pub table_bytes: usize,
}

impl Keyspace {
    pub fn database_count(&self) -> usize {
        self.databases.len()
    }

    /// The number of keys, with those that have expired and are not yet removed, but without hidden slots.
    pub fn len(&self) -> usize {
        self.table().visible_len()
    }

    /// The live keys: all of them, or those of one slot of a cluster.
    pub fn entries(&self, slot: Option<Slot>) -> impl Iterator<Item = KeyView<'_>> {
        let views = match slot {
            Some(slot) => Either::Left(self.entries_in_slot(slot).1),
            None => Either::Right(self.table().iter().map(KeyView)),
        };
        views.filter(|view| !view.0.is_expired(self.expiry_cutoff()))
    }

    /// One step of `SCAN`: the next cursor, and the keys met that both tests accept. A key that `is_named` passes over
    /// stays even if it has expired. In a cluster the cursor comes with the last slot that is to be scanned.
    pub fn scan(
        &mut self,
        cursor: (u64, Slot),
        count: usize,
        is_named: impl Fn(&[u8]) -> bool,
        is_wanted: impl Fn(KeyView) -> bool,
    ) -> (u64, Vec<&[u8]>) {
        let mut expired = Vec::new();
        if self.table().expiring_len() > 0 {
            self.table().scan_about(cursor, count, |record| {
                let is_due = record.is_expired(self.expiry_cutoff()) && is_named(record.key());
                expired.extend(is_due.then(|| record.key().to_vec()));
            });
        }
        expired.iter().for_each(|key| _ = self.locate(Key::new(key)));
        let mut keys = Vec::new();
        let next = self.table().scan_about(cursor, count, |record| {
            let is_listed = !record.is_expired(self.expiry_cutoff())
                && is_wanted(KeyView(record))
                && is_named(record.key());
            keys.extend(is_listed.then(|| record.key()));
        });
        (next, keys)
    }

    pub fn random_key(&mut self) -> Option<&[u8]> {
        /// While expired keys are kept there may be no others. Redis too gives one of them in the end.
        const MAX_DRAWS_AMONG_KEPT: usize = 100;
        let mut draws = 0;
        loop {
            let position = self.databases[self.selected].keys.random(&mut self.rng)?;
            draws += usize::from(self.keeps_expired);
            if draws > MAX_DRAWS_AMONG_KEPT
                || !self.table().at(position).is_expired(self.expiry_cutoff())
            {
                return Some(self.table().at(position).key());
            }
            self.expire(position);
        }
    }

    /// Empties the selected database.
    pub fn flush(&mut self, freeing: Freeing) {
        let mut old = mem::take(&mut self.databases[self.selected]);
        let len = old.keys.len();
        self.changes += len as u64;
        self.flush_count += 1;
        self.effects.record_replaced(self.selected);
        self.keep_flushed(&mut old);
        if freeing == Freeing::Lazily && len > 0 {
            self.lazy_free.free_unmeasured(old, len);
        }
    }

    pub fn swap(&mut self, first: usize, second: usize) {
        self.changes += 1;
        if first != second {
            self.databases.swap(first, second);
            self.note_used(first);
            self.note_used(second);
            self.follow_swap(first, second);
            if first.min(second) == INDEXED_DATABASE {
                self.restart_defined_indexes(first.max(second), INDEXED_DATABASE);
            }
            self.effects.record_replaced(first);
            self.effects.record_replaced(second);
        }
    }

    /// It must come before a database's first key.
    #[cold]
    pub(super) fn note_used(&mut self, database: usize) {
        if self.is_clustered {
            self.databases[database].keys.divide(&self.hidden);
        }
        if let Err(place) = self.used.binary_search(&database) {
            self.used.insert(place, database);
        }
    }

    pub(super) fn forget_unused(&mut self) {
        self.used.retain(|&number| !self.databases[number].keys.is_empty());
    }

    /// The databases that have keys, with their numbers.
    pub(super) fn used_databases(&self) -> impl Iterator<Item = (usize, &Database)> + Clone {
        let databases = self.used.iter().map(|&number| (number, &self.databases[number]));
        databases.filter(|(_, database)| !database.keys.is_empty())
    }

    /// The databases that have keys.
    pub fn census(&self) -> impl Iterator<Item = Census> {
        self.used_databases().map(|(database, Database { keys, timed_hashes, .. })| Census {
            database,
            keys: keys.len(),
            expiring_keys: keys.deadline_count(),
            mean_ttl_ms: keys.mean_deadline().map_or(0, |mean| mean.ms_since(self.now)),
            timed_hashes: timed_hashes.len(),
            table_bytes: keys.overhead_bytes(),
        })
    }

    /// The memory of the tables, without keys and values.
    pub fn overhead_bytes(&self) -> usize {
        let databases = self.used.iter().map(|&number| &self.databases[number]);
        databases.map(|own| own.keys.overhead_bytes() + own.timed_hashes.overhead_bytes()).sum()
    }

    pub fn digest(&self) -> Digest {
        let mut digest = Digest::default();
        for Census { database, .. } in self.census() {
            digest.append(&(database as u32).to_be_bytes());
            for record in self.databases[database].keys.iter() {
                digest.add_group(|key| {
                    key.append(record.key());
                    KeyView(record).digest_into(key);
                });
            }
        }
        digest
    }
}
