//! A value as it was at one moment, in parts that can each be encoded alone, on any thread.

use super::registered::ValuePart;
use super::stream::{self, Delivery, Id, IdChunk, Name, Progress, Stream};
use crate::base::alloc::size_class;
use crate::base::clock::UnixMs;
use crate::collections::deque;
use crate::collections::shared::Frozen;

/// A list is only `Items`. A stream is its `Entries` and its `Summary`, and for each group: the `Group`, its
/// `Pending` entries, the `ConsumerCount`, and each `Consumer` with the ids that it `Owns`.
pub enum Part {
    Items(Frozen<deque::Node>),
    Entries(Frozen<stream::Node>),
    Summary(Box<Summary>),
    Group(Box<GroupHead>),
    Pending(Name, Frozen<IdChunk<Delivery>>),
    ConsumerCount(usize),
    Consumer(Box<ConsumerHead>),
    Owns(Frozen<IdChunk<()>>),
    Registered(Box<dyn ValuePart>),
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

/// Where the parts of a stream's groups stand.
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
            Self::Registered(part) => part.is_left_over(),
            Self::Summary(_) | Self::Group(_) | Self::ConsumerCount(_) | Self::Consumer(_) => false,
        }
    }

    /// The memory that it takes beside its own size, and shares with no value.
    pub fn own_bytes(&self) -> usize {
        match self {
            Self::Summary(summary) => size_of::<Summary>() + size_of_val(&*summary.groups),
            Self::Group(_) => size_class(size_of::<GroupHead>()),
            Self::Consumer(_) => size_class(size_of::<ConsumerHead>()),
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
            Self::Registered(part) => part.memory_bytes(),
            Self::Summary(_) | Self::Group(_) | Self::ConsumerCount(_) | Self::Consumer(_) => {
                self.own_bytes()
            }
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
        let before_groups = parts.len();
        for (name, group) in self.groups() {
            let (progress, pending_len) = (group.progress, group.pending().len());
            parts.push(Part::Group(Box::new(GroupHead {
                name: name.clone(),
                progress,
                pending_len,
            })));
            parts.extend(group.pending().freeze().map(|chunk| Part::Pending(name.clone(), chunk)));
            parts.push(Part::ConsumerCount(group.consumers().len()));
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
        if order == PartOrder::GroupsFirst {
            parts.rotate_left(before_groups);
        }
        parts
    }
}
