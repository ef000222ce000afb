//! A consumer group: how far it has read, and which consumer has yet to acknowledge which entry.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;

use super::{Entries, Id, IdMap};
use crate::base::clock::UnixMs;
use crate::collections::extrapolate;

/// Of a group or a consumer.
pub type Name = Arc<[u8]>;

#[derive(Clone, Default)]
pub struct Group {
    pub progress: Progress,
    /// Each of these ids is also with its consumer, and only there.
    pending: IdMap<Delivery>,
    consumers: BTreeMap<Name, Consumer>,
}

/// How far a group has read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Progress {
    pub last_id: Id,
    /// How many entries were ever added up to there, if that is known.
    pub entries_read: Option<i64>,
}

/// The latest delivery of an entry that has not been acknowledged.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Delivery {
    pub consumer: Name,
    pub at: UnixMs,
    /// How many there have been. Users can set it, and as in Redis it then wraps.
    pub count: i64,
}

#[derive(Clone)]
pub struct Consumer {
    name: Name,
    /// When it last asked for entries.
    pub seen_at: UnixMs,
    /// When it last got any.
    pub active_at: Option<UnixMs>,
    pending: IdMap<()>,
}

impl Consumer {
    pub fn name(&self) -> &Name {
        &self.name
    }

    pub fn pending(&self) -> &IdMap<()> {
        &self.pending
    }
}

impl Progress {
    /// Moves on to `id`, the next of the `entries`.
    pub fn advance(&mut self, id: Id, entries: &Entries) {
        let skips_none = self.last_id >= entries.first_id() && !entries.has_gaps_from(self.last_id);
        match self.entries_read {
            Some(read) if skips_none => self.entries_read = Some(read.wrapping_add(1)),
            _ if entries.added != 0 => self.entries_read = entries.added_through(id),
            _ => {}
        }
        self.last_id = id;
    }

    /// How many entries are still to be read, if that is known.
    pub fn lag(self, entries: &Entries) -> Option<i64> {
        if entries.added == 0 || entries.len() == 0 {
            return Some(0);
        }
        if self.last_id.max(entries.max_deleted_id) < entries.first_id() {
            return Some(entries.len() as i64);
        }
        let read = self.entries_read.filter(|_| !entries.has_gaps_from(self.last_id));
        Some(entries.added.wrapping_sub(read.or_else(|| entries.added_through(self.last_id))?))
    }
}

impl Group {
    pub(super) fn memory_bytes(&self, samples: usize) -> usize {
        let consumers = self.consumers().map(|consumer| {
            size_of::<(Name, Consumer)>() + consumer.name.len() + consumer.pending.memory_bytes()
        });
        self.pending.memory_bytes() + extrapolate(consumers, samples, self.consumers.len())
    }

    pub fn pending(&self) -> &IdMap<Delivery> {
        &self.pending
    }

    /// In the order of their names.
    pub fn consumers(&self) -> impl ExactSizeIterator<Item = &Consumer> {
        self.consumers.values()
    }

    pub fn consumer(&self, name: &[u8]) -> Option<&Consumer> {
        self.consumers.get(name)
    }

    /// The consumer must exist.
    pub fn consumer_mut(&mut self, name: &[u8]) -> &mut Consumer {
        self.consumers.get_mut(name).expect("a consumer is added before it is used")
    }

    /// Those of the pending entries in `ids` that are with this consumer.
    pub fn pending_with<'a>(
        &'a self,
        consumer: &'a Consumer,
        ids: RangeInclusive<Id>,
    ) -> impl Iterator<Item = (Id, &'a Delivery)> {
        consumer.pending.range(ids).filter_map(|(id, ())| Some((id, self.pending.get(id)?)))
    }

    /// Returns whether the consumer is new.
    pub fn add_consumer(&mut self, name: &[u8], now: UnixMs) -> bool {
        let is_new = !self.consumers.contains_key(name);
        if is_new {
            let (name, pending) = (Name::from(name), IdMap::default());
            self.consumers
                .insert(name.clone(), Consumer { name, seen_at: now, active_at: None, pending });
        }
        is_new
    }

    /// Drops the consumer with its pending entries, and counts those.
    pub fn remove_consumer(&mut self, name: &[u8]) -> Option<usize> {
        let consumer = self.consumers.remove(name)?;
        consumer.pending.iter().for_each(|(id, ())| _ = self.pending.remove(id));
        Some(consumer.pending.len())
    }

    /// Makes an entry pending with one of the group's consumers, whoever had it before.
    pub fn assign(&mut self, id: Id, delivery: Delivery) {
        let is_moved = self.consumer_mut(&delivery.consumer).pending.insert(id, ()).is_none();
        if let Some(earlier) = self.pending.insert(id, delivery)
            && is_moved
        {
            self.consumer_mut(&earlier.consumer).pending.remove(id);
        }
    }

    /// Ends an entry's time as pending.
    pub fn acknowledge(&mut self, id: Id) -> Option<Delivery> {
        let delivery = self.pending.remove(id)?;
        self.consumer_mut(&delivery.consumer).pending.remove(id);
        Some(delivery)
    }
}
