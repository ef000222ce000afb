//! The [`Index`]es of a database, which are flushed, swapped and loaded with it.
//!
//! The functions that change a key only mark it, if an index covers its old or new value. The indexes take in the
//! marks before a query, between turns, and whenever there are many. A database without an index pays one test.

use std::any::Any;
use std::time::Instant;

use super::view::Meta;
use super::{Database, KeyView, Keyspace};
use crate::base::clock::UnixMs;
use crate::base::hash::Key;
use crate::base::slot::Slot;
use crate::collections::table::{Position, SlottedTable};
use crate::value::Value;
use crate::value::registered::{Index, Keys, NewIndex, Stored};

/// As in Redis, users can define indexes only in this database. A file has no room to name another.
pub const INDEXED_DATABASE: usize = 0;
/// It bounds both the memory of the marks and the time that taking them in adds to one command.
const MAX_MARKS: usize = 16;

#[derive(Default)]
pub(super) struct Indexes {
    all: Vec<Box<dyn Index>>,
    /// Whether [`Index::follows_edits`] holds for any of them.
    follow_edits: bool,
    marks: Vec<Box<[u8]>>,
}

impl Indexes {
    fn add(&mut self, index: Box<dyn Index>) {
        self.follow_edits |= index.follows_edits();
        self.all.push(index);
    }
}

/// A database's table, as an index sees it.
struct KeysAt<'a> {
    table: &'a SlottedTable<Meta, Value>,
    now: UnixMs,
}

fn stored(view: KeyView<'_>) -> Option<Stored<'_>> {
    Some(Stored { value: view.value()?, deadline: view.deadline() })
}

impl Keys for KeysAt<'_> {
    fn now(&self) -> UnixMs {
        self.now
    }

    fn count(&self) -> usize {
        self.table.len()
    }

    fn get(&self, key: &[u8]) -> Option<Stored<'_>> {
        stored(KeyView(self.table.get(Key::new(key))?))
    }

    fn scan(&self, cursor: u64, visit: &mut dyn FnMut(&[u8], Option<Stored>)) -> u64 {
        let cursor = (cursor, Slot::LAST);
        self.table.scan_about(cursor, 1, |record| visit(record.key(), stored(KeyView(record))))
    }
}

impl Database {
    fn all_indexes(&self) -> impl Iterator<Item = &dyn Index> {
        self.indexes.iter().flat_map(|indexes| &indexes.all).map(|index| &**index)
    }

    fn is_covered(&self, view: KeyView) -> bool {
        view.value().is_some_and(|value| self.all_indexes().any(|it| it.covers(view.key(), value)))
    }

    /// A mark may come before its change, so only the older marks are taken in to make room.
    fn mark(&mut self, key: Box<[u8]>, now: UnixMs) {
        let Some(Indexes { marks, .. }) = self.indexes.as_deref() else { return };
        if marks.last() == Some(&key) {
            return;
        }
        if marks.len() >= MAX_MARKS {
            self.take_in_marks(now);
        }
        self.indexes.get_or_insert_default().marks.push(key);
    }

    fn take_in_marks(&mut self, now: UnixMs) {
        let Some(indexes) = &mut self.indexes else { return };
        let keys = KeysAt { table: &self.keys, now };
        for key in indexes.marks.drain(..) {
            let stored = keys.get(&key);
            indexes.all.iter_mut().for_each(|index| index.update(&key, stored, now));
        }
    }
}

/// What the functions that change a key call.
impl Keyspace {
    /// For a key that has just got its place or its value. The first of its type brings that type's index.
    #[inline]
    pub(super) fn mark_new_value(&mut self, position: Position) {
        if let Some(Value::Registered(value)) = KeyView(self.table().at(position)).value()
            && let Some(new_index) = value.index()
        {
            self.provide_index(new_index);
        }
        self.mark_at(position);
    }

    fn provide_index(&mut self, new_index: NewIndex) {
        let (index, database) = (new_index(), &mut self.databases[self.selected]);
        let kind = |index: &dyn Index| (index as &dyn Any).type_id();
        if database.all_indexes().all(|known| kind(known) != kind(&*index)) {
            database.indexes.get_or_insert_default().add(index);
        }
    }

