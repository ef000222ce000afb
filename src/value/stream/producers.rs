//! Idempotent producers: which entry each of their recent messages became, so that a repeated one is not added again.
//!
//! A message counts as forgotten once its entry's id is older than the stream's limit. Its memory is freed by later
//! additions, which take the producers in turn.

use std::collections::{BTreeMap, VecDeque};
use std::ops::{Bound, RangeInclusive};
use std::sync::Arc;

use twox_hash::XxHash3_128;

use super::{Id, Name};
use crate::base::alloc::size_class;
use crate::base::clock::UnixMs;
use crate::collections::extrapolate;
use crate::collections::shared::{Frozen, Node, Shared};
use crate::config::Config;

/// A message is kept for this much longer than it counts. Redis forgets a little late, and a replica must still
/// know every message that its master takes for a duplicate.
const GRACE_MS: i64 = 5000;
/// More than one, so that producers can go faster than they come.
const PRODUCERS_TIDIED_PER_ENTRY: usize = 2;

/// What a producer calls one of its messages.
type Tag = Arc<[u8]>;

/// How long, and how many of each producer's messages, a stream remembers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Retention {
    pub secs: u32,
    pub messages: u32,
}

impl Retention {
    pub const SECS: RangeInclusive<u32> = 1..=86_400;
    pub const MESSAGES: RangeInclusive<u32> = 1..=10_000;

    pub fn of(config: &Config) -> Self {
        Self { secs: config.stream_idmp_duration_secs, messages: config.stream_idmp_maxsize }
    }

    /// Whether the message that became the entry `id` still counts.
    pub fn covers(self, id: Id, now: UnixMs) -> bool {
        i128::from(id.ms) + i128::from(self.secs) * 1000 > i128::from(now.0)
    }
}

#[derive(Clone)]
pub struct Producers {
    retention: Retention,
    /// Whether the retention was chosen for this stream, and is not just the server's.
    is_configured: bool,
    by_name: BTreeMap<Name, Producer>,
    last_tidied: Option<Name>,
    /// How many messages were ever remembered, and how many were sent again. A file can set them, so they wrap.
    pub added: u64,
    pub duplicates: u64,
}

#[derive(Clone)]
struct Producer {
    history: Shared<History>,
    by_tag: BTreeMap<Tag, Id>,
}

/// One producer's messages, oldest first.
#[derive(Clone)]
pub struct History {
    pub producer: Name,
    messages: VecDeque<(Tag, Id)>,
    tag_bytes: usize,
}

impl History {
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&[u8], Id)> {
        self.messages.iter().map(|(tag, id)| (&**tag, *id))
    }
}

impl Node for History {
    fn heap_bytes(&self) -> usize {
        size_class(self.messages.capacity() * size_of::<(Tag, Id)>()) + self.tag_bytes
    }
}

/// A tag lies behind the two counts of its `Arc`.
fn allocated_bytes(tag: &[u8]) -> usize {
    size_class(2 * size_of::<usize>() + tag.len())
}

impl Producer {
    fn new(producer: Name) -> Self {
        let history = History { producer, messages: VecDeque::new(), tag_bytes: 0 };
        Self { history: Shared::new(history), by_tag: BTreeMap::new() }
    }

    fn memory_bytes(&self) -> usize {
        let own_bytes = size_of::<(Name, Self)>() + self.history.producer.len();
        own_bytes + self.history.memory_bytes() + self.by_tag.len() * size_of::<(Tag, Id)>()
    }

    fn push(&mut self, tag: &[u8], id: Id) {
        let (tag, history) = (Tag::from(tag), self.history.make_mut());
        history.tag_bytes += allocated_bytes(&tag);
        history.messages.push_back((tag.clone(), id));
        self.by_tag.insert(tag, id);
    }

    fn remove(&mut self, index: usize) {
        let history = self.history.make_mut();
        if let Some((tag, _)) = history.messages.remove(index) {
            history.tag_bytes -= allocated_bytes(&tag);
            self.by_tag.remove(&tag);
        }
    }

    fn count_forgotten(&self, retention: Retention, now: UnixMs) -> usize {
        self.history.iter().take_while(|&(_, id)| !retention.covers(id, now)).count()
    }
}

impl Producers {
    pub fn new(retention: Retention) -> Self {
        let by_name = BTreeMap::new();
        Self {
            retention,
            is_configured: false,
            by_name,
            last_tidied: None,
            added: 0,
            duplicates: 0,
        }
    }

