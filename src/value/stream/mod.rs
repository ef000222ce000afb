//! A stream: entries in the order of their ids, and the consumer groups that read them.

mod entries;
mod group;
mod id;
mod id_map;
mod name;
mod node;
mod producers;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

pub use self::entries::{Entries, Threshold, Trim};
pub use self::group::{Consumer, Delivery, Group, Progress};
pub use self::id::Id;
pub use self::id_map::{Chunk as IdChunk, IdMap};
pub use self::name::Name;
use self::node::Verdict;
pub use self::node::{Entry, MAX_BYTES as MAX_ENTRY_BYTES, Node, StreamLimits};
pub use self::producers::{History, Producers, Retention, tag_of_fields};
use crate::collections::extrapolate;

#[derive(Clone, Default)]
pub struct Stream(Box<Parts>);

#[derive(Clone, Default)]
struct Parts {
    entries: Entries,
    groups: BTreeMap<Name, Group>,
    /// Until there are any, the stream follows the server's [`Retention`].
    producers: Option<Box<Producers>>,
}

/// How much a stream holds that older file formats have no place for. Each step includes the one before.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Extras {
    #[default]
    None,
    Producers,
    ReleasedEntries,
}

/// What removing an entry does about the groups that still refer to it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum References {
    /// It stays pending.
    #[default]
    Keep,
    /// It is pending no longer.
    Delete,
    /// It is not removed until every group has read and acknowledged it.
    Respect,
}

/// What removing entries did, beyond shortening the stream from the front.
#[derive(Debug, Default)]
pub struct Aftermath {
    /// The entries that were deleted out of turn.
    pub deleted: Vec<Id>,
    /// The entries that are pending no longer, by group.
    pub acknowledged: BTreeMap<Name, Vec<Id>>,
}

