//! A long sequence of strings and integers, as a spine of packed nodes.
//!
//! Pushes and pops at either end move no other item, and an index is found by binary search.
//! Nodes are shared and copied on write, so a clone costs one pointer a node. Those far from both ends
//! may be compressed. Reading one expands a copy, and changing one compresses it again.

mod builder;
mod items;
mod node;
mod run;
mod stretch;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::ops::Range;

pub use self::builder::Builder;
use self::items::Items;
pub use self::items::NodeLimit;
pub use self::node::Node;
pub use self::stretch::Stretch;
use super::End;
use super::packed::{Item, Iter, Packed};
use super::shared::{Frozen, Shared, prefetching};

#[derive(Default)]
pub struct Deque {
    /// No node is empty.
    spine: VecDeque<Section>,
    len: usize,
}

impl Clone for Deque {
    fn clone(&self) -> Self {
        Self { spine: self.sections().cloned().collect(), ..*self }
    }
}

#[derive(Clone)]
struct Section {
    /// The number of the node's first item. Items are numbered in sequence from an arbitrary origin,
    /// so that a change at one end renumbers nothing else.
    first: i64,
    node: Shared<Node>,
}

/// Reading.
impl Deque {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn node_count(&self) -> usize {
        self.spine.len()
    }

    /// All the items, if they lie in at most one node, which is plain.
    pub fn only_node(&self) -> Option<Iter<'_>> {
        match self.spine.len() {
            0 => Some(Iter::default()),
            1 => self.spine[0].node.plain().map(Items::iter),
            _ => None,
        }
    }

    pub fn has_compressed_nodes(&self) -> bool {
        self.spine.iter().any(|section| section.node.plain().is_none())
    }

    /// An estimate of the memory in use, from `samples` nodes, or from all for 0.
    pub fn memory_bytes(&self, samples: usize) -> usize {
        let bytes_of = |section: &Section| section.node.memory_bytes();
        let node_bytes = match self.spine.len().checked_div(samples) {
            None | Some(0) => self.sections().map(bytes_of).sum(),
            // They are spread out, since the nodes near the ends may be the only plain ones.
            Some(step) => {
                let spread = self.spine.iter().skip(step / 2).step_by(step);
                super::extrapolate(spread.map(bytes_of), samples, self.spine.len())
            }
        };
        size_of::<Self>() + self.spine.capacity() * size_of::<Section>() + node_bytes
    }

    /// The nodes as they are now, whatever becomes of the deque.
    pub fn freeze(&self) -> impl ExactSizeIterator<Item = Frozen<Node>> {
        self.sections().map(|section| section.node.freeze())
    }

    fn sections(&self) -> impl ExactSizeIterator<Item = &Section> {
        prefetching(&self.spine, |section| &section.node)
    }

    /// The index of the first item of a section.
    #[inline]
    fn start_of(&self, section: &Section) -> usize {
        (section.first - self.spine[0].first) as usize
    }

    /// The number of sections that start before `index`.
    #[inline]
    fn sections_before(&self, index: usize) -> usize {
        match self.spine.get(1) {
            Some(second) if index <= self.start_of(second) => index.min(1),
            _ => self.spine.partition_point(|section| self.start_of(section) < index),
        }
    }

    /// The items in `range`, which lies within the deque, a node at a time.
    pub fn stretches(&self, range: Range<usize>) -> impl DoubleEndedIterator<Item = Stretch<'_>> {
        let sections = match range.is_empty() {
            true => 0..0,
            false => self.sections_before(range.start + 1) - 1..self.sections_before(range.end),
        };
        self.spine.range(sections).map(move |section| {
            let start = self.start_of(section);
            let end = (range.end - start).min(section.node.len());
            Stretch::of(&section.node, range.start.saturating_sub(start)..end)
        })
    }
}

/// Changes at the ends.
impl Deque {
    #[inline]
    fn section_at(&mut self, end: End) -> Option<&mut Section> {
        match end {
            End::Front => self.spine.front_mut(),
            End::Back => self.spine.back_mut(),
        }
    }

