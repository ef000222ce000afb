//! Removing the fields of hashes whose time has come: when a command reaches for them, and by sweeping.
//!
//! A large hash may hold millions of expired fields, so a command names its [`Reach`] and pays only for
//! that. Each database lists its hashes that have deadlines in a table, under their earliest deadline.

use std::borrow::Cow;
use std::time::Instant;

use super::{Change, Event, KeyView, Keyspace, Writer, WrongType};
use crate::base::clock::UnixMs;
use crate::base::hash::Key;
use crate::collections::record::{Payload, Record};
use crate::collections::table::{Position, Swept};
use crate::resp::Args;
use crate::value::{Field, Hash, HashLimits, Kind, Value};

/// For a hash that holds a few fields of another.
const SAMPLE_LIMITS: HashLimits = HashLimits { listpack_entries: 16, listpack_value_bytes: 64 };
/// Up to this length, a key is logged anew with each field that is deleted from it.
const MAX_REPEATED_KEY_BYTES: usize = 256;
/// A hash whose slot is hidden is looked at again after this long.
const HIDDEN_HASH_POLL_MS: i64 = 1000;
const FIELDS_EXPIRED: Event = Event::hash("hexpired");

/// The part of a hash in which a command must find no expired field.
#[derive(Clone, Copy)]
pub enum Reach<'a> {
    Field(&'a [u8]),
    Fields(Args<'a>),
    /// Names and values in turn.
    Pairs(Args<'a>),
    /// As much as one bounded step clears.
    Step,
    All,
}

impl<'a> Reach<'a> {
    /// The fields that are reached by name.
    pub fn names(self) -> impl Iterator<Item = &'a [u8]> {
        let (one, several) = match self {
            Self::Field(name) => (Some(name), None),
            Self::Fields(names) => (None, Some(names.iter().step_by(1))),
            Self::Pairs(words) => (None, Some(words.iter().step_by(2))),
            Self::Step | Self::All => (None, None),
        };
        one.into_iter().chain(several.into_iter().flatten())
    }
}

/// The names of fields that have just been removed.
type Removed = Vec<Box<[u8]>>;

/// Redis logs an `HDEL` for each expired field. With a long key that would multiply the size of a request.
fn fields_per_deletion(key: Key) -> usize {
    if key.bytes.len() <= MAX_REPEATED_KEY_BYTES { 1 } else { usize::MAX }
}

/// What commands call in place of `read`, `write` and `write_or_create`.
impl Keyspace {
    #[inline]
    pub fn read_hash(&mut self, key: Key, reach: Reach) -> Result<Option<&Hash>, WrongType> {
        let mut position = self.locate_for_use(key);
        if let Some(at) = position.filter(|&at| self.has_fields_due(at)) {
            if self.keeps_expired {
                return self.read_live_fields(key, at, reach);
            }
            position = self.expire_fields(key, at, reach);
        }
        self.count_read(key, position).map(KeyView::get).transpose()
    }

    #[inline]
    pub fn write_hash<'a>(
        &'a mut self,
        key: Key<'a>,
        reach: Reach,
    ) -> Result<Option<Writer<'a, Hash>>, WrongType> {
        self.locate_hash(key, reach)
            .map(|position| Writer::existing(self, key, position))
            .transpose()
    }

    #[inline]
    pub fn write_or_create_hash<'a>(
        &'a mut self,
        key: Key<'a>,
        reach: Reach,
    ) -> Result<Writer<'a, Hash>, WrongType> {
        let mut position = self.locate_for_use(key);
        if let Some(at) = position.filter(|&at| self.has_fields_due(at)) {
            self.remove_expired(key, at, reach);
            // An emptied hash may be filled again as the same key. But one with a deadline must go, since
            // a replay deletes it with its last field.
            if !matches!(reach, Reach::Pairs(_)) || self.table().at(at).deadline().is_some() {
                position = self.delete_if_empty(key, at);
            }
        }
        match position {
            Some(position) => Writer::existing(self, key, position),
            None => Ok(Writer::create(self, key)),
        }
    }

    /// A hash to pick `count` random fields from: the key's own, or else a fair sample of its live fields.
    pub fn sample_hash(
        &mut self,
        key: Key,
        count: usize,
    ) -> Result<Option<Cow<'_, Hash>>, WrongType> {
        let (now, mut rng) = (self.expiry_cutoff(), self.rng.fork());
        if self.keeps_expired {
            return Ok(self.read::<Hash>(key)?.and_then(|hash| match hash.may_have_expired(now) {
                true => Some(Cow::<Hash>::Owned(sample_live_fields(hash, count, now, &mut rng)))
                    .filter(|sample| sample.len() > 0),
                false => Some(Cow::Borrowed(hash)),
            }));
        }
        let (mut position, mut sample) = (self.locate_hash(key, Reach::Step), None);
        if let Some(at) = position.filter(|&at| self.has_fields_due(at)) {
            self.remove_fields(key, at, Reach::Step, |hash, removed| {
                sample = draw_live_fields(hash, count, now, &mut rng, removed);
            });
            position = self.delete_if_empty(key, at);
        }
        let hash = self.count_read(key, position).map(KeyView::get).transpose()?;
        Ok(hash.map(|hash| sample.map_or(Cow::Borrowed(hash), Cow::Owned)))
    }

    /// Logs the deletion of fields whose deadline has come, in place of the running command.
    pub fn propagate_field_deletions(&mut self, key: Key, names: &[&[u8]]) {
        for names in names.chunks(fields_per_deletion(key)) {
            self.propagate_all([b"HDEL", key.bytes].into_iter().chain(names.iter().copied()));
        }
    }
}