impl Aftermath {
    fn note_acknowledged(&mut self, group: &[u8], id: Id) {
        match self.acknowledged.get_mut(group) {
            Some(ids) => ids.push(id),
            None => _ = self.acknowledged.insert(group.into(), vec![id]),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Removal {
    Missing,
    Removed,
    StillNeeded,
}

impl Stream {
    #[inline]
    pub fn len(&self) -> usize {
        self.0.entries.len()
    }

    pub fn encoding(&self) -> &'static str {
        "stream"
    }

    /// The memory that the stream owns, estimated from `samples` of its parts, or from all for 0.
    pub fn memory_bytes(&self, samples: usize) -> usize {
        let groups = self.groups().map(|(name, group)| {
            size_of::<(Name, Group)>() + name.len() + group.memory_bytes(samples)
        });
        size_of::<Parts>()
            + self.0.entries.memory_bytes(samples)
            + extrapolate(groups, samples, self.0.groups.len())
            + self.producers().map_or(0, |producers| producers.memory_bytes(samples))
    }

    /// How much work freeing it is, beside its entries.
    pub fn other_parts_to_free(&self) -> usize {
        let groups = self.groups().map(|(_, it)| 1 + it.consumers().len() + it.pending().len());
        groups.sum::<usize>() + self.producers().map_or(0, Producers::parts_to_free)
    }

    /// Whether it has had idempotent producers, or a retention of its own for them.
    pub fn has_producer_state(&self) -> bool {
        self.producers().is_some_and(|producers| !producers.is_blank())
    }

    /// Whether a group has pending entries that are with no consumer.
    pub fn has_released_entries(&self) -> bool {
        self.groups().any(|(_, group)| group.released().is_some())
    }

    pub fn extras(&self) -> Extras {
        match (self.has_released_entries(), self.has_producer_state()) {
            (true, _) => Extras::ReleasedEntries,
            (false, true) => Extras::Producers,
            (false, false) => Extras::None,
        }
    }

    #[inline]
    pub fn entries(&self) -> &Entries {
        &self.0.entries
    }

    #[inline]
    pub fn entries_mut(&mut self) -> &mut Entries {
        &mut self.0.entries
    }
}

/// Producers.
impl Stream {
    #[inline]
    pub fn producers(&self) -> Option<&Producers> {
        self.0.producers.as_deref()
    }

    #[inline]
    pub fn producers_mut(&mut self) -> Option<&mut Producers> {
        self.0.producers.as_deref_mut()
    }

    /// From now on the stream keeps its retention, which is the server's `default` unless it has one.
    pub fn ensure_producers(&mut self, default: Retention) -> &mut Producers {
        self.0.producers.get_or_insert_with(|| Box::new(Producers::new(default)))
    }

    /// Undoes [`ensure_producers`](Self::ensure_producers), if nothing has come of it.
    pub fn drop_unused_producers(&mut self) {
        if self.extras() == Extras::None {
            self.0.producers = None;
        }
    }
}

/// Groups.
impl Stream {
    /// In the order of their names.
    pub fn groups(&self) -> impl ExactSizeIterator<Item = (&Name, &Group)> {
        self.0.groups.iter()
    }

    pub fn group(&self, name: &[u8]) -> Option<&Group> {
        self.0.groups.get(name)
    }

    /// A group, with the entries that it reads.
    pub fn group_mut(&mut self, name: &[u8]) -> Option<(&mut Group, &Entries)> {
        Some((self.0.groups.get_mut(name)?, &self.0.entries))
    }

    /// Returns whether the name was free.
    pub fn add_group(&mut self, name: &[u8], progress: Progress) -> bool {
        let is_free = !self.0.groups.contains_key(name);
        if is_free {
            self.0.groups.entry(name.into()).or_default().progress = progress;
        }
        is_free
    }

    /// As [`group_mut`](Self::group_mut), to release entries. A file that has those must also name a retention.
    pub fn group_for_release(
        &mut self,
        name: &[u8],
        default: Retention,
    ) -> Option<(&mut Group, &Entries)> {
        self.group(name)?;
        self.ensure_producers(default);
        self.group_mut(name)
    }

    /// Sets the number of entries ever added. A group that would have read more than that is counted anew.
    pub fn set_added(&mut self, added: i64) {
        let Parts { entries, groups, .. } = &mut *self.0;
        entries.added = added;
        for Group { progress, .. } in groups.values_mut() {
            if progress.entries_read.is_some_and(|read| read > added) {
                progress.entries_read = entries.added_through(progress.last_id);
            }
        }
    }

    pub fn remove_group(&mut self, name: &[u8]) -> bool {
        self.0.groups.remove(name).is_some()
    }
}

/// Removing entries with regard to the groups.
impl Stream {
    pub fn remove(&mut self, id: Id, references: References, aftermath: &mut Aftermath) -> Removal {
        let Parts { entries, groups, .. } = &mut *self.0;
        match judge(groups, id, references, aftermath) {
            Verdict::Remove if entries.remove(id) => {
                aftermath.deleted.push(id);
                Removal::Removed
            }
            Verdict::Remove => Removal::Missing,
            Verdict::Keep | Verdict::Stop => Removal::StillNeeded,
        }
    }

    /// As [`remove`](Self::remove), for an entry that is pending in `group` and is acknowledged first.
    pub fn acknowledge_and_remove(
        &mut self,
        group: &[u8],
        id: Id,
        references: References,
        aftermath: &mut Aftermath,
    ) -> Removal {
        if self.0.groups.get_mut(group).and_then(|group| group.acknowledge(id)).is_none() {
            return Removal::Missing;
        }
        aftermath.note_acknowledged(group, id);
        match self.remove(id, references, aftermath) {
            Removal::StillNeeded => Removal::StillNeeded,
            Removal::Removed | Removal::Missing => Removal::Removed,
        }
    }

    /// Returns the number of entries removed.
    pub fn trim(&mut self, trim: Trim, references: References, aftermath: &mut Aftermath) -> usize {
        let Parts { entries, groups, .. } = &mut *self.0;
        if references == References::Keep || groups.is_empty() {
            return entries.trim(trim);
        }
        let mut has_kept_any = false;
        entries.trim_with(trim, |id| {
            let verdict = judge(groups, id, references, aftermath);
            match verdict {
                Verdict::Remove if has_kept_any => aftermath.deleted.push(id),
                Verdict::Remove => {}
                Verdict::Keep | Verdict::Stop => has_kept_any = true,
            }
            verdict
        })
    }
}

/// Whether an entry may go. If so, the groups have been made ready for that.
fn judge(
    groups: &mut BTreeMap<Name, Group>,
    id: Id,
    references: References,
    aftermath: &mut Aftermath,
) -> Verdict {
    match references {
        References::Respect if groups.values().any(|group| group.progress.last_id < id) => {
            Verdict::Stop
        }
        References::Respect if groups.values().any(|group| group.pending().get(id).is_some()) => {
            Verdict::Keep
        }
        References::Respect | References::Keep => Verdict::Remove,
        References::Delete => {
            for (name, group) in groups {
                if group.acknowledge(id).is_some() {
                    aftermath.note_acknowledged(name, id);
                }
            }
            Verdict::Remove
        }
    }
}