    #[inline]
    pub fn push(&mut self, end: End, item: Item, limit: NodeLimit) {
        match self.section_at(end) {
            Some(section) if section.node.plain().is_some_and(|it| it.takes(end, item, limit)) => {
                section.node.make_mut().items_mut().push(end, item, limit.bytes);
                section.first -= i64::from(end == End::Front);
                self.len += 1;
            }
            full => {
                if let Some(section) = full
                    && let Some(items) = section.node.plain().filter(|items| items.is_loose())
                {
                    section.node = Items::copy_of(items.iter()).into();
                }
                self.start_node(end, Items::of(item), limit);
            }
        }
    }

    fn start_node(&mut self, end: End, items: Items, limit: NodeLimit) {
        self.attach(end, items.into());
        self.apply_depth(end, limit.compress_depth..limit.compress_depth + 1, limit);
    }

    /// Removes up to `count` items at one end and shows each to `receive`, the outermost first.
    #[inline]
    pub fn pop(
        &mut self,
        end: End,
        mut count: usize,
        limit: NodeLimit,
        mut receive: impl FnMut(Item),
    ) {
        while count > 0
            && let Some(section) = self.section_at(end)
        {
            let taken = count.min(section.node.len());
            end.walk(section.node.items().iter()).take(taken).for_each(&mut receive);
            self.discard(end, taken, limit);
            count -= taken;
        }
    }

    /// Removes up to `count` items at one end.
    #[inline]
    pub fn discard(&mut self, end: End, mut count: usize, limit: NodeLimit) {
        let mut dropped = 0;
        while count > 0
            && let Some(section) = self.section_at(end)
        {
            if count < section.node.len() {
                section.node.make_mut().items_mut().discard(end, count);
                section.first += if end == End::Front { count as i64 } else { 0 };
                self.len -= count;
                break;
            }
            count -= section.node.len();
            self.detach(end);
            self.shrink_spine();
            dropped += 1;
        }
        if dropped > 0 {
            let depth = limit.compress_depth;
            self.apply_depth(end, depth.saturating_sub(dropped)..depth, limit);
        }
    }

    /// Compresses or expands the nodes at these distances from `end`, as their places now demand.
    fn apply_depth(&mut self, end: End, distances: Range<usize>, limit: NodeLimit) {
        let (depth, len) = (limit.compress_depth, self.spine.len());
        if depth == 0 {
            return;
        }
        for index in end.place(distances.start.min(len)..distances.end.min(len), 0..len) {
            let node = &mut self.spine[index].node;
            if index >= depth && len - index > depth { node.compress() } else { node.expand() }
        }
    }

    fn attach(&mut self, end: End, node: Shared<Node>) {
        let origin = self.spine.front().map_or(0, |section| section.first);
        let (old_len, added) = (self.len, node.len());
        match end {
            End::Front => self.spine.push_front(Section { first: origin - added as i64, node }),
            End::Back => self.spine.push_back(Section { first: origin + old_len as i64, node }),
        }
        self.len += added;
    }

    fn detach(&mut self, end: End) -> Option<Shared<Node>> {
        let section = match end {
            End::Front => self.spine.pop_front(),
            End::Back => self.spine.pop_back(),
        }?;
        self.len -= section.node.len();
        Some(section.node)
    }

    fn shrink_spine(&mut self) {
        if self.spine.len() < self.spine.capacity() / 4 {
            self.spine.shrink_to(self.spine.len() * 2);
        }
    }
}

/// Changes in the middle.
impl Deque {
    /// Puts `item` in place of `range`, which is one item or the empty range before or after one.
    pub fn splice(&mut self, range: Range<usize>, item: Item, limit: NodeLimit) {
        let Some(index) = self.sections_before(range.start + 1).checked_sub(1) else {
            return self.push(End::Back, item, limit);
        };
        let start = self.start_of(&self.spine[index]);
        let range = range.start - start..range.end - start;
        let node = &mut self.spine[index].node;
        node.expand();
        if node.items().fits(range.clone(), item, limit) {
            node.make_mut().items_mut().splice(range.clone(), item);
            self.renumber(index, 1 - range.len());
            return self.apply_depth(End::Front, index..index + 1, limit);
        }
        let items = node.items();
        let part = |range| Items::copy_of(items.iter().slice(range));
        let parts = [part(0..range.start), Items::of(item), part(range.end..node.len())];
        drop(items);
        self.renumber(index, 1 - range.len());
        self.replace(index, parts, limit);
    }

