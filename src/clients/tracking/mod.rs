//! Client-side caching: which clients may hold a copy of which keys. As in Redis, a key is known
//! by its name alone, whatever its database.
//!
//! Clients are known by `CLIENT ID`, which is never used twice, so the table of keys may go on
//! naming one that has left.

mod broadcast;

use std::collections::BTreeMap;

use smallvec::SmallVec;

pub use self::broadcast::{Broadcasts, Prefixes};
use crate::base::hash::Key;
use crate::collections::name_map::NameMap;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    /// The keys that the client reads.
    #[default]
    Reads,
    /// Those that it reads after `CLIENT CACHING YES`.
    OptIn,
    /// All but those that it reads after `CLIENT CACHING NO`.
    OptOut,
    /// All keys with one of its prefixes.
    Broadcast,
}

/// One client's settings.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tracker {
    pub mode: Mode,
    /// The client that is told in its place.
    pub redirect: Option<u64>,
    pub is_redirect_broken: bool,
    /// Whether it is not told of its own writes.
    pub skips_own_writes: bool,
    /// Whether `CLIENT CACHING` has made an exception of the next command.
    pub has_opted: bool,
}

/// In order.
pub type Readers = SmallVec<[u64; 2]>;

#[derive(Default)]
pub struct Tracking {
    pub(super) clients: BTreeMap<u64, Tracker>,
    pub(super) broadcasts: Broadcasts,
    readers: NameMap<Readers>,
    /// The lengths of all `readers` together.
    item_count: usize,
}

impl Tracking {
    #[inline]
    pub fn is_used(&self) -> bool {
        !self.clients.is_empty()
    }

    pub fn tracker(&self, client: u64) -> Option<&Tracker> {
        self.clients.get(&client)
    }

    pub fn tracker_mut(&mut self, client: u64) -> Option<&mut Tracker> {
        self.clients.get_mut(&client)
    }

    /// Turns tracking on for a client, or changes its settings. `prefixes` join those that it `has`.
    pub fn track(&mut self, client: u64, tracker: Tracker, has: &mut Prefixes, prefixes: &[&[u8]]) {
        self.clients.insert(client, tracker);
        prefixes.iter().for_each(|prefix| self.broadcasts.listen(client, has, prefix));
    }

    pub fn client_count(&self) -> usize {
        self.clients.len()
    }

    pub fn prefix_count(&self) -> usize {
        self.broadcasts.prefix_count()
    }

    pub fn key_count(&self) -> usize {
        self.readers.len()
    }

    pub fn item_count(&self) -> usize {
        self.item_count
    }

    /// Whether the keys that the client's running command reads are to be remembered.
    pub fn follows_reads_of(&self, client: u64) -> bool {
        self.clients.get(&client).is_some_and(|tracker| match tracker.mode {
            Mode::Reads => true,
            Mode::OptIn => tracker.has_opted,
            Mode::OptOut => !tracker.has_opted,
            Mode::Broadcast => false,
        })
    }

    pub fn remember(&mut self, key: Key, client: u64) {
        let readers = self.readers.get_or_default(key);
        if readers.binary_search(&client).is_ok() {
            return;
        }
        self.item_count -= readers.len();
        // A key that never changes must not collect every client that has come and gone.
        if readers.len() == readers.capacity() {
            readers.retain(|reader| self.clients.contains_key(reader));
            // Or else the next newcomer could start another such search.
            readers.reserve(readers.len());
        }
        readers.insert(readers.partition_point(|&reader| reader < client), client);
        self.item_count += readers.len();
    }

    /// Forgets a key. Returns the clients that must be told so.
    pub fn take_readers(&mut self, key: Key, writer: Option<u64>) -> Readers {
        let mut readers = self.readers.remove(key).unwrap_or_default();
        self.item_count -= readers.len();
        readers.retain(|&mut reader| {
            self.clients.get(&reader).is_some_and(|tracker| {
                tracker.mode != Mode::Broadcast
                    && !(tracker.skips_own_writes && writer == Some(reader))
            })
        });
        readers
    }

    /// A key to give up, while there are more than `max_keys`. 0 is no limit.
    pub fn surplus_key(&self, max_keys: usize) -> Option<Vec<u8>> {
        if max_keys == 0 || self.readers.len() <= max_keys {
            return None;
        }
        self.readers.random_name(&mut fastrand::Rng::new()).map(Vec::from)
    }

    /// Forgets all keys, and leaves it to the caller to free their table.
    pub fn take_keys(&mut self) -> NameMap<Readers> {
        self.item_count = 0;
        std::mem::take(&mut self.readers)
    }
}
