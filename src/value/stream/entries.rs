//! A stream's entries, as a spine of nodes, and what is known of the entries that are gone.
//!
//! Nodes are shared and copied on write, so a clone costs one pointer a node.

use std::cmp::Ordering;
use std::collections::VecDeque;
use std::ops::RangeInclusive;

use super::Id;
use super::node::{Entry, Node, StreamLimits, Verdict, Words};
use crate::collections::extrapolate;
use crate::collections::shared::{Frozen, Shared, prefetching};

/// The most that a new node allocates ahead of its entries.
const MAX_RESERVED_BYTES: usize = 4096;

#[derive(Default)]
pub struct Entries {
    /// No node is empty.
    spine: VecDeque<Section>,
    len: usize,
    /// No entry has a higher id, and a new one must.
    pub last_id: Id,
    /// The highest id that was deleted other than by trimming.
    pub max_deleted_id: Id,
    /// The number of entries ever added. Users can set it, and as in Redis it then wraps.
    pub added: i64,
}

impl Clone for Entries {
    fn clone(&self) -> Self {
        Self { spine: self.sections().cloned().collect(), ..*self }
    }
}

#[derive(Clone)]
struct Section {
    /// The id that the node began with.
    origin: Id,
    node: Shared<Node>,
}

/// Where trimming ends.
#[derive(Clone, Copy, Debug)]
pub enum Threshold {
    MaxLen(usize),
    MinId(Id),
}

#[derive(Clone, Copy, Debug)]
pub struct Trim {
    pub threshold: Threshold,
    /// Only whole nodes need to go.
    pub is_approximate: bool,
    /// No node is begun that could bring the number of entries removed above this.
    pub limit: usize,
}

impl Threshold {
    /// Whether the entry `id` is to go while the stream has `len`.
    fn covers(self, id: Id, len: usize) -> bool {
        match self {
            Self::MaxLen(max_len) => len > max_len,
            Self::MinId(min_id) => id < min_id,
        }
    }
}

/// Reading.
impl Entries {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn node_count(&self) -> usize {
        self.spine.len()
    }

    pub fn nodes(&self) -> impl Iterator<Item = &Node> {
        self.sections().map(|section| &*section.node)
    }

    pub(super) fn memory_bytes(&self, samples: usize) -> usize {
        let nodes = self.sections().map(|section| section.node.memory_bytes());
        self.spine.capacity() * size_of::<Section>() + extrapolate(nodes, samples, self.spine.len())
    }

    pub fn freeze(&self) -> impl Iterator<Item = Frozen<Node>> {
        self.sections().map(|section| section.node.freeze())
    }

    fn sections(&self) -> impl ExactSizeIterator<Item = &Section> {
        prefetching(&self.spine, |section| &section.node)
    }

    pub fn first(&self) -> Option<Entry<'_>> {
        self.spine.front()?.node.iter().next()
    }

    pub fn last(&self) -> Option<Entry<'_>> {
        self.spine.back()?.node.iter().last()
    }

    /// 0-0 if there are no entries.
    pub fn first_id(&self) -> Id {
        self.first().map_or(Id::MIN, |entry| entry.id)
    }

    pub fn get(&self, id: Id) -> Option<Entry<'_>> {
        self.range(id..=id).next()
    }

    pub fn iter(&self) -> impl Iterator<Item = Entry<'_>> {
        self.spine.iter().flat_map(|section| section.node.iter())
    }

    pub fn range(&self, ids: RangeInclusive<Id>) -> impl Iterator<Item = Entry<'_>> {
        let (start, end) = ids.into_inner();
        self.spine
            .range(self.sections_through(start).saturating_sub(1)..)
            .filter(move |section| section.node.last_id() >= start)
            .flat_map(|section| section.node.iter())
            .skip_while(move |entry| entry.id < start)
            .take_while(move |entry| entry.id <= end)
    }

    /// The entries with higher ids than `id`.
    pub fn after(&self, id: Id) -> impl Iterator<Item = Entry<'_>> {
        id.next().into_iter().flat_map(|start| self.range(start..=Id::MAX))
    }

    /// The entries in `ids`, from the highest id down.
    pub fn range_rev(&self, ids: RangeInclusive<Id>) -> impl Iterator<Item = Entry<'_>> {
        let (start, end) = ids.into_inner();
        let sections = self.spine.range(..self.sections_through(end)).rev();
        let entries = sections.flat_map(move |Section { node, .. }| {
            let mut entries = Vec::with_capacity(node.len());
            entries.extend(node.iter().take_while(|entry| entry.id <= end));
            entries.into_iter().rev()
        });
        entries.take_while(move |entry| entry.id >= start)
    }

    /// The number of nodes that begin at or before `id`.
    #[inline]
    fn sections_through(&self, id: Id) -> usize {
        match self.spine.back() {
            // Most readers follow the end of the stream.
            Some(last) if last.origin <= id => self.spine.len(),
            _ => self.spine.partition_point(|section| section.origin <= id),
        }
    }

    /// Whether an entry from `id` on may have been deleted out of turn.
    pub(super) fn has_gaps_from(&self, id: Id) -> bool {
        self.len > 0 && self.max_deleted_id != Id::MIN && id <= self.max_deleted_id
    }

    /// How many entries were ever added up to and including `id`, where that can be known.
    pub fn added_through(&self, id: Id) -> Option<i64> {
        if self.added == 0 || id == self.last_id || (self.len == 0 && id < self.last_id) {
            return Some(self.added);
        }
        let first_id = self.first_id();
        let is_before_gap = id != Id::MIN && id < self.max_deleted_id;
        if id > self.last_id || is_before_gap || self.max_deleted_id >= first_id {
            return None;
        }
        let gone = self.added.wrapping_sub(self.len as i64);
        (id <= first_id).then(|| gone.wrapping_add((id == first_id).into()))
    }
}

