//! Which clients watch which keys, and whose watch has been broken.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use smallvec::SmallVec;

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
    /// The clients whose next `EXEC` will fail.
    broken: BTreeSet<ConnId>,
}

#[derive(Default)]
struct Watcher {
    keys: Vec<(usize, Box<[u8]>)>,
    size_bytes: usize,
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
        if self.broken.contains(&client) {
            return;
        }
        self.keys.get_or_default(database, key).entry(client).or_insert_with(|| {
            let watcher = self.watchers.entry(client).or_default();
            watcher.keys.push((database, key.bytes.into()));
            watcher.size_bytes += 2 * key.bytes.len() + OVERHEAD_BYTES;
            exists
        });
    }

    pub fn forget(&mut self, client: ConnId) {
        self.broken.remove(&client);
        self.release_keys(client);
    }

    fn release_keys(&mut self, client: ConnId) {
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
        self.broken.contains(&client)
            || self
                .watchers
                .get(&client)
                .is_some_and(|watcher| watcher.keys.iter().any(has_vanished))
    }

    /// A broken watch gives up its keys, so that the next writes to them need not visit it again.
    pub fn key_changed(&mut self, database: usize, key: Key, change: Change) {
        let Some(watchers) = self.keys.get(database, key) else { return };
        for client in affected(watchers, change != Change::Expired).collect::<SmallVec<[_; 4]>>() {
            self.broken.insert(client);
            self.release_keys(client);
        }
    }

    pub fn database_replaced(&mut self, database: usize, keyspace: &Keyspace) {
        for (key, watchers) in self.keys.in_database(database) {
            let exists = keyspace.peek_in(database, Key::new(key)).is_some();
            self.broken.extend(affected(watchers, exists));
        }
    }
}

/// A key that was missing and is still missing has not changed for its watcher, unless it was written meanwhile.
fn affected(watchers: &BTreeMap<ConnId, bool>, is_written: bool) -> impl Iterator<Item = ConnId> {
    watchers.iter().filter(move |&(_, &existed)| existed || is_written).map(|(&client, _)| client)
}
