//! What a database asks of an index over its values. `keyspace/indexes.rs` keeps each one true.

use std::any::Any;
use std::time::Instant;

use crate::base::clock::UnixMs;
use crate::value::Value;

pub type NewIndex = fn() -> Box<dyn Index>;

/// What a key holds. It may have expired.
#[derive(Clone, Copy)]
pub struct Stored<'a> {
    pub value: &'a Value,
    pub deadline: Option<UnixMs>,
}

/// The keys of the database that an index belongs to.
pub trait Keys {
    /// The moment by which deadlines are judged.
    fn now(&self) -> UnixMs;
    fn count(&self) -> usize;
    fn get(&self, key: &[u8]) -> Option<Stored<'_>>;
    /// Shows a few keys, and returns the next cursor, as `SCAN` does.
    fn scan(&self, cursor: u64, visit: &mut dyn FnMut(&[u8], Option<Stored>)) -> u64;
}

pub trait Index: Any + Send {
    /// Whether it may list this key with this value. It hears of no other keys.
    fn covers(&self, key: &[u8], value: &Value) -> bool;
    /// Whether any write to a value may change its entry. If not, a command that does must call `Writer::reindex`.
    fn follows_edits(&self) -> bool;
    /// Takes in what a key holds now, which may be the same as before, something that it does not cover, or nothing.
    fn update(&mut self, key: &[u8], stored: Option<Stored>, now: UnixMs);
    /// Whether the database can drop it.
    fn is_void(&self) -> bool;
    /// Whether it lags behind the keys for another reason than their marks, as it does when it is new.
    fn is_behind(&self, _now: UnixMs) -> bool {
        false
    }
    /// Does a bounded amount of that work, and goes on until the time is up.
    fn catch_up(&mut self, _keys: &dyn Keys, _until: Instant) {}
    /// Does only the part of that work that needs no room: it lets go of what has expired. Returns whether the time
    /// was up before the end.
    fn drop_expired(&mut self, _keys: &dyn Keys, _until: Instant) -> bool {
        false
    }
    /// An index that users have defined stays with its database's number when the keys are swapped away. This is its
    /// successor, which has yet to see any key.
    fn restarted(&self) -> Option<Box<dyn Index>> {
        None
    }
}
