//! The functions that add, change or remove one key, and what commands call to reach them.
//!
//! Keys also go many at a time, by a flush or swap in `databases.rs` and by the sweep in `expiry.rs`. Each of those
//! tells the snapshot, the indexes and the watchers itself.

use super::view::{Meta, Origin};
use super::{Change, Event, Freeing, KeyRecord, KeyView, Keyspace, Writer, WrongType};
use crate::base::clock::UnixMs;
use crate::base::hash::Key;
use crate::collections::record::{Payload, Record, RecordMut};
use crate::collections::table::Position;
use crate::config::EventClasses;
use crate::value::{Typed, Value};

const NEW: Event = Event { class: EventClasses::NEW, name: "new" };

/// Every change to a single key goes through one of these.
impl Keyspace {
    #[inline]
    pub(super) fn add(&mut self, key: Key, mut record: KeyRecord) -> Position {
        if self.keeps_expired {
            self.expire_before_insert(key);
        }
        if self.has_snapshot() {
            self.follow_renamed(&mut record);
        }
        if self.table().is_empty() {
            self.note_used(self.selected);
        }
        if let Some(deadline) = KeyView(record.view()).field_deadline() {
            self.index_hash(key, Some(deadline));
        }
        self.table_mut().insert(key.hash, record)
    }

    #[inline(always)]
    pub(super) fn open(&mut self, position: Position) -> RecordMut<'_, Meta, Value> {
        self.before_change(position);
        self.table_mut().at_mut(position)
    }

    #[inline]
    pub(super) fn replace(&mut self, position: Position, by: impl FnOnce(KeyRecord) -> KeyRecord) {
        self.before_change(position);
        self.table_mut().update(position, by);
    }

    pub(super) fn take(&mut self, position: Position) -> KeyRecord {
        self.before_change(position);
        let record = self.table_mut().remove(position);
        self.unindex(KeyView(record.view()));
        record
    }

    #[inline]
    fn before_change(&mut self, position: Position) {
        if self.has_snapshot() {
            self.keep_before_change(position);
        }
    }

    /// Counts `count` changes to a key, and tells whoever is interested.
    #[inline]
    pub(super) fn changed(&mut self, key: Key, count: usize, event: Option<Event>) {
        self.changes += count as u64;
        self.effects.record(self.selected, key, Change::Written, event);
    }

    #[inline]
    pub(super) fn created(&mut self, key: Key) {
        self.notify(key, NEW);
    }

    /// Announces an event that is no change of its own.
    #[inline]
    pub fn notify(&mut self, key: Key, event: Event) {
        self.effects.record(self.selected, key, Change::None, Some(event));
    }

    #[inline]
    pub(super) fn new_meta(&self) -> Meta {
        Meta { usage: self.usage.of_new_key(self.reading), origin: Origin::Stored }
    }

    /// Gives a key, found at `position` or missing, a new payload and deadline.
    #[inline]
    pub(super) fn put(
        &mut self,
        key: Key,
        position: Option<Position>,
        payload: Payload<&[u8], Value>,
        deadline: Option<UnixMs>,
        origin: Origin,
    ) {
        let Some(position) = position else {
            let meta = Meta { origin, ..self.new_meta() };
            self.add(key, Record::new(key.bytes, payload, deadline, meta));
            return self.created(key);
        };
        if let Payload::Inline(bytes) = payload
            && self.open(position).overwrite(bytes, deadline, |meta| Meta { origin, ..meta })
        {
            return;
        }
        let mut old = None;
        self.replace(position, |mut record| {
            old = record.set(payload, deadline);
            record
        });
        let mut record = self.open(position);
        record.set_meta(Meta { origin, ..record.view().meta() });
        let field_deadline = KeyView(record.view()).field_deadline();
        if field_deadline.is_some() || old.as_ref().and_then(Value::field_deadline).is_some() {
            self.index_hash(key, field_deadline);
        }
        if let Some(old) = old {
            self.lazy_free.dispose(old, self.freeing.overwritten);
        }
    }

    pub(super) fn dispose(&mut self, record: KeyRecord, freeing: Freeing) {
        if let Ok(value) = record.into_object() {
            self.lazy_free.dispose(value, freeing);
        }
    }
}

