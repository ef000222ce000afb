//! Keeps the names in [`Linked`] values true while keys are added, renamed and copied.

use std::collections::HashSet;

use super::view::Meta;
use super::{KeyRecord, KeyView, Keyspace};
use crate::base::hash::Key;
use crate::collections::record::{Payload, RecordMut};
use crate::value::Value;
use crate::value::registered::Linked;

#[inline]
fn linked(record: RecordMut<'_, Meta, Value>) -> Option<&mut dyn Linked> {
    let Payload::Object(value) = record.into_payload() else { return None };
    value.linked_mut()
}

#[inline]
pub(super) fn tell_own_key(record: &mut RecordMut<Meta, Value>, key: Key) {
    if let Some(value) = linked(record.reborrow()) {
        value.set_own_key(key.bytes);
    }
}

/// The peers go on naming the original.
pub(super) fn unlink_copy(record: &mut KeyRecord) {
    if let Some(value) = linked(record.view_mut()) {
        value.retain_peers(&|_| false);
    }
}

impl Keyspace {
    /// For a record that has left its old name. It loses the links that do not hold, which its new name could revive.
    pub(super) fn tell_peers_of_rename(&mut self, record: &mut KeyRecord, from: Key, to: Key) {
        let Some(value) = linked(record.view_mut()) else { return };
        let peers = value.peers().into_iter();
        let kept: HashSet<_> = peers
            .filter(|peer| **peer != *to.bytes && self.tell_peer(Key::new(peer), from, to))
            .collect();
        value.retain_peers(&|peer| kept.contains(peer));
    }

    /// Returns whether the peer has named the key.
    fn tell_peer(&mut self, peer: Key, from: Key, to: Key) -> bool {
        let Some(position) = self.locate(peer) else { return false };
        let value = KeyView(self.table().at(position)).value().and_then(Value::linked);
        if !value.is_some_and(|value| value.peers().iter().any(|key| **key == *from.bytes)) {
            return false;
        }
        if let Some(value) = linked(self.open(position)) {
            value.retain_peers(&|key| key != to.bytes);
            value.rename_peer(from.bytes, to.bytes);
        }
        self.changed(peer, 0, None);
        true
    }
}