    /// Makes room in the numbering for `added` items of the section at `index`, on the side that has fewer sections.
    fn renumber(&mut self, index: usize, added: usize) {
        self.len += added;
        let (sections, step) = match index < self.spine.len() / 2 {
            _ if added == 0 => return,
            true => (0..index + 1, -(added as i64)),
            false => (index + 1..self.spine.len(), added as i64),
        };
        self.spine.range_mut(sections).for_each(|section| section.first += step);
    }

    /// Puts `parts` in place of the node at `index`, and merges neighbours that fit together.
    fn replace(&mut self, index: usize, parts: [Items; 3], limit: NodeLimit) {
        let (mut first, mut end) = (self.spine[index].first, index);
        self.spine.remove(index);
        for part in parts.into_iter().filter(|part| part.len() > 0) {
            let len = part.len() as i64;
            self.spine.insert(end, Section { first, node: part.into() });
            first += len;
            end += usize::from(!self.merge_into_previous(end, limit));
        }
        self.merge_into_previous(end, limit);
        self.apply_depth(End::Front, index.saturating_sub(1)..end + 1, limit);
        // Up to two nodes have come or gone, which has moved as many across each border.
        let border = limit.compress_depth.saturating_sub(2)..limit.compress_depth + 2;
        [End::Front, End::Back]
            .into_iter()
            .for_each(|end| self.apply_depth(end, border.clone(), limit));
    }

    /// Returns whether there is a section at `index`, and it did fit.
    fn merge_into_previous(&mut self, index: usize, limit: NodeLimit) -> bool {
        let pair = index
            .checked_sub(1)
            .and_then(|before| self.spine.get(before))
            .zip(self.spine.get(index));
        let Some((left, right)) =
            pair.filter(|(left, right)| limit.joins(left.node.extent(), right.node.extent()))
        else {
            return false;
        };
        self.spine[index - 1].node =
            Items::concat(left.node.items().iter(), right.node.items().iter()).into();
        self.spine.remove(index);
        true
    }

    /// Removes the `most` items that equal `item` and are nearest to `end`. The nodes that it searches are taken off
    /// that end and put back, which renumbers them.
    pub fn remove_equal(&mut self, end: End, item: Item, most: usize, limit: NodeLimit) {
        let (mut detached, mut removed) = (Vec::new(), 0);
        while removed < most
            && let Some(mut node) = self.detach(end)
        {
            let rest = Packed::without(node.items().iter(), end, item, most - removed);
            if let Some(rest) = rest {
                removed += node.len() - rest.len();
                node = Items::copy_of(rest.iter()).into();
            }
            detached.push(node);
        }
        self.reattach(end, detached, limit);
    }

    /// Puts back nodes, listed outermost first, and merges those that fit together.
    fn reattach(&mut self, end: End, detached: Vec<Shared<Node>>, limit: NodeLimit) {
        // Beyond this, no node has changed or come within the depth.
        let reach = detached.len() + 1 + limit.compress_depth;
        for mut node in detached.into_iter().rev().filter(|node| node.len() > 0) {
            if self
                .section_at(end)
                .is_some_and(|section| limit.joins(section.node.extent(), node.extent()))
                && let Some(inner) = self.detach(end)
            {
                node = Shared::from(match end {
                    End::Front => Items::concat(node.items().iter(), inner.items().iter()),
                    End::Back => Items::concat(inner.items().iter(), node.items().iter()),
                });
            }
            self.attach(end, node);
        }
        self.apply_depth(end, 0..reach, limit);
        self.shrink_spine();
    }
}

impl From<&Packed> for Deque {
    fn from(packed: &Packed) -> Self {
        let mut deque = Self::default();
        if !packed.is_empty() {
            deque.attach(End::Back, Items::copy_of(packed.iter()).into());
        }
        deque
    }
}