/// What commands call.
impl Keyspace {
    #[inline]
    pub fn write<'a, T: Typed>(
        &'a mut self,
        key: Key<'a>,
    ) -> Result<Option<Writer<'a, T>>, WrongType> {
        self.locate_for_use(key).map(|position| Writer::existing(self, key, position)).transpose()
    }

    /// A key that is created here and then not changed leaves no trace.
    #[inline]
    pub fn write_or_create<'a, T: Typed + Default>(
        &'a mut self,
        key: Key<'a>,
    ) -> Result<Writer<'a, T>, WrongType> {
        match self.locate_for_use(key) {
            Some(position) => Writer::existing(self, key, position),
            None => Ok(Writer::create(self, key)),
        }
    }

    /// Replaces whatever the key holds, and its deadline, as the `*STORE` commands do. An empty value deletes it.
    pub fn store(&mut self, key: Key, value: impl Into<Value>, event: Event) {
        let value = value.into();
        if value.is_void() {
            self.delete(key);
            return;
        }
        let position = self.locate_for_use(key);
        self.put(key, position, Payload::Object(value), None, Origin::Stored);
        self.changed(key, 1, Some(event));
    }

    /// Deletes a key as a command's side effect. Returns whether it existed.
    pub fn delete(&mut self, key: Key) -> bool {
        self.delete_freeing(key, self.freeing.overwritten)
    }

    pub fn delete_freeing(&mut self, key: Key, freeing: Freeing) -> bool {
        let Some(position) = self.locate(key) else { return false };
        let record = self.take(position);
        self.dispose(record, freeing);
        self.changed(key, 1, Some(Event::DEL));
        true
    }

    /// Sets or removes the deadline of a key that exists. A deadline that has come deletes the key.
    pub fn set_deadline(&mut self, key: Key, deadline: Option<UnixMs>) {
        if deadline.is_some_and(|deadline| deadline <= self.expiry_cutoff()) {
            self.delete_freeing(key, self.freeing.expired);
            return self.propagate(&[self.freeing.expired.command(), key.bytes]);
        }
        let Some(position) = self.locate(key) else { return };
        self.replace(position, |record| record.with_deadline(deadline));
        self.changed(key, 1, Some(if deadline.is_some() { Event::EXPIRE } else { Event::PERSIST }));
        self.journal.log_deadline_instead(self.selected, key.bytes, deadline);
    }

    /// Gives a key another name or database, replacing what is there. The events are for the old and the new key.
    pub fn rename(&mut self, from: Key, to_database: usize, to: Key, events: [Event; 2]) {
        let Some(position) = self.locate(from) else { return };
        let record = self.take(position);
        self.in_database(to_database, |keyspace| keyspace.adopt(to, record));
        self.changed(from, 1, Some(events[0]));
        self.in_database(to_database, |keyspace| keyspace.changed(to, 0, Some(events[1])));
    }

    /// Copies a key with its deadline, replacing what is there.
    pub fn copy(&mut self, from: Key, to_database: usize, to: Key, event: Event) {
        let Some(record) = self.peek(from).map(|view| view.0.to_record()) else { return };
        self.in_database(to_database, |keyspace| {
            keyspace.adopt(to, record);
            keyspace.changed(to, 1, Some(event));
        });
    }

    fn adopt(&mut self, key: Key, record: KeyRecord) {
        if let Some(position) = self.locate(key) {
            let old = self.take(position);
            self.dispose(old, self.freeing.overwritten);
        }
        let deadline = record.view().deadline();
        self.add(key, record.relabel(key.bytes, deadline));
        self.created(key);
    }
}
