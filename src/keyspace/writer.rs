//! A collection that is open for writing.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use super::{Change, Event, Feature, KeyView, Keyspace, WrongType};
use crate::base::hash::Key;
use crate::collections::record::{Payload, Record};
use crate::collections::table::Position;
use crate::value::{Hash, Kind, Typed, Value};

const TYPE_IS_CHECKED: &str = "a writer is only made for a key of its type";

/// Derefs to the collection. The handler changes that, and then says so with [`changed`](Self::changed).
/// When the writer is dropped, a collection that has become empty is deleted.
pub struct Writer<'a, T: Typed> {
    keyspace: &'a mut Keyspace,
    key: Key<'a>,
    position: Position,
    /// The key has just been created, and is removed again unless a change is recorded.
    is_tentative: bool,
    had_field_deadlines: bool,
    /// The length under which the key is counted.
    counted_len: usize,
    /// Likewise for a stream, the one counted type whose feature can change.
    counted_feature: Option<Feature>,
    of: PhantomData<T>,
}

impl<'a, T: Typed> Writer<'a, T> {
    #[inline(always)]
    pub(super) fn existing(
        keyspace: &'a mut Keyspace,
        key: Key<'a>,
        position: Position,
    ) -> Result<Self, WrongType> {
        let view = KeyView(keyspace.table().at(position));
        view.get::<T>()?;
        let counted_len = len_of::<T>(view);
        let counted_feature = if T::KIND == Kind::Stream { view.feature() } else { None };
        let had_field_deadlines = T::KIND == Kind::Hash && view.field_deadline().is_some();
        Ok(Self {
            keyspace,
            key,
            position,
            is_tentative: false,
            had_field_deadlines,
            counted_len,
            counted_feature,
            of: PhantomData,
        })
    }

    pub(super) fn create(keyspace: &'a mut Keyspace, key: Key<'a>) -> Self
    where
        T: Default,
    {
        let payload = Payload::Object(T::default().into());
        let position =
            keyspace.add(key, Record::new(key.bytes, payload, None, keyspace.new_meta()));
        Self {
            keyspace,
            key,
            position,
            is_tentative: true,
            had_field_deadlines: false,
            counted_len: 0,
            counted_feature: None,
            of: PhantomData,
        }
    }

    /// Puts another value in its place. The key keeps its deadline, and the old value is freed as an overwritten one is.
    pub fn replace_value(&mut self, value: T) {
        let old = std::mem::replace(&mut **self, value);
        self.keyspace.lazy_free.dispose(old.into(), self.keyspace.freeing.overwritten);
    }

    /// Records that `count` members changed. With a count of 0 nothing has happened.
    #[inline]
    pub fn changed(&mut self, count: usize, event: Event) {
        if count > 0 {
            self.record(count, event);
        }
    }

    /// Records a change that has no notification, or one that the command sends later.
    #[inline]
    pub fn changed_quietly(&mut self) {
        self.announce_if_new();
        self.keyspace.changed(self.key, 1, None);
    }

    /// Has the indexes look at the key again, even those that do not follow edits.
    pub fn reindex(&mut self) {
        self.keyspace.mark_new_value(self.position);
    }

    /// Records a change that the command counts under another key.
    pub fn also_changed(&mut self, event: Event) {
        self.record(0, event);
    }

    #[inline]
    fn record(&mut self, count: usize, event: Event) {
        self.announce_if_new();
        self.keyspace.changed(self.key, count, Some(event));
    }

    /// Records changes to what a watch does not cover, such as a stream's groups.
    pub fn changed_unwatched(&mut self, count: usize, event: Option<Event>) {
        if count == 0 {
            return;
        }
        if self.announce_if_new() {
            return self.keyspace.changed(self.key, count, event);
        }
        self.keyspace.changes += count as u64;
        self.keyspace.note_modified(self.key);
        if let Some(event) = event {
            self.keyspace.notify(self.key, event);
        }
    }

    /// Lets the clients that wait for the key try again, after a change that a watch does not cover.
    pub fn wake_waiters(&mut self) {
        self.keyspace.effects.record(self.keyspace.selected, self.key, Change::Unwatched, None);
    }

    /// Makes a tentative key stay. Returns whether it was one.
    #[inline]
    fn announce_if_new(&mut self) -> bool {
        let is_new = std::mem::take(&mut self.is_tentative);
        if is_new {
            self.keyspace.created(self.key);
        }
        is_new
    }

    #[inline(always)]
    fn view(&self) -> KeyView<'_> {
        KeyView(self.keyspace.table().at(self.position))
    }
}

impl Writer<'_, Hash> {
    /// As [`changed`](Self::changed), with the names of the fields for those who listen to subkeys.
    #[inline]
    pub fn changed_fields<'n>(
        &mut self,
        names: impl IntoIterator<Item = &'n [u8], IntoIter: ExactSizeIterator>,
        event: Event,
    ) {
        let names = names.into_iter();
        if names.len() > 0 {
            self.record(names.len(), event);
            self.keyspace.announce_subkeys(self.key, event, names);
        }
    }
}

/// The length that the histograms count. Naming the type lets the compiler drop the match on the value's kind.
#[inline(always)]
fn len_of<T: Typed>(view: KeyView) -> usize {
    let is_counted = !matches!(T::KIND, Kind::Stream | Kind::Registered(_));
    view.value().filter(|value| is_counted && T::of(value).is_some()).map_or(0, Value::len)
}

impl<T: Typed> Deref for Writer<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        self.view().get().expect(TYPE_IS_CHECKED)
    }
}

impl<T: Typed> DerefMut for Writer<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        match self.keyspace.open(self.position).into_payload() {
            Payload::Object(value) => T::of_mut(value),
            Payload::Inline(_) => None,
        }
        .expect(TYPE_IS_CHECKED)
    }
}

impl<T: Typed> Drop for Writer<'_, T> {
    #[inline]
    fn drop(&mut self) {
        if T::KIND == Kind::Hash {
            let deadline = self.view().field_deadline();
            if self.had_field_deadlines || deadline.is_some() {
                self.keyspace.index_hash(self.key, deadline);
            }
        }
        if T::KIND == Kind::Stream {
            let feature = self.view().feature();
            self.keyspace.count_changed_feature([self.counted_feature, feature]);
        }
        let len = len_of::<T>(self.view());
        self.keyspace.count_resized(self.position, T::KIND, [self.counted_len, len]);
        if self.is_tentative {
            self.keyspace.take(self.position);
        } else if len == 0 && self.view().value().is_some_and(Value::is_void) {
            self.keyspace.take(self.position);
            self.keyspace.notify(self.key, Event::DEL);
        }
    }
}
