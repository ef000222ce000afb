//! The functions that add, change or remove one key, and what commands call to reach them.
//!
//! Keys also go many at a time, by a flush or swap in `databases.rs` and by the sweep in `expiry.rs`. Each of those
//! tells the snapshot, the indexes, the counts and the watchers itself.

use super::view::{Meta, Origin};
use super::{Change, Event, Freeing, KeyRecord, KeyView, Keyspace, Writer, WrongType, links};
use crate::base::clock::UnixMs;
use crate::base::hash::Key;
use crate::collections::record::{Payload, Record, RecordMut};
use crate::collections::table::Position;
use crate::config::EventClasses;
use crate::value::{Kind, Typed, Value};

const NEW: Event = Event { class: EventClasses::NEW, name: "new" };
const OVERWRITTEN: Event = Event { class: EventClasses::OVERWRITTEN, name: "overwritten" };
const TYPE_CHANGED: Event = Event { class: EventClasses::TYPE_CHANGED, name: "type_changed" };
const SUBKEY_CHANNELS: EventClasses = EventClasses::SUBKEYSPACE
    .union(EventClasses::SUBKEYEVENT)
    .union(EventClasses::SUBKEYSPACE_ITEM)
    .union(EventClasses::SUBKEYSPACE_EVENT);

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
        if let Some(Value::Registered(_)) = KeyView(record.view()).value() {
            links::tell_own_key(&mut record.view_mut(), key);
        }
        let position = self.table_mut().insert(key, record);
        self.count_in(position);
        self.mark_new_value(position);
        position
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
        self.forget(KeyView(record.view()));
        record
    }

    /// For a key that has left the table.
    #[inline]
    pub(super) fn forget(&mut self, view: KeyView) {
        self.count_removed(view);
        self.mark_removed(view);
        if view.field_deadline().is_some() {
            self.index_hash(Key::new(view.key()), None);
        }
    }

    #[inline]
    fn before_change(&mut self, position: Position) {
        if self.has_snapshot() {
            self.keep_before_change(position);
        }
        self.mark_before_edit(position);
    }

    /// Counts `count` changes to a key, and tells whoever is interested.
    #[inline]
    pub(super) fn changed(&mut self, key: Key, count: usize, event: Option<Event>) {
        self.note_modified(key);
        self.record_change(key, count, event);
    }

    /// The same, without touching the time of the key's last change.
    #[inline]
    pub(super) fn record_change(&mut self, key: Key, count: usize, event: Option<Event>) {
        self.changes += count as u64;
        self.effects.record(self.selected, key, Change::Written, event);
    }

    /// The type of a key that is about to be replaced whole, if anyone is to hear of that.
    #[inline]
    pub(super) fn replaced_kind(&self, position: Option<Position>) -> Option<Kind> {
        let is_announced = self.announced.intersects(OVERWRITTEN.class | TYPE_CHANGED.class);
        position.filter(|_| is_announced).map(|position| KeyView(self.table().at(position)).kind())
    }

    /// Takes what [`replaced_kind`](Self::replaced_kind) has given.
    #[inline]
    pub(super) fn announce_replaced(&mut self, key: Key, old: Option<Kind>) {
        let Some(old) = old else { return };
        self.notify(key, OVERWRITTEN);
        if self.peek_even_if_expired(key).is_some_and(|new| new.kind() != old) {
            self.notify(key, TYPE_CHANGED);
        }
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

    /// Names the parts of a key that the event just recorded was about.
    #[inline]
    pub(super) fn announce_subkeys<'a>(
        &mut self,
        key: Key,
        event: Event,
        subkeys: impl Iterator<Item = &'a [u8]>,
    ) {
        if self.announced.intersects(SUBKEY_CHANNELS) {
            self.effects.record_subkeys(self.selected, key.bytes, event, subkeys);
        }
    }

    #[inline]
    pub(super) fn new_meta(&self) -> Meta {
        Meta::new(self.usage.of_new_key(self.reading))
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
            let meta = self.new_meta().with_origin(origin);
            self.add(key, Record::new(key.bytes, payload, deadline, meta));
            return self.created(key);
        };
        if let Payload::Inline(bytes) = payload
            && self.open(position).overwrite(bytes, deadline, |meta| meta.with_origin(origin))
        {
            return;
        }
        let mut old = None;
        self.count_out(position);
        self.mark_at(position);
        self.replace(position, |mut record| {
            old = record.set(payload, deadline);
            record
        });
        let mut record = self.open(position);
        record.set_meta(record.view().meta().with_origin(origin));
        links::tell_own_key(&mut record, key);
        let field_deadline = KeyView(record.view()).field_deadline();
        self.count_in(position);
        self.mark_new_value(position);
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
        let replaced = self.replaced_kind(position);
        self.put(key, position, Payload::Object(value), None, Origin::Stored);
        self.announce_replaced(key, replaced);
        self.changed(key, 1, Some(event));
    }

    /// Deletes a key as a command's side effect. Returns whether it existed.
    pub fn delete(&mut self, key: Key) -> bool {
        self.delete_freeing(key, self.freeing.overwritten)
    }

    pub fn delete_freeing(&mut self, key: Key, freeing: Freeing) -> bool {
        self.remove(key, freeing, Event::DEL)
    }

    /// As [`delete`](Self::delete), with an event of the command's own.
    pub fn delete_announcing(&mut self, key: Key, event: Event) -> bool {
        self.remove(key, self.freeing.overwritten, event)
    }

    fn remove(&mut self, key: Key, freeing: Freeing, event: Event) -> bool {
        let Some(position) = self.locate(key) else { return false };
        let record = self.take(position);
        self.dispose(record, freeing);
        self.changed(key, 1, Some(event));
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
        let mut record = self.take(position);
        if from != to {
            self.tell_peers_of_rename(&mut record, from, to);
        }
        let replaced = self.in_database(to_database, |keyspace| keyspace.put_record(to, record));
        self.changed(from, 1, Some(events[0]));
        self.in_database(to_database, |keyspace| {
            keyspace.changed(to, 0, Some(events[1]));
            keyspace.announce_replaced(to, replaced);
        });
    }

    /// Copies a key with its deadline, replacing what is there.
    pub fn copy(&mut self, from: Key, to_database: usize, to: Key, event: Event) {
        let Some(mut record) = self.peek(from).map(|view| view.0.to_record()) else { return };
        links::unlink_copy(&mut record);
        self.in_database(to_database, |keyspace| {
            let replaced = keyspace.put_record(to, record);
            keyspace.changed(to, 1, Some(event));
            keyspace.announce_replaced(to, replaced);
        });
    }

    /// Adds a record under `key`, in place of what is there. Returns the [`replaced_kind`](Self::replaced_kind).
    fn put_record(&mut self, key: Key, record: KeyRecord) -> Option<Kind> {
        let position = self.locate(key);
        let replaced = self.replaced_kind(position);
        if let Some(position) = position {
            let old = self.take(position);
            self.dispose(old, self.freeing.overwritten);
        }
        let deadline = record.view().deadline();
        self.add(key, record.relabel(key.bytes, deadline));
        self.created(key);
        replaced
    }
}
