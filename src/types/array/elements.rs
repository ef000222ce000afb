//! The elements of an array, as a tree of nodes that are shared and copied on write.
//!
//! A node holds a number of elements, not a stretch of indexes, so the gaps between them cost neither memory nor time.

use std::collections::BTreeMap;
use std::mem;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::RangeInclusive;

use super::node::{self, Element, Node};
use crate::collections::packed::{Item, Iter};
use crate::collections::shared::Shared;

/// What the tree takes for each node, when its pages are half full, as they are after insertions in order.
const TREE_ENTRY_BYTES: usize = 32;

/// Each node has a bound: the lowest index that belongs in it. No node is empty, unless it is the only one.
#[derive(Clone)]
pub struct Elements {
    /// Its bound is 0. It lies apart so that a small array needs no tree.
    first: Shared<Node>,
    others: BTreeMap<u64, Shared<Node>>,
    count: usize,
    node_bytes: usize,
}

impl Default for Elements {
    fn default() -> Self {
        let first = Shared::new(Node::default());
        Self { node_bytes: first.memory_bytes(), first, others: BTreeMap::new(), count: 0 }
    }
}

/// Reading.
impl Elements {
    pub fn count(&self) -> usize {
        self.count
    }

    /// The highest index plus one, which `ARLEN` reports.
    pub fn span(&self) -> u64 {
        let indexes = self.node_for(u64::MAX).1.indexes();
        indexes.len().checked_sub(1).map_or(0, |last| indexes.at(last) + 1)
    }

    pub fn memory_bytes(&self) -> usize {
        self.node_bytes + self.others.len() * TREE_ENTRY_BYTES
    }

    pub fn node_count(&self) -> usize {
        1 + self.others.len()
    }

    pub fn nodes(&self) -> impl Iterator<Item = &Shared<Node>> {
        [&self.first].into_iter().chain(self.others.values())
    }

    pub fn get(&self, index: u64) -> Option<Item<'_>> {
        self.node_for(index).1.get(index)
    }

    /// `range` is not empty.
    pub fn range(
        &self,
        range: RangeInclusive<u64>,
    ) -> impl DoubleEndedIterator<Item = Element<'_>> {
        self.nodes_in(&range).flat_map(move |node| node.range(&range))
    }

    /// The values in `range`, which is not empty, a node at a time.
    pub fn runs(&self, range: RangeInclusive<u64>) -> impl DoubleEndedIterator<Item = Iter<'_>> {
        self.nodes_in(&range).map(move |node| node.values(&range))
    }

    fn nodes_in(
        &self,
        range: &RangeInclusive<u64>,
    ) -> impl DoubleEndedIterator<Item = &Shared<Node>> + use<'_> {
        let later = self.others.range((Excluded(*range.start()), Included(*range.end())));
        [self.node_for(*range.start()).1].into_iter().chain(later.map(|(_, node)| node))
    }

    /// The node in which `index` belongs, with its bound.
    fn node_for(&self, index: u64) -> (u64, &Shared<Node>) {
        let found = self.others.range(..=index).next_back();
        found.map_or((0, &self.first), |(&bound, node)| (bound, node))
    }
}

/// Changing.
impl Elements {
    /// Returns whether the index was vacant.
    pub fn set(&mut self, index: u64, value: Item) -> bool {
        let (bound, node) = self.node_for(index);
        let place = node.indexes().search(index);
        if node.takes(place, value) {
            self.change(bound, |node| node.make_mut().set(place, (index, value)));
            return place.is_err();
        }
        let (Ok(position) | Err(position)) = place;
        // Splitting at an end leaves full nodes behind when elements come in order. A long value splits the node where
        // it goes.
        let is_cut_here =
            position == 0 || position == node.len() || value.text_len() > node::MAX_BYTES / 2;
        let kept = if is_cut_here { position } else { node.len() / 2 };
        self.split(bound, if place == Ok(0) { 1 } else { kept });
        self.set(index, value)
    }

    /// Returns the number of elements that were in `range`, which is not empty.
    pub fn remove(&mut self, range: RangeInclusive<u64>) -> usize {
        let (old_count, mut highest) = (self.count, Some(*range.end()));
        while let Some(index) = highest.filter(|index| index >= range.start()) {
            let (bound, node) = self.node_for(index);
            let positions = node.indexes().positions(&range);
            if positions.len() == node.len() {
                self.detach(bound);
            } else if !positions.is_empty() {
                self.change(bound, |node| node.make_mut().remove(positions));
            }
            highest = bound.checked_sub(1);
        }
        if self.count < old_count {
            self.join_around(*range.start());
        }
        old_count - self.count
    }

    /// Leaves `kept` elements in a node, and moves the rest to a new one. Either may be left empty.
    fn split(&mut self, bound: u64, kept: usize) {
        let node = self.node_for(bound).1;
        let (indexes, len) = (node.indexes(), node.len());
        let (upper_bound, upper) = if kept == len {
            (indexes.at(len - 1) + 1, Shared::default())
        } else if kept == 0 {
            (indexes.at(0), self.change(bound, mem::take))
        } else {
            let upper_bound = indexes.at(kept);
            let [lower, upper] =
                [0..kept, kept..len].map(|positions| Shared::new(node.slice(positions).collect()));
            self.change(bound, |node| *node = lower);
            (upper_bound, upper)
        };
        self.count += upper.len();
        self.node_bytes += upper.memory_bytes();
        self.others.insert(upper_bound, upper);
    }

    /// Joins the node of `index` with each of its neighbours, if they have become small.
    fn join_around(&mut self, index: u64) {
        let bound = self.node_for(index).0;
        self.join_with_next(bound);
        if let Some(before) = bound.checked_sub(1) {
            self.join_with_next(self.node_for(before).0);
        }
    }

    fn join_with_next(&mut self, bound: u64) {
        let node = self.node_for(bound).1;
        if let Some((&next_bound, next)) = self.others.range((Excluded(bound), Unbounded)).next()
            && node.joins(next)
        {
            let joined = Shared::new(node.iter().chain(next.iter()).collect());
            self.detach(next_bound);
            self.change(bound, |node| *node = joined);
        }
    }

    /// Drops a node. A neighbour takes over its indexes.
    fn detach(&mut self, bound: u64) {
        let Some(node) = (match bound {
            0 => self.others.pop_first().map(|(_, second)| mem::replace(&mut self.first, second)),
            _ => self.others.remove(&bound),
        }) else {
            return *self = Self::default();
        };
        self.count -= node.len();
        self.node_bytes -= node.memory_bytes();
    }

    /// Lends out the node that has this bound, and keeps the totals true.
    fn change<R>(&mut self, bound: u64, change: impl FnOnce(&mut Shared<Node>) -> R) -> R {
        let node = self.others.get_mut(&bound).unwrap_or(&mut self.first);
        self.count -= node.len();
        self.node_bytes -= node.memory_bytes();
        let result = change(node);
        self.count += node.len();
        self.node_bytes += node.memory_bytes();
        result
    }
}