/// Hiding, while expired fields are kept.
impl Keyspace {
    #[cold]
    fn read_live_fields(
        &mut self,
        key: Key,
        position: Position,
        reach: Reach,
    ) -> Result<Option<&Hash>, WrongType> {
        self.count_read(key, Some(position));
        let hash: &Hash = KeyView(self.databases[self.selected].keys.at(position)).get()?;
        let now = self.expiry_cutoff();
        self.live_fields = match reach {
            Reach::Step | Reach::All => without_expired(hash, now),
            _ => {
                let mut live = Hash::default();
                let fields = reach.names().filter_map(|name| hash.get(name));
                fields.for_each(|field| copy_if_live(field, now, &mut live));
                live
            }
        };
        Ok(Some(&self.live_fields))
    }
}

fn copy_if_live(field: Field, now: UnixMs, to: &mut Hash) {
    if !field.is_expired(now) {
        to.insert_until(&field.name.text(), &field.value.text(), field.deadline, SAMPLE_LIMITS);
    }
}

fn without_expired(hash: &Hash, now: UnixMs) -> Hash {
    let mut copy = hash.clone();
    while copy.may_have_expired(now) {
        copy.sweep(now, |_| {});
    }
    copy
}

/// `count` live fields, or all of them where drawing would cost as much.
fn sample_live_fields(hash: &Hash, count: usize, now: UnixMs, rng: &mut fastrand::Rng) -> Hash {
    let mut sample = Hash::default();
    for field in std::iter::from_fn(|| hash.random(rng)).take(hash.len() / 3) {
        copy_if_live(field, now, &mut sample);
        if sample.len() == count {
            return sample;
        }
    }
    without_expired(hash, now)
}

/// Removing.
impl Keyspace {
    #[inline]
    fn locate_hash(&mut self, key: Key, reach: Reach) -> Option<Position> {
        let position = self.locate_for_use(key)?;
        if self.has_fields_due(position) {
            self.expire_fields(key, position, reach)
        } else {
            Some(position)
        }
    }

    #[inline]
    fn has_fields_due(&self, position: Position) -> bool {
        KeyView(self.table().at(position))
            .field_deadline()
            .is_some_and(|deadline| deadline < self.expiry_cutoff())
    }

    /// `None` if the key has gone.
    #[cold]
    fn expire_fields(&mut self, key: Key, position: Position, reach: Reach) -> Option<Position> {
        self.remove_expired(key, position, reach);
        self.delete_if_empty(key, position)
    }

    #[cold]
    fn remove_expired(&mut self, key: Key, position: Position, reach: Reach) {
        let now = self.expiry_cutoff();
        loop {
            self.remove_fields(key, position, reach, |hash, removed| {
                if matches!(reach, Reach::Step | Reach::All) {
                    hash.sweep(now, |name| removed.push(name.into()));
                }
                for name in reach.names() {
                    if hash.get(name).is_some_and(|field| field.is_expired(now)) {
                        hash.remove(name);
                        removed.push(name.into());
                    }
                }
            });
            if !matches!(reach, Reach::All) || !self.has_fields_due(position) {
                return;
            }
        }
    }

