//! All indexes of the database, with their aliases. It is the [`Index`] that the keyspace tells of changes.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Instant;

use super::aggregate::Cursors;
use super::index::SearchIndex;
use crate::base::clock::UnixMs;
use crate::value::Value;
use crate::value::registered::{Index, Keys, Stored};

type Name = Box<[u8]>;

#[derive(Default)]
pub struct Catalog {
    indexes: BTreeMap<Name, SearchIndex>,
    /// Each with the name of its index.
    aliases: BTreeMap<Name, Name>,
    timed_keys: TimedKeys,
    pub cursors: Cursors,
}

/// The hashes that must be read again when one of their fields expires. A replica does not remove that field, and a
/// master may be late.
#[derive(Default)]
struct TimedKeys {
    by_key: BTreeMap<Arc<[u8]>, UnixMs>,
    by_deadline: BTreeSet<(UnixMs, Arc<[u8]>)>,
}

impl TimedKeys {
    fn remove(&mut self, key: &[u8]) {
        if let Some((key, deadline)) = self.by_key.remove_entry(key) {
            self.by_deadline.remove(&(deadline, key));
        }
    }

    /// The earlier deadline counts.
    fn add(&mut self, key: &[u8], deadline: UnixMs) {
        if self.by_key.get(key).is_none_or(|&known| deadline < known) {
            self.remove(key);
            let key = Arc::<[u8]>::from(key);
            self.by_key.insert(key.clone(), deadline);
            self.by_deadline.insert((deadline, key));
        }
    }

    fn first_due(&self, now: UnixMs) -> Option<&Arc<[u8]>> {
        self.by_deadline.first().filter(|(deadline, _)| *deadline < now).map(|(_, key)| key)
    }
}

impl Catalog {
    pub fn indexes(&self) -> impl ExactSizeIterator<Item = &SearchIndex> {
        self.indexes.values()
    }

    /// Each with the name of its index.
    pub fn aliases(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        self.aliases.iter().map(|(alias, name)| (&**alias, &**name))
    }

    /// By its own name only.
    pub fn named(&self, name: &[u8]) -> Option<&SearchIndex> {
        self.indexes.get(name)
    }

    /// By its name or an alias.
    pub fn get(&self, name: &[u8]) -> Option<&SearchIndex> {
        self.named(name).or_else(|| self.named(self.aliases.get(name)?))
    }

    pub fn get_mut(&mut self, name: &[u8]) -> Option<&mut SearchIndex> {
        let is_alias = !self.indexes.contains_key(name);
        self.indexes.get_mut(if is_alias { &**self.aliases.get(name)? } else { name })
    }

    /// Whether an index has yet to see some key as it is now.
    pub fn lags(&self, index: &SearchIndex, now: UnixMs) -> bool {
        index.scan_progress().is_some() || self.timed_keys.first_due(now).is_some()
    }

    pub fn insert(&mut self, index: SearchIndex) {
        self.indexes.insert(index.definition().name.clone(), index);
    }

    /// With its aliases and cursors.
    pub fn remove(&mut self, name: &[u8]) -> Option<SearchIndex> {
        self.aliases.retain(|_, target| **target != *name);
        self.cursors.remove_all_of(name);
        self.indexes.remove(name)
    }

    pub fn alias(&self, alias: &[u8]) -> Option<&[u8]> {
        self.aliases.get(alias).map(|name| &**name)
    }

    /// `None` removes it.
    pub fn set_alias(&mut self, alias: &[u8], name: Option<&[u8]>) {
        match name {
            Some(name) => self.aliases.insert(alias.into(), name.into()),
            None => self.aliases.remove(alias),
        };
    }

    /// Reads one hash again that has lost a field to its deadline. Returns whether there was one.
    fn reread_timed_key(&mut self, keys: &dyn Keys) -> bool {
        let Some(key) = self.timed_keys.first_due(keys.now()).cloned() else { return false };
        self.update(&key, keys.get(&key), keys.now());
        true
    }

    /// Returns whether there was anything to do.
    fn step(&mut self, keys: &dyn Keys) -> bool {
        if self.reread_timed_key(keys) {
            return true;
        }
        let mut has_scanned = false;
        for index in self.indexes.values_mut().filter(|index| index.scan_progress().is_some()) {
            index.scan_step(keys, |key, deadline| self.timed_keys.add(key, deadline));
            has_scanned = true;
        }
        has_scanned
    }
}

impl Index for Catalog {
    fn covers(&self, key: &[u8], value: &Value) -> bool {
        let mut definitions = self.indexes().map(SearchIndex::definition);
        definitions.any(|it| it.key_type.is_of(value) && it.has_prefix_of(key))
    }

    fn follows_edits(&self) -> bool {
        true
    }

    fn update(&mut self, key: &[u8], stored: Option<Stored>, now: UnixMs) {
        self.timed_keys.remove(key);
        for index in self.indexes.values_mut() {
            if let Some(deadline) = index.update(key, stored, now) {
                self.timed_keys.add(key, deadline);
            }
        }
    }

    fn is_void(&self) -> bool {
        self.indexes.is_empty()
    }

    fn is_behind(&self, now: UnixMs) -> bool {
        self.indexes().any(|index| self.lags(index, now)) || self.cursors.is_expiry_due()
    }

    fn catch_up(&mut self, keys: &dyn Keys, until: Instant) {
        self.cursors.expire(Instant::now());
        while self.step(keys) && Instant::now() < until {}
    }

    fn drop_expired(&mut self, keys: &dyn Keys, until: Instant) -> bool {
        self.cursors.expire(Instant::now());
        while self.reread_timed_key(keys) && Instant::now() < until {}
        self.timed_keys.first_due(keys.now()).is_some()
    }

    fn restarted(&self) -> Option<Box<dyn Index>> {
        let mut successor = Self { aliases: self.aliases.clone(), ..Self::default() };
        for old in self.indexes() {
            let mut index = SearchIndex::new(old.definition().clone(), old.settings());
            index.begin_scan();
            successor.insert(index);
        }
        Some(Box::new(successor))
    }
}
