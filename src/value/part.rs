//! A value as it was at one moment, in parts that can each be encoded alone, on any thread.

use super::registered::{Framing, ValuePart};
use super::stream::{
    self, Delivery, Extras, Group, History, Id, IdChunk, Name, Progress, Retention, Stream,
};
use crate::base::alloc::size_class;
use crate::base::clock::UnixMs;
use crate::collections::deque;
use crate::collections::shared::Frozen;

/// A list is only `Items`. A stream is its `Entries` and its `Summary`, and for each group: the `Group`, its
/// `Pending` entries, the `Count` of consumers, and each `Consumer` with the ids that it `Owns`. Its [`Extras`] add
/// to each group the `Count` of its `Released` ids and those, and at the end the `Retention`, the `Count` of
/// producers, each `Producer`, and the `Count`s of their messages and duplicates.
pub enum Part {
    Items(Frozen<deque::Node>),
    Entries(Frozen<stream::Node>),
    Summary(Box<Summary>),
    Group(Box<GroupHead>),
    Pending(Name, Frozen<IdChunk<Delivery>>),
    Count(u64),
    Consumer(Box<ConsumerHead>),
    Owns(Frozen<IdChunk<()>>),
    Released(Name, Frozen<IdChunk<Id>>),
    Retention(Retention),
    Producer(Frozen<History>),
    Registered(Box<dyn ValuePart>, Framing),
    /// Of a registered value that is saved as one string.
    Piece(Box<dyn ValuePart>),
}

/// What a stream knows beside its entries and the groups' pending entries.
pub struct Summary {
    pub len: usize,
    pub first_id: Id,
    pub last_id: Id,
    pub max_deleted_id: Id,
    pub added: i64,
    pub groups: Vec<(Name, Progress)>,
}

pub struct GroupHead {
    pub name: Name,
    pub progress: Progress,
    pub pending_len: usize,
}

pub struct ConsumerHead {
    pub group: Name,
    pub name: Name,
    pub seen_at: UnixMs,
    pub active_at: Option<UnixMs>,
    pub pending_len: usize,
}

/// Where the parts of a stream's groups and producers stand.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum PartOrder {
    GroupsLast,
    GroupsFirst,
}

impl Part {
    /// Whether the value has changed or dropped this part, so that only the snapshot keeps it in memory.
    pub fn is_left_over(&self) -> bool {
        match self {
            Self::Items(node) => node.is_left_over(),
            Self::Entries(node) => node.is_left_over(),
            Self::Pending(_, chunk) => chunk.is_left_over(),
            Self::Owns(chunk) => chunk.is_left_over(),
            Self::Released(_, chunk) => chunk.is_left_over(),
            Self::Producer(history) => history.is_left_over(),
            Self::Registered(part, _) | Self::Piece(part) => part.is_left_over(),
            Self::Summary(_)
            | Self::Group(_)
            | Self::Count(_)
            | Self::Retention(_)
            | Self::Consumer(_) => false,
        }
    }

    /// The memory that it takes beside its own size, and shares with no value.
    pub fn own_bytes(&self) -> usize {
        match self {
            Self::Summary(summary) => size_of::<Summary>() + size_of_val(&*summary.groups),
            Self::Group(_) => size_class(size_of::<GroupHead>()),
            Self::Consumer(_) => size_class(size_of::<ConsumerHead>()),
            Self::Registered(part, _) | Self::Piece(part) => size_class(size_of_val(&**part)),
            _ => 0,
        }
    }

    /// The memory behind the part, whether it is shared or not.
    pub fn memory_bytes(&self) -> usize {
        match self {
            Self::Items(node) => node.memory_bytes(),
            Self::Entries(node) => node.memory_bytes(),
            Self::Pending(_, chunk) => chunk.memory_bytes(),
            Self::Owns(chunk) => chunk.memory_bytes(),
            Self::Released(_, chunk) => chunk.memory_bytes(),
            Self::Producer(history) => history.memory_bytes(),
            Self::Registered(part, _) | Self::Piece(part) => part.memory_bytes(),
            Self::Summary(_)
            | Self::Group(_)
            | Self::Count(_)
            | Self::Retention(_)
            | Self::Consumer(_) => self.own_bytes(),
        }
    }
}

impl Stream {
    /// The stream as it is now, in parts that share its memory.
    pub fn freeze(&self, order: PartOrder) -> Vec<Part> {
        let entries = self.entries();
        let of_groups = self.groups().map(|(_, group)| {
            let of_consumers = group.consumers().map(|it| 1 + it.pending().chunk_count());
            2 + group.pending().chunk_count() + of_consumers.sum::<usize>()
        });
        let mut parts = Vec::with_capacity(entries.node_count() + 1 + of_groups.sum::<usize>());
        parts.extend(entries.freeze().map(Part::Entries));
        parts.push(Part::Summary(Box::new(Summary {
            len: entries.len(),
            first_id: entries.first_id(),
            last_id: entries.last_id,
            max_deleted_id: entries.max_deleted_id,
            added: entries.added,
            groups: self.groups().map(|(name, group)| (name.clone(), group.progress)).collect(),
        })));
        let (before_groups, extras) = (parts.len(), self.extras());
        for (name, group) in self.groups() {
            freeze_group(name, group, &mut parts);
            if extras == Extras::ReleasedEntries {
                let chunks = group.released().into_iter().flat_map(|ids| ids.freeze());
                parts.push(Part::Count(group.released().map_or(0, |ids| ids.len() as u64)));
                parts.extend(chunks.map(|chunk| Part::Released(name.clone(), chunk)));
            }
        }
        if let Some(producers) = self.producers().filter(|_| extras != Extras::None) {
            let histories = producers.freeze();
            parts.extend([
                Part::Retention(producers.retention()),
                Part::Count(histories.len() as u64),
            ]);
            parts.extend(histories.map(Part::Producer));
            parts.extend([producers.added, producers.duplicates].map(Part::Count));
        }
        if order == PartOrder::GroupsFirst {
            parts.rotate_left(before_groups);
        }
        parts
    }
}

fn freeze_group(name: &Name, group: &Group, parts: &mut Vec<Part>) {
    let (progress, pending_len) = (group.progress, group.pending().len());
    parts.push(Part::Group(Box::new(GroupHead { name: name.clone(), progress, pending_len })));
    parts.extend(group.pending().freeze().map(|chunk| Part::Pending(name.clone(), chunk)));
    parts.push(Part::Count(group.consumers().len() as u64));
    for consumer in group.consumers() {
        parts.push(Part::Consumer(Box::new(ConsumerHead {
            group: name.clone(),
            name: consumer.name().clone(),
            seen_at: consumer.seen_at,
            active_at: consumer.active_at,
            pending_len: consumer.pending().len(),
        })));
        parts.extend(consumer.pending().freeze().map(Part::Owns));
    }
}