    /// Lets `remove` take expired fields from a hash, and counts, announces and logs that. It may leave the hash empty.
    fn remove_fields(
        &mut self,
        key: Key,
        position: Position,
        reach: Reach,
        remove: impl FnOnce(&mut Hash, &mut Removed),
    ) {
        let Payload::Object(Value::Hash(hash)) = self.open(position).into_payload() else { return };
        let mut removed = Removed::new();
        remove(hash, &mut removed);
        let (len, deadline) = (hash.len(), hash.earliest_deadline());
        self.index_hash(key, deadline);
        if removed.is_empty() {
            return;
        }
        self.count_resized(position, Kind::Hash, [len + removed.len(), len]);
        self.stats.expired_fields += removed.len() as u64;
        // Where a command about one field finds that the last has expired, Redis announces only the key's end.
        let event = (len > 0 || !matches!(reach, Reach::Field(_))).then_some(FIELDS_EXPIRED);
        self.effects.record(self.selected, key, Change::FieldsExpired, event);
        if let Some(event) = event {
            self.announce_subkeys(key, event, removed.iter().map(|name| &name[..]));
        }
        for names in removed.chunks(fields_per_deletion(key)) {
            let names = names.iter().map(|name| &name[..]);
            self.journal.log_for_all(self.selected, [b"HDEL", key.bytes].into_iter().chain(names));
        }
    }

    fn delete_if_empty(&mut self, key: Key, position: Position) -> Option<Position> {
        if !KeyView(self.table().at(position)).value().is_some_and(Value::is_void) {
            return Some(position);
        }
        self.take(position);
        self.notify(key, Event::DEL);
        None
    }

    /// Gives one step to each hash that is due in one segment of the index, while there is time.
    /// `None` if no hash of the selected database is due.
    pub(super) fn sweep_fields(&mut self, until: Instant) -> Option<Swept> {
        let (now, mut due, mut total) = (self.expiry_cutoff(), Vec::new(), Swept::default());
        self.databases[self.selected].timed_hashes.sweep(
            now,
            |_| 0,
            |listing| due.push(listing),
        )?;
        let mut has_time = true;
        for listing in due {
            let key = Key::new(listing.view().key());
            if self.is_hidden(key) {
                self.index_hash(key, Some(UnixMs(now.0 + HIDDEN_HASH_POLL_MS)));
            } else if !has_time {
                self.index_hash(key, listing.view().deadline());
            } else if let Some(position) = self.locate(key) {
                self.remove_fields(key, position, Reach::Step, |hash, removed| {
                    total += hash.sweep(now, |name| removed.push(name.into()));
                });
                self.delete_if_empty(key, position);
                has_time = Instant::now() < until;
            }
        }
        Some(total)
    }

    /// Lists a hash of the selected database under its earliest deadline; without one, strikes it off.
    pub(super) fn index_hash(&mut self, key: Key, deadline: Option<UnixMs>) {
        let index = &mut self.databases[self.selected].timed_hashes;
        match (index.find(key), deadline) {
            (None, None) => {}
            (None, Some(_)) => {
                index.insert(key.hash, Record::new(key.bytes, Payload::Inline(&[]), deadline, ()));
            }
            (Some(position), None) => drop(index.remove(position)),
            (Some(position), Some(_)) => {
                index.update(position, |listing| listing.with_deadline(deadline));
            }
        }
    }
}

/// Draws until it has `count` live fields, and removes the expired ones that it meets. Where that
/// would come to much of the hash, it removes all expired fields instead and returns `None`.
fn draw_live_fields(
    hash: &mut Hash,
    count: usize,
    now: UnixMs,
    rng: &mut fastrand::Rng,
    removed: &mut Removed,
) -> Option<Hash> {
    let mut sample = Hash::default();
    while count < hash.len() / 3 && removed.len() < hash.len() / 8 {
        if sample.len() == count {
            return Some(sample);
        }
        let field = hash.random(rng)?;
        if field.is_expired(now) {
            removed.push(field.name.text()[..].into());
            hash.remove(removed.last()?);
        } else {
            sample.insert(&field.name.text(), &field.value.text(), SAMPLE_LIMITS);
        }
    }
    while hash.may_have_expired(now) {
        hash.sweep(now, |name| removed.push(name.into()));
    }
    None
}