    #[inline]
    pub(super) fn mark_before_edit(&mut self, position: Position) {
        if self.databases[self.selected].indexes.as_ref().is_some_and(|it| it.follow_edits) {
            self.mark_if_covered(position);
        }
    }

    #[inline]
    pub(super) fn mark_at(&mut self, position: Position) {
        if self.databases[self.selected].indexes.is_some() {
            self.mark_if_covered(position);
        }
    }

    #[cold]
    fn mark_if_covered(&mut self, position: Position) {
        let (now, database) = (self.expiry_cutoff(), &mut self.databases[self.selected]);
        let view = KeyView(database.keys.at(position));
        if database.is_covered(view) {
            database.mark(view.key().into(), now);
        }
    }

    /// For a key that has left the table.
    #[inline]
    pub(super) fn mark_removed(&mut self, view: KeyView) {
        let database = &self.databases[self.selected];
        if database.indexes.is_some() && database.is_covered(view) {
            let now = self.expiry_cutoff();
            self.databases[self.selected].mark(view.key().into(), now);
        }
    }

    /// Frees what the indexes hold of keys that are gone, and the indexes that are no longer needed.
    pub(super) fn update_all_indexes(&mut self) {
        let now = self.expiry_cutoff();
        for &number in self.used.iter().chain(&[INDEXED_DATABASE]) {
            let database = &mut self.databases[number];
            database.take_in_marks(now);
            database.indexes.take_if(|indexes| {
                indexes.all.retain(|index| !index.is_void());
                indexes.follow_edits = indexes.all.iter().any(|index| index.follows_edits());
                indexes.all.is_empty()
            });
        }
    }

    /// After a swap, brings back from one database to the other the indexes that users have defined.
    pub(super) fn restart_defined_indexes(&mut self, from: usize, to: usize) {
        let Some(indexes) = &mut self.databases[from].indexes else { return };
        let mut successors = Vec::new();
        let is_defined = |index: &mut Box<dyn Index>| {
            index.restarted().map(|successor| successors.push(successor)).is_some()
        };
        for old in indexes.all.extract_if(.., is_defined) {
            self.lazy_free.free_unmeasured(old, 1);
        }
        for successor in successors {
            self.databases[to].indexes.get_or_insert_default().add(successor);
        }
    }
}

/// What commands call. They mean the selected database.
impl Keyspace {
    /// It may lag behind the keys, unless [`update_indexes`](Self::update_indexes) has just been called.
    pub fn index<I: Index>(&self) -> Option<&I> {
        let mut all = self.databases[self.selected].all_indexes();
        all.find_map(|index| (index as &dyn Any).downcast_ref())
    }

    /// One that users have defined, whichever database is selected.
    pub fn defined_index<I: Index>(&self) -> Option<&I> {
        let mut all = self.databases[INDEXED_DATABASE].all_indexes();
        all.find_map(|index| (index as &dyn Any).downcast_ref())
    }

    /// Makes it if there is none. It has taken in all marks.
    pub fn index_mut<I: Index + Default>(&mut self) -> &mut I {
        self.provide_index(|| Box::new(I::default()));
        self.update_indexes();
        let mut all = self.databases[self.selected].indexes.iter_mut().flat_map(|it| &mut it.all);
        let index = all.find_map(|index| (&mut **index as &mut dyn Any).downcast_mut());
        index.expect("it has just been provided")
    }

    pub fn update_indexes(&mut self) {
        let now = self.expiry_cutoff();
        self.databases[self.selected].take_in_marks(now);
    }

    /// Has the running command logged, which has changed the definition of an index.
    pub fn note_index_change(&mut self) {
        self.changes += 1;
    }

    /// Asks the index of this type for keys. Those that have expired or are hidden are left out.
    pub fn search<I: Index, K: AsRef<[u8]>>(&mut self, query: impl FnOnce(&I) -> Vec<K>) -> Vec<K> {
        self.update_indexes();
        let mut keys = self.index().map(query).unwrap_or_default();
        keys.retain(|key| {
            let key = Key::new(key.as_ref());
            !self.is_hidden(key) && self.peek(key).is_some()
        });
        keys
    }
}

