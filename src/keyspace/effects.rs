//! What has happened to keys, kept until `exec` tells the clients that watch, wait or listen.

use std::ops::Range;

use crate::base::hash::Key;
use crate::config::EventClasses;

/// A keyspace notification.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event {
    pub class: EventClasses,
    pub name: &'static str,
}

impl Event {
    pub const DEL: Self = Self::generic("del");
    pub(super) const EXPIRE: Self = Self::generic("expire");
    pub const PERSIST: Self = Self::generic("persist");
    /// Of the events of strings, only this one overwrites a key. The others, such as `incrby`, change the old string.
    pub const SET: Self = Self::string("set");

    pub const fn generic(name: &'static str) -> Self {
        Self { class: EventClasses::GENERIC, name }
    }

    pub const fn list(name: &'static str) -> Self {
        Self { class: EventClasses::LIST, name }
    }

    pub const fn set(name: &'static str) -> Self {
        Self { class: EventClasses::SET, name }
    }

    pub const fn sorted_set(name: &'static str) -> Self {
        Self { class: EventClasses::ZSET, name }
    }

    pub const fn hash(name: &'static str) -> Self {
        Self { class: EventClasses::HASH, name }
    }

    pub const fn string(name: &'static str) -> Self {
        Self { class: EventClasses::STRING, name }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    None,
    /// It matters to clients that wait for the key, but breaks no watch.
    Unwatched,
    Written,
    Expired,
    /// Written, but not by the command that has come upon it.
    FieldsExpired,
}

pub enum Effect<'a> {
    Key {
        database: usize,
        key: Key<'a>,
        change: Change,
        event: Option<Event>,
    },
    /// The parts of a key, such as the fields of a hash, that the event before was about.
    Subkeys {
        database: usize,
        key: &'a [u8],
        event: Event,
        subkeys: Vec<&'a [u8]>,
    },
    /// The database was flushed, or swapped with another.
    Replaced {
        database: usize,
    },
}

enum Stored {
    Key {
        database: usize,
        hash: u64,
        name: Range<usize>,
        change: Change,
        event: Option<Event>,
    },
    /// The names of the key and then of its parts begin and end at these `bounds`.
    Subkeys {
        database: usize,
        event: Event,
        bounds: Range<usize>,
    },
    Replaced {
        database: usize,
    },
}

#[derive(Default)]
pub struct Effects {
    /// While nobody is interested, nothing is recorded.
    pub are_wanted: bool,
    stored: Vec<Stored>,
    names: Vec<u8>,
    /// Places in `names`.
    bounds: Vec<usize>,
}

impl Effects {
    #[inline]
    pub(super) fn record(
        &mut self,
        database: usize,
        key: Key,
        change: Change,
        event: Option<Event>,
    ) {
        if self.are_wanted {
            self.store(database, key, change, event);
        }
    }

    #[inline(never)]
    fn store(&mut self, database: usize, key: Key, change: Change, event: Option<Event>) {
        let name = self.names.len()..self.names.len() + key.bytes.len();
        self.names.extend_from_slice(key.bytes);
        self.stored.push(Stored::Key { database, hash: key.hash, name, change, event });
    }

    #[inline(never)]
    pub(super) fn record_subkeys<'a>(
        &mut self,
        database: usize,
        key: &[u8],
        event: Event,
        subkeys: impl Iterator<Item = &'a [u8]>,
    ) {
        if !self.are_wanted {
            return;
        }
        let first = self.bounds.len();
        self.bounds.push(self.names.len());
        let mut add = |name: &[u8]| {
            self.names.extend_from_slice(name);
            self.bounds.push(self.names.len());
        };
        add(key);
        subkeys.for_each(add);
        self.stored.push(Stored::Subkeys { database, event, bounds: first..self.bounds.len() });
    }

    pub(super) fn record_replaced(&mut self, database: usize) {
        self.stored.extend(self.are_wanted.then_some(Stored::Replaced { database }));
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.stored.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = Effect<'_>> {
        self.stored.iter().map(|stored| match *stored {
            Stored::Key { database, hash, ref name, change, event } => {
                let key = Key { hash, bytes: &self.names[name.clone()] };
                Effect::Key { database, key, change, event }
            }
            Stored::Subkeys { database, event, ref bounds } => {
                let bounds = self.bounds[bounds.clone()].windows(2);
                let mut names = bounds.map(|ends| &self.names[ends[0]..ends[1]]);
                let key = names.next().unwrap_or_default();
                Effect::Subkeys { database, key, event, subkeys: names.collect() }
            }
            Stored::Replaced { database } => Effect::Replaced { database },
        })
    }

    /// The most that the effects so far can have made the buffers grow.
    pub(super) fn memory_bytes(&self) -> usize {
        2 * (size_of_val(&self.stored[..]) + self.names.len() + size_of_val(&self.bounds[..]))
    }

    pub fn clear(&mut self) {
        self.stored.clear();
        self.names.clear();
        self.bounds.clear();
        self.bounds.shrink_to(128);
        self.stored.shrink_to(32);
        self.names.shrink_to(1024);
    }
}
