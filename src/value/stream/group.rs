//! A consumer group: how far it has read, and which consumer has yet to acknowledge which entry.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::{Entries, Id, IdMap, Name};
use crate::base::clock::UnixMs;
use crate::collections::extrapolate;

#[derive(Clone, Default)]
pub struct Group {
    pub progress: Progress,
    /// Each of these ids is also with its consumer, and only there; or else it is released.
    pending: IdMap<Delivery>,
    consumers: BTreeMap<Name, Consumer>,
    /// The number of deliveries and releases so far.
    turns: u64,
    queues: Option<Box<Queues>>,
}

/// The pending ids in the order in which they are handed out again, each under [`Delivery::place`].
#[derive(Clone, Default)]
struct Queues {
    released: IdMap<Id>,
    /// The rest. It is kept from the first time that a reader asks for idle entries.
    delivered: Option<IdMap<Id>>,
}

impl Queues {
    fn of(&mut self, delivery: &Delivery) -> Option<&mut IdMap<Id>> {
        if delivery.consumer.is_some() { self.delivered.as_mut() } else { Some(&mut self.released) }
    }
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
    /// `None` once the entry has been released. Its time is then 0, so that it has been idle the longest.
    pub consumer: Option<Name>,
    pub at: UnixMs,
    /// How many there have been. Users can set it.
    pub count: i64,
    /// It orders the deliveries of one millisecond.
    turn: u64,
}

impl Delivery {
    fn place(&self) -> Id {
        Id { ms: self.at.0.max(0).cast_unsigned(), seq: self.turn }
    }

    /// Whether it may be claimed by someone who asks for entries that have been idle for this long.
    pub fn is_idle_for(&self, ms: i64, now: UnixMs) -> bool {
        self.consumer.is_none() || now.ms_since(self.at) >= ms
    }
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
        let behind = |read: i64| Some(entries.added.wrapping_sub(read)).filter(|&lag| lag >= 0);
        let read = self.entries_read.filter(|_| !entries.has_gaps_from(self.last_id));
        read.and_then(behind).or_else(|| behind(entries.added_through(self.last_id)?))
    }
}

impl Group {
    pub(super) fn memory_bytes(&self, samples: usize) -> usize {
        let consumers = self.consumers().map(|consumer| {
            size_of::<(Name, Consumer)>() + consumer.name.len() + consumer.pending.memory_bytes()
        });
        let queues = self.queues.as_ref().map_or(0, |queues| {
            let delivered = queues.delivered.as_ref().map_or(0, IdMap::memory_bytes);
            size_of::<Queues>() + queues.released.memory_bytes() + delivered
        });
        self.pending.memory_bytes() + queues + extrapolate(consumers, samples, self.consumers.len())
    }

    pub fn pending(&self) -> &IdMap<Delivery> {
        &self.pending
    }

    /// The pending ids that are with no consumer, in the order of their release. `None` if there are none.
    pub fn released(&self) -> Option<&IdMap<Id>> {
        Some(&self.queues.as_ref()?.released).filter(|released| released.len() > 0)
    }

    /// Whether [`longest_idle`](Self::longest_idle) has ever been asked.
    pub fn is_read_by_idle_time(&self) -> bool {
        self.queues.as_ref().is_some_and(|queues| queues.delivered.is_some())
    }

    /// The pending entries: first the released ones, and then the rest from the earliest delivery on.
    pub fn longest_idle(&mut self) -> impl Iterator<Item = (Id, &Delivery)> {
        let (pending, queues) = (&self.pending, &mut **self.queues.get_or_insert_default());
        let delivered = queues.delivered.get_or_insert_with(|| {
            let owned = pending.iter().filter(|(_, delivery)| delivery.consumer.is_some());
            owned.map(|(id, delivery)| (delivery.place(), id)).collect()
        });
        let ids = queues.released.iter().chain(delivered.iter());
        ids.filter_map(|(_, &id)| Some((id, pending.get(id)?)))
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
        for (id, ()) in consumer.pending.iter() {
            if let Some(delivery) = self.pending.remove(id) {
                self.dequeue(&delivery);
            }
        }
        Some(consumer.pending.len())
    }

    /// Makes an entry pending with one of the group's consumers, whoever had it before.
    pub fn assign(&mut self, id: Id, consumer: &Name, at: UnixMs, count: i64) {
        self.set_pending(id, Some(consumer.clone()), at, count);
        self.consumer_mut(consumer).pending.insert(id, ());
    }

    /// Makes an entry pending with nobody, behind those that were released before.
    pub fn release(&mut self, id: Id, count: i64) {
        self.queues.get_or_insert_default();
        self.set_pending(id, None, UnixMs(0), count);
    }

    fn set_pending(&mut self, id: Id, consumer: Option<Name>, at: UnixMs, count: i64) {
        self.turns += 1;
        let delivery = Delivery { consumer, at, count, turn: self.turns };
        if let Some(queue) = self.queues.as_mut().and_then(|queues| queues.of(&delivery)) {
            queue.insert(delivery.place(), id);
        }
        if let Some(earlier) = self.pending.insert(id, delivery) {
            self.withdraw(id, &earlier);
        }
    }

    /// Ends an entry's time as pending.
    pub fn acknowledge(&mut self, id: Id) -> Option<Delivery> {
        self.pending.remove(id).inspect(|delivery| self.withdraw(id, delivery))
    }

    fn withdraw(&mut self, id: Id, delivery: &Delivery) {
        self.dequeue(delivery);
        if let Some(consumer) = &delivery.consumer {
            self.consumer_mut(consumer).pending.remove(id);
        }
    }

    fn dequeue(&mut self, delivery: &Delivery) {
        if let Some(queue) = self.queues.as_mut().and_then(|queues| queues.of(delivery)) {
            queue.remove(delivery.place());
        }
    }
}
