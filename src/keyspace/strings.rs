//! Writing strings. A short one lies in its key's record; a large one has an allocation that can be shared.

use std::ops::Range;

use bytes::Bytes;

use super::view::Origin;
use super::{Event, KeyView, Keyspace, WrongType};
use crate::base::alloc::size_class;
use crate::base::clock::UnixMs;
use crate::base::hash::Key;
use crate::collections::blob::Blob;
use crate::collections::record::Payload;
use crate::collections::table::Position;
use crate::resp::LARGE_BYTES;
use crate::value::{Kind, Str, Value};

/// The most room that a growing string is given beyond its length.
const MAX_SLACK_BYTES: usize = 1 << 20;

/// What becomes of a key's deadline when it gets a new value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ttl {
    Keep,
    Clear,
    Until(UnixMs),
}

impl Ttl {
    /// The deadline, if it names one.
    pub fn deadline(self) -> Option<UnixMs> {
        if let Self::Until(deadline) = self { Some(deadline) } else { None }
    }
}

impl Keyspace {
    /// Replaces whatever the key holds.
    #[inline]
    pub fn set_string(&mut self, key: Key, value: Str, ttl: Ttl, event: Event) {
        self.put_string(key, value, ttl, event, Origin::Stored);
    }

    /// Stores the result of decimal arithmetic.
    pub fn set_decimal(&mut self, key: Key, text: &[u8], ttl: Ttl, event: Event) {
        self.put_string(key, Str::Plain(text), ttl, event, Origin::Computed);
    }

    #[inline]
    fn put_string(&mut self, key: Key, value: Str, ttl: Ttl, event: Event, origin: Origin) {
        let position = self.locate_for_use(key);
        let deadline = self.deadline_after(position, ttl);
        let payload = match value {
            Str::Plain(bytes) => payload_of(key, bytes, deadline),
            Str::Shared(bytes) => large(bytes.clone()),
        };
        let replaced = self.replaced_kind(position).filter(|_| event == Event::SET);
        self.put(key, position, payload, deadline, origin);
        self.announce_replaced(key, replaced);
        self.changed(key, 1, Some(event));
        if matches!(ttl, Ttl::Until(_)) {
            self.notify(key, Event::EXPIRE);
        }
    }

    /// Replaces whatever the key holds by bytes that a command has put together, which Redis reports as `raw`.
    pub fn set_built_string(
        &mut self,
        key: Key,
        bytes: Vec<u8>,
        ttl: Ttl,
        event: impl Into<Option<Event>>,
    ) {
        let (position, event) = (self.locate_for_use(key), event.into());
        let replaced = self.replaced_kind(position).filter(|_| event == Some(Event::SET));
        self.put_edited(key, position, bytes, self.deadline_after(position, ttl));
        self.announce_replaced(key, replaced);
        self.changed(key, 1, event);
    }

    /// Changes the `touched` ranges of a string in place, after creating it or padding it with zeros to hold
    /// them. `edit` says whether it changed anything. Returns the string's length.
    pub fn edit_string(
        &mut self,
        key: Key,
        touched: impl IntoIterator<Item = Range<usize>> + Clone,
        event: impl Into<Option<Event>>,
        edit: impl FnOnce(&mut [u8]) -> bool,
    ) -> Result<usize, WrongType> {
        let position = self.locate_for_use(key);
        let old = position.map(|position| KeyView(self.table().at(position)));
        let old_len = old.map(KeyView::string).transpose()?.map(|string| string.len());
        let deadline = old.and_then(KeyView::deadline);
        let len = touched
            .clone()
            .into_iter()
            .map(|range| range.end)
            .fold(old_len.unwrap_or(0), usize::max);
        let payload = position.map(|position| {
            let mut record = self.open(position);
            record.set_meta(record.view().meta().with_origin(Origin::Edited));
            record.into_payload()
        });
        let has_changed = match payload {
            Some(Payload::Inline(text)) if text.len() == len => edit(text),
            Some(Payload::Object(Value::String(blob))) => {
                let has_changed = blob.edit(touched, |bytes| edit(pad(bytes, len)));
                if let Some((position, old_len)) = position.zip(old_len) {
                    self.count_resized(position, Kind::String, [old_len, len]);
                }
                has_changed
            }
            Some(Payload::Object(_)) => return Err(WrongType),
            too_short => {
                let mut bytes = Vec::new();
                if let Some(Payload::Inline(text)) = too_short {
                    bytes.extend_from_slice(text);
                }
                edit(pad(&mut bytes, len));
                self.put_edited(key, position, bytes, deadline);
                true
            }
        };
        if has_changed || old_len != Some(len) {
            self.changed(key, 1, event.into());
        }
        Ok(len)
    }

    #[inline]
    fn deadline_after(&self, position: Option<Position>, ttl: Ttl) -> Option<UnixMs> {
        match ttl {
            Ttl::Keep => self.table().at(position?).deadline(),
            Ttl::Clear => None,
            Ttl::Until(deadline) => Some(deadline),
        }
    }

    fn put_edited(
        &mut self,
        key: Key,
        position: Option<Position>,
        bytes: Vec<u8>,
        deadline: Option<UnixMs>,
    ) {
        let payload = if lies_apart(key, bytes.len(), deadline) {
            large(bytes.into())
        } else {
            Payload::Inline(&bytes[..])
        };
        self.put(key, position, payload, deadline, Origin::Edited);
    }
}

/// Makes a string `len` bytes long. One that grows is given room to grow further.
fn pad(bytes: &mut Vec<u8>, len: usize) -> &mut [u8] {
    if len > bytes.capacity() {
        let slack = if bytes.is_empty() { 0 } else { (len / 2).min(MAX_SLACK_BYTES) };
        bytes.reserve_exact(len + slack - bytes.len());
    }
    bytes.resize(len, 0);
    bytes
}

#[inline]
pub(super) fn payload_of<'a>(
    key: Key,
    bytes: &'a [u8],
    deadline: Option<UnixMs>,
) -> Payload<&'a [u8], Value> {
    match lies_apart(key, bytes.len(), deadline) {
        true => large(Bytes::copy_from_slice(bytes)),
        false => Payload::Inline(bytes),
    }
}

/// A string of a round size, such as 1 KiB, would take the allocator's next size together with its key.
#[inline]
fn lies_apart(key: Key, len: usize, deadline: Option<UnixMs>) -> bool {
    /// The header of a record with long lengths.
    const HEADER_BYTES: usize = 15;
    /// What a string of its own costs beside the key, and a gain that is worth the further lookups.
    const APART_BYTES: usize = 160;
    let head_bytes =
        || HEADER_BYTES + key.bytes.len() + deadline.map_or(0, |_| size_of::<UnixMs>());
    let saves_memory =
        || size_class(head_bytes() + len) > head_bytes() + APART_BYTES + size_class(len);
    len > 512 && (len > LARGE_BYTES || saves_memory())
}

fn large<'a>(bytes: Bytes) -> Payload<&'a [u8], Value> {
    Payload::Object(Value::String(Blob::new(bytes)))
}