/// The work in the background, on the indexes that users have defined.
impl Keyspace {
    #[inline]
    pub fn has_marked_keys(&self) -> bool {
        self.databases[INDEXED_DATABASE].indexes.as_ref().is_some_and(|it| !it.marks.is_empty())
    }

    #[inline]
    pub fn has_index_behind(&self) -> bool {
        let database = &self.databases[INDEXED_DATABASE];
        database.indexes.is_some()
            && database.all_indexes().any(|index| index.is_behind(self.expiry_cutoff()))
    }

    pub fn catch_up_indexes(&mut self, until: Instant) {
        self.work_on_indexes(|index, keys| index.catch_up(keys, until));
    }

    /// What can be done of that while memory is full. Returns whether some of it is left.
    pub fn drop_expired_from_indexes(&mut self, until: Instant) -> bool {
        let mut has_more = false;
        self.work_on_indexes(|index, keys| has_more |= index.drop_expired(keys, until));
        has_more
    }

    fn work_on_indexes(&mut self, mut work: impl FnMut(&mut dyn Index, &dyn Keys)) {
        let (now, database) = (self.expiry_cutoff(), &mut self.databases[INDEXED_DATABASE]);
        database.take_in_marks(now);
        let keys = KeysAt { table: &database.keys, now };
        let all = database.indexes.iter_mut().flat_map(|indexes| &mut indexes.all);
        all.for_each(|index| work(&mut **index, &keys));
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::config::Config;
    use crate::keyspace::{Event, Ttl};
    use crate::value::{Hash, HashLimits, Str, Typed};

    /// The number of fields of each hash.
    #[derive(Default)]
    struct Lengths(BTreeMap<Vec<u8>, usize>);

    impl Index for Lengths {
        fn covers(&self, _: &[u8], value: &Value) -> bool {
            Hash::of(value).is_some()
        }

        fn follows_edits(&self) -> bool {
            true
        }

        fn update(&mut self, key: &[u8], stored: Option<Stored>, _: UnixMs) {
            match stored.and_then(|stored| Hash::of(stored.value)) {
                Some(hash) => self.0.insert(key.into(), hash.len()),
                None => self.0.remove(key),
            };
        }

        fn is_void(&self) -> bool {
            false
        }
    }

    #[test]
    fn an_index_that_follows_edits_agrees_with_a_scan() {
        let (config, mut rng) = (Config::default(), fastrand::Rng::with_seed(1));
        let mut db = Keyspace::new(&config);
        let all: Vec<Box<dyn Index>> = vec![Box::new(Lengths::default())];
        db.databases[0].indexes =
            Some(Box::new(Indexes { all, follow_edits: true, marks: vec![] }));
        for step in 0..20_000 {
            let names = [[rng.u8(..40)], [rng.u8(40..80)]];
            let (key, other) = (Key::new(&names[step % 2]), Key::new(&names[1 - step % 2]));
            match rng.u8(..8) {
                0 => _ = db.delete(key),
                1 => db.set_string(key, Str::Plain(b"text"), Ttl::Keep, Event::DEL),
                2 => db.rename(key, 0, other, [Event::DEL; 2]),
                3 => db.copy(key, 0, other, Event::DEL),
                _ => {
                    if let Ok(mut hash) = db.write_or_create::<Hash>(key) {
                        hash.insert(&[rng.u8(..)], b"", HashLimits::of(&config));
                        hash.changed(1, Event::DEL);
                    }
                }
            }
            if rng.u8(..) == 0 {
                let length =
                    |view: KeyView| Some((view.key().into(), view.get::<Hash>().ok()?.len()));
                let scanned: BTreeMap<_, _> = db.entries(None).filter_map(length).collect();
                let keys = db.search(|index: &Lengths| {
                    assert_eq!(index.0, scanned);
                    index.0.keys().cloned().collect()
                });
                assert_eq!(keys.len(), scanned.len());
            }
        }
    }
}
