//! A stream as it is now, in parts that share its memory.

use super::{Id, Name, Progress, Stream};
use crate::value::part::{ConsumerHead, GroupHead};
use crate::value::{Part, PartOrder};

/// What a stream knows beside its entries and the groups' pending entries.
pub struct Summary {
    pub len: usize,
    pub first_id: Id,
    pub last_id: Id,
    pub max_deleted_id: Id,
    pub added: i64,
    pub groups: Vec<(Name, Progress)>,
}

impl Stream {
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