/// Changing.
impl Entries {
    /// Adds an entry whose id is above `last_id`. Its names and values have `text_bytes` in all.
    #[inline]
    pub fn push<'a>(
        &mut self,
        id: Id,
        names: impl Words<'a>,
        values: impl Words<'a>,
        text_bytes: usize,
        limits: StreamLimits,
    ) {
        // `last_id` can be set to below the ids of entries that are gone, which a node may still hold.
        let fits = |node: &Node| node.last_id() < id && node.has_room(text_bytes, limits);
        if !self.spine.back().is_some_and(|section| fits(&section.node)) {
            self.begin_node(id, names.clone());
        }
        let section = self.spine.back_mut().expect("there is a node with room");
        section.node.make_mut().push(section.origin, id, names, values);
        self.len += 1;
        self.last_id = id;
        self.added = self.added.wrapping_add(1);
    }

    #[cold]
    fn begin_node<'a>(&mut self, origin: Id, names: impl Words<'a>) {
        // A node is likely to get as large as the one before, so most are allocated once.
        let last_bytes =
            self.spine.back_mut().and_then(|section| section.node.get_mut()).map_or(0, Node::seal);
        let node = Node::new(names, (last_bytes + last_bytes / 32).min(MAX_RESERVED_BYTES));
        if self.spine.len() == self.spine.capacity() {
            self.spine.reserve_exact(1 + self.spine.len() / 4);
        }
        self.spine.push_back(Section { origin, node: Shared::new(node) });
    }

    /// Returns whether there was such an entry.
    pub fn remove(&mut self, id: Id) -> bool {
        let Some(index) = self.sections_through(id).checked_sub(1) else { return false };
        let judge = |other: Id| match other.cmp(&id) {
            Ordering::Less => Verdict::Keep,
            Ordering::Equal => Verdict::Remove,
            Ordering::Greater => Verdict::Stop,
        };
        let was_there = self.sweep_node(index, judge) > 0;
        if was_there {
            self.max_deleted_id = self.max_deleted_id.max(id);
        }
        was_there
    }

    /// Removes entries from the front, and counts them.
    pub fn trim(&mut self, trim: Trim) -> usize {
        let mut removed = 0;
        while let Some(Section { node, .. }) = self.spine.front()
            && removed + node.len() <= trim.limit
        {
            if !self.covers_node(trim.threshold, node) {
                break;
            }
            removed += node.len();
            self.remove_node(0);
        }
        if trim.is_approximate {
            removed
        } else {
            removed + self.trim_with(trim, |_| Verdict::Remove)
        }
    }

    /// Trims entry by entry, asking `judge` about each, and counts those removed.
    pub(super) fn trim_with(&mut self, trim: Trim, mut judge: impl FnMut(Id) -> Verdict) -> usize {
        let (mut removed, mut index) = (0, 0);
        while let Some(Section { node, .. }) = self.spine.get(index)
            && removed + node.len() <= trim.limit
        {
            let (mut is_last, node_count) =
                (!self.covers_node(trim.threshold, node), self.spine.len());
            removed += self.trim_node(index, trim.threshold, |id| {
                let verdict = judge(id);
                is_last |= matches!(verdict, Verdict::Stop);
                verdict
            });
            match self.spine.len() == node_count {
                true if is_last => break,
                is_left => index += usize::from(is_left),
            }
        }
        removed
    }

    fn covers_node(&self, threshold: Threshold, node: &Node) -> bool {
        threshold.covers(node.last_id(), self.len - node.len() + 1)
    }

    fn trim_node(
        &mut self,
        index: usize,
        threshold: Threshold,
        mut judge: impl FnMut(Id) -> Verdict,
    ) -> usize {
        let mut len = self.len;
        self.sweep_node(index, |id| {
            let verdict = if threshold.covers(id, len) { judge(id) } else { Verdict::Stop };
            len -= usize::from(matches!(verdict, Verdict::Remove));
            verdict
        })
    }

    fn sweep_node(&mut self, index: usize, mut judge: impl FnMut(Id) -> Verdict) -> usize {
        // A huge entry has a node to itself, which is not worth a copy for the sake of a snapshot.
        if let node = &self.spine[index].node
            && node.len() == 1
        {
            let is_removed = node.iter().any(|entry| matches!(judge(entry.id), Verdict::Remove));
            if is_removed {
                self.remove_node(index);
            }
            return is_removed.into();
        }
        let node = self.spine[index].node.make_mut();
        let removed = node.sweep(judge);
        self.len -= removed;
        if node.len() == 0 {
            self.remove_node(index);
        }
        removed
    }

    fn remove_node(&mut self, index: usize) {
        self.len -= self.spine.remove(index).map_or(0, |section| section.node.len());
        if self.spine.len() < self.spine.capacity() / 4 {
            self.spine.shrink_to(self.spine.len() * 2);
        }
    }
}
