//! Which clients watch which keys, and whose watch has been broken.

use std::collections::{BTreeMap, HashMap};

use crate::base::hash::Key;
use crate::base::ids::ConnId;
use crate::keyspace::{Change, KeyMap, Keyspace};

/// What a watch takes beside the two copies of its key.
const OVERHEAD_BYTES: usize = 160;

#[derive(Default)]
pub struct Watches {
    /// For each watcher of a key, whether the key existed when the watch began.
    keys: KeyMap<BTreeMap<ConnId, bool>>,
    watchers: HashMap<ConnId, Watcher>,
}

#[derive(Default)]
struct Watcher {
    keys: Vec<(usize, Box<[u8]>)>,
    size_bytes: usize,
    is_broken: bool,
}

impl Watches {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.keys.is_empty()
    }

    /// The number of clients that watch, and of keys that are watched.
    pub fn totals(&self) -> (usize, usize) {
        (self.watchers.len(), self.keys.len())
    }

    pub fn count_of(&self, client: ConnId) -> usize {
        self.watchers.get(&client).map_or(0, |watcher| watcher.keys.len())
    }

    pub fn size_bytes_of(&self, client: ConnId) -> usize {
        self.watchers.get(&client).map_or(0, |watcher| watcher.size_bytes)
    }

    pub fn watch(&mut self, client: ConnId, database: usize, key: Key, exists: bool) {
        self.keys.get_or_default(database, key).entry(client).or_insert_with(|| {
            let watcher = self.watchers.entry(client).or_default();
            watcher.keys.push((database, key.bytes.into()));
            watcher.size_bytes += 2 * key.bytes.len() + OVERHEAD_BYTES;
            exists
        });
    }

    pub fn forget(&mut self, client: ConnId) {
        for (database, key) in self.watchers.remove(&client).unwrap_or_default().keys {
            self.keys.reduce(database, Key::new(&key), |watchers| {
                watchers.remove(&client);
                watchers.is_empty()
            });
        }
    }

    /// Whether a watched key has been written, or has expired, noticed or not.
    pub fn is_broken(&self, client: ConnId, keyspace: &Keyspace) -> bool {
        let has_vanished = |(database, key): &(usize, Box<[u8]>)| {
            let key = Key::new(key);
            let existed = self.keys.get(*database, key).and_then(|watchers| watchers.get(&client));
            existed == Some(&true) && keyspace.peek_in(*database, key).is_none()
        };
        let watcher = self.watchers.get(&client);
        watcher.is_some_and(|watcher| watcher.is_broken || watcher.keys.iter().any(has_vanished))
    }

    pub fn key_changed(&mut self, database: usize, key: Key, change: Change) {
        if let Some(watchers) = self.keys.get(database, key) {
            break_watches(&mut self.watchers, watchers, change == Change::Written);
        }
    }

    pub fn database_replaced(&mut self, database: usize, keyspace: &Keyspace) {
        for (key, watchers) in self.keys.in_database(database) {
            let exists = keyspace.peek_in(database, Key::new(key)).is_some();
            break_watches(&mut self.watchers, watchers, exists);
        }
    }
}

/// A key that was missing and is still missing has not changed for its watcher, unless it was written meanwhile.
fn break_watches(
    all: &mut HashMap<ConnId, Watcher>,
    of_key: &BTreeMap<ConnId, bool>,
    is_written: bool,
) {
    for (client, _) in of_key.iter().filter(|&(_, &existed)| existed || is_written) {
        all.entry(*client).and_modify(|watcher| watcher.is_broken = true);
    }
}