    /// Whether there is nothing to them but the retention that the server had.
    pub(super) fn is_blank(&self) -> bool {
        !self.is_configured && self.by_name.is_empty() && self.added == 0 && self.duplicates == 0
    }

    pub(super) fn memory_bytes(&self, samples: usize) -> usize {
        let producers = self.by_name.values().map(Producer::memory_bytes);
        size_of::<Self>() + extrapolate(producers, samples, self.by_name.len())
    }

    pub(super) fn parts_to_free(&self) -> usize {
        self.by_name.values().map(|producer| 1 + producer.by_tag.len()).sum()
    }

    /// In the order of the producers' names.
    pub fn freeze(&self) -> impl ExactSizeIterator<Item = Frozen<History>> {
        self.by_name.values().map(|producer| producer.history.freeze())
    }

    pub fn retention(&self) -> Retention {
        self.retention
    }

    /// A change makes the stream forget all messages.
    pub fn set_retention(&mut self, retention: Retention) {
        if retention != self.retention {
            (self.retention, self.is_configured) = (retention, true);
            self.by_name.clear();
        }
    }

    /// The number of producers, and of messages, that still count.
    pub fn tracked(&self, now: UnixMs) -> (usize, usize) {
        let lens = self
            .by_name
            .values()
            .map(|producer| producer.by_tag.len() - producer.count_forgotten(self.retention, now));
        lens.fold((0, 0), |(producers, messages), len| (producers + len.min(1), messages + len))
    }

    pub fn knows(&self, producer: &[u8]) -> bool {
        self.by_name.contains_key(producer)
    }

    /// The entry that a message became, even if that is too long ago to count.
    pub fn entry_of(&self, producer: &[u8], tag: &[u8]) -> Option<Id> {
        self.by_name.get(producer)?.by_tag.get(tag).copied()
    }

    /// The message takes the place of one with the same tag, or else of the oldest if there is no room.
    pub fn remember(&mut self, name: &[u8], tag: &[u8], id: Id) {
        let producer = match self.by_name.get_mut(name) {
            Some(producer) => producer,
            None => self
                .by_name
                .entry(name.into())
                .or_insert_with_key(|name| Producer::new(name.clone())),
        };
        let replaced = match producer.by_tag.contains_key(tag) {
            true => producer.history.iter().position(|(other, _)| other == tag),
            false => (producer.by_tag.len() >= self.retention.messages as usize).then_some(0),
        };
        if let Some(index) = replaced {
            producer.remove(index);
        }
        producer.push(tag, id);
        self.added = self.added.wrapping_add(1);
    }

    /// Frees what the next few producers had forgotten by the time of a new entry. A replay thus frees the same.
    pub fn tidy(&mut self, newest: Id, now: UnixMs) {
        let then = UnixMs(now.0.min(newest.ms.try_into().unwrap_or(i64::MAX)) - GRACE_MS);
        for _ in 0..PRODUCERS_TIDIED_PER_ENTRY {
            let after = self.last_tidied.take().map_or(Bound::Unbounded, Bound::Excluded);
            let Some((name, producer)) = self.by_name.range_mut((after, Bound::Unbounded)).next()
            else {
                continue;
            };
            let name = self.last_tidied.insert(name.clone());
            match producer.count_forgotten(self.retention, then) {
                all if all == producer.by_tag.len() => _ = self.by_name.remove(name),
                count => (0..count).for_each(|_| producer.remove(0)),
            }
        }
    }
}

/// The tag that `IDMPAUTO` gives a message, whatever the order of its fields. Files hold it, so it must be Redis's.
pub fn tag_of_fields<'a>(fields: impl Iterator<Item = (&'a [u8], &'a [u8])>) -> [u8; 16] {
    let hashes: Vec<u128> = fields
        .map(|(name, value)| {
            XxHash3_128::oneshot(&[name, &(name.len() as u64).to_le_bytes(), value].concat())
        })
        .collect();
    let half = |own_shift: u32| {
        let sum =
            hashes.iter().fold(0_u64, |sum, hash| sum.wrapping_add((hash >> own_shift) as u64));
        let other = hashes.iter().fold(0, |bits, hash| bits ^ (hash >> (64 - own_shift)) as u64);
        u128::from(sum ^ other.rotate_left(1)) << own_shift
    };
    (half(0) | half(64)).to_le_bytes()
}
