//! The items of one node of a deque, whose tags and bodies lie in two runs.

use std::ops::Range;

use super::run::Run;
use crate::base::alloc::size_class;
use crate::collections::End;
use crate::collections::packed::{Item, Iter};

/// How much one node may hold. A node always takes one item, however long.
#[derive(Clone, Copy, Debug)]
pub struct NodeLimit {
    pub items: usize,
    pub bytes: usize,
    /// An item at least this long shares its node with no other.
    pub lone_item_bytes: usize,
    /// All nodes but this many at each end are compressed. With 0, none is.
    pub compress_depth: usize,
}

/// The number of some items and the size of their bodies.
#[derive(Clone, Copy)]
pub struct Extent {
    pub len: usize,
    pub bytes: usize,
}

impl Extent {
    #[inline]
    pub fn of(item: Item) -> Self {
        Self { len: 1, bytes: item.body_len() }
    }
}

impl NodeLimit {
    /// Whether two runs of items may share a node.
    #[inline]
    pub(super) fn joins(self, left: Extent, right: Extent) -> bool {
        let is_lone = |extent: Extent| extent.len == 1 && extent.bytes >= self.lone_item_bytes;
        left.len + right.len <= self.items.min(self.bytes)
            && left.bytes + right.bytes <= self.bytes
            && !is_lone(left)
            && !is_lone(right)
    }
}

#[derive(Clone, Default)]
pub struct Items {
    tags: Run,
    bodies: Run,
}

impl Items {
    pub fn heap_bytes(&self) -> usize {
        size_class(self.tags.capacity()) + size_class(self.bodies.capacity())
    }

    /// The bodies and then the tags.
    pub fn to_bytes(&self) -> Vec<u8> {
        [self.bodies.bytes(), self.tags.bytes()].concat()
    }

    /// Takes back what `to_bytes` has made of `len` items.
    pub fn from_bytes(mut bytes: Vec<u8>, len: usize) -> Self {
        let tags = bytes.split_off(bytes.len() - len);
        Self { tags: tags.into(), bodies: bytes.into() }
    }

    /// Without spare room, the items of `first`, then those of `second`.
    pub fn concat(first: Iter, second: Iter) -> Self {
        let (first, second) = (first.parts(), second.parts());
        Self { tags: Run::concat(&[first.0, second.0]), bodies: Run::concat(&[first.1, second.1]) }
    }

    pub fn copy_of(items: Iter) -> Self {
        Self::concat(items, Iter::default())
    }

    pub fn of(item: Item) -> Self {
        let mut items = Self::default();
        items.push(End::Back, item, 0);
        items
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.tags.len()
    }

    #[inline]
    pub(super) fn extent(&self) -> Extent {
        Extent { len: self.len(), bytes: self.bodies.len() }
    }

    pub fn is_loose(&self) -> bool {
        self.tags.is_loose() || self.bodies.is_loose()
    }

    #[inline]
    pub fn iter(&self) -> Iter<'_> {
        Iter::new(self.tags.bytes(), self.bodies.bytes())
    }

    /// Whether `item` should be pushed here rather than start a new node.
    #[inline]
    pub fn takes(&self, end: End, item: Item, limit: NodeLimit) -> bool {
        limit.joins(self.extent(), Extent::of(item))
            && self.bodies.grows_cheaply(end, item.body_len(), limit.bytes)
            && self.tags.grows_cheaply(end, 1, limit.bytes)
    }

    #[inline(always)]
    pub fn push(&mut self, end: End, item: Item, max_capacity: usize) {
        self.tags.grow(end, 1, max_capacity)[0] = item.tag();
        item.write_body(self.bodies.grow(end, item.body_len(), max_capacity));
    }

    /// Where the bodies of the items in `range` lie.
    #[inline]
    fn bodies_of(&self, range: Range<usize>) -> Range<usize> {
        let items = self.iter().slice(range);
        items.cursor().offset..items.back_cursor().offset
    }

    /// Drops `count` items, no more than there are, at one end.
    #[inline]
    pub fn discard(&mut self, end: End, count: usize) {
        let kept = match end {
            End::Front => count..self.len(),
            End::Back => 0..self.len() - count,
        };
        self.bodies.narrow(self.bodies_of(kept.clone()));
        self.tags.narrow(kept);
    }

    /// Whether the node stays within `limit` if `item` replaces `range`.
    pub fn fits(&self, range: Range<usize>, item: Item, limit: NodeLimit) -> bool {
        let len = self.len() - range.len();
        let rest = Extent { len, bytes: self.bodies.len() - self.bodies_of(range).len() };
        limit.joins(rest, Extent::of(item))
    }

    pub fn splice(&mut self, range: Range<usize>, item: Item) {
        item.write_body(self.bodies.splice(self.bodies_of(range.clone()), item.body_len()));
        self.tags.splice(range, 1)[0] = item.tag();
    }
}
