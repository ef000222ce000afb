//! A map from the keys of all databases, for those who keep something about a key that may not exist.

use std::collections::BTreeMap;

use crate::base::hash::Key;
use crate::collections::name_map::NameMap;

pub struct KeyMap<T>(BTreeMap<usize, NameMap<T>>);

impl<T> Default for KeyMap<T> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<T: Default> KeyMap<T> {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn len(&self) -> usize {
        self.0.values().map(NameMap::len).sum()
    }

    pub fn get(&self, database: usize, key: Key) -> Option<&T> {
        self.0.get(&database)?.get(key)
    }

    pub fn get_mut(&mut self, database: usize, key: Key) -> Option<&mut T> {
        self.0.get_mut(&database)?.get_mut(key)
    }

    pub fn get_or_default(&mut self, database: usize, key: Key) -> &mut T {
        self.0.entry(database).or_default().get_or_default(key)
    }

    /// Changes a key's value, and removes it if `change` says that nothing is left of it.
    pub fn reduce(&mut self, database: usize, key: Key, change: impl FnOnce(&mut T) -> bool) {
        let Some(keys) = self.0.get_mut(&database) else { return };
        if keys.get_mut(key).is_some_and(change) {
            keys.remove(key);
        }
        if keys.is_empty() {
            self.0.remove(&database);
        }
    }

    pub fn in_database(&self, database: usize) -> impl Iterator<Item = (&[u8], &T)> {
        self.0.get(&database).into_iter().flat_map(NameMap::iter)
    }
}
