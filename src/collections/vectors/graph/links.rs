//! Where a graph's links are kept. Each change here keeps them mutual.

use crate::base::alloc::size_class;
use crate::collections::vectors::rows::{FrozenRows, Item, Rows};

/// The highest layer, as in Redis's files.
pub const MAX_LEVEL: usize = 16;
/// Fills the slots after a node's last link.
pub const VACANT: u32 = u32::MAX;

/// The slots of a node's layers above the lowest. Few nodes have any.
type Upper = Box<[u32]>;

impl Item for Upper {
    fn heap_bytes(&self) -> usize {
        size_class(size_of_val(&**self))
    }
}

#[derive(Clone)]
pub struct Links {
    m: usize,
    lowest: Rows<u32>,
    upper: Rows<Upper>,
}

#[inline]
fn taken(slots: &[u32]) -> &[u32] {
    &slots[..slots.partition_point(|&link| link != VACANT)]
}

impl Links {
    pub fn new(m: usize, page_len: usize) -> Self {
        Self { m, lowest: Rows::new(2 * m, page_len), upper: Rows::new(1, page_len) }
    }

    pub fn len(&self) -> u32 {
        self.lowest.len()
    }

    pub fn memory_bytes(&self) -> usize {
        self.lowest.memory_bytes() + self.upper.memory_bytes()
    }

    pub fn capacity(&self, layer: usize) -> usize {
        if layer == 0 { 2 * self.m } else { self.m }
    }

    pub fn level(&self, node: u32) -> usize {
        self.upper.get(node)[0].len() / self.m
    }

    #[inline(always)]
    pub fn slots(&self, node: u32, layer: usize) -> &[u32] {
        match layer {
            0 => self.lowest.get(node),
            _ => &self.upper.get(node)[0][(layer - 1) * self.m..][..self.m],
        }
    }

    fn slots_mut(&mut self, node: u32, layer: usize) -> &mut [u32] {
        match layer {
            0 => self.lowest.get_mut(node),
            _ => &mut self.upper.get_mut(node)[0][(layer - 1) * self.m..][..self.m],
        }
    }

    #[inline]
    pub fn of(&self, node: u32, layer: usize) -> &[u32] {
        taken(self.slots(node, layer))
    }

    pub fn has_room(&self, node: u32, layer: usize) -> bool {
        self.slots(node, layer).last() == Some(&VACANT)
    }

    pub fn are_joined(&self, one: u32, other: u32, layer: usize) -> bool {
        self.slots(one, layer).contains(&other)
    }

    pub fn push(&mut self, level: usize) {
        self.lowest.push(|slots| slots.fill(VACANT));
        self.upper.push(|upper| upper[0] = vec![VACANT; level * self.m].into());
    }

    /// Returns whether the two are linked now.
    pub fn try_join(&mut self, one: u32, other: u32, layer: usize) -> bool {
        if self.are_joined(one, other, layer) {
            return true;
        }
        let has_room = self.has_room(one, layer) && self.has_room(other, layer);
        if has_room {
            self.replace(one, layer, VACANT, other);
            self.replace(other, layer, VACANT, one);
        }
        has_room
    }

    pub fn part(&mut self, one: u32, other: u32, layer: usize) {
        for (from, to) in [(one, other), (other, one)] {
            let slots = self.slots_mut(from, layer);
            if let Some(index) = slots.iter().position(|&link| link == to) {
                slots[index] = VACANT;
                slots[index..].rotate_left(1);
            }
        }
    }

    /// Puts a node that has no links between two that are linked.
    pub fn splice(&mut self, node: u32, [one, other]: [u32; 2], layer: usize) {
        self.part(one, other, layer);
        self.try_join(node, one, layer);
        self.try_join(node, other, layer);
    }

    /// Links a node that has no links to `other`. If that is full, the node goes into the middle of one of its links.
    pub fn attach(&mut self, node: u32, other: u32, layer: usize) {
        if !self.try_join(node, other, layer)
            && let Some(&last) = self.of(other, layer).last()
        {
            self.splice(node, [other, last], layer);
        }
    }

    fn replace(&mut self, node: u32, layer: usize, old: u32, new: u32) {
        if let Some(slot) = self.slots_mut(node, layer).iter_mut().find(|link| **link == old) {
            *slot = new;
        }
    }

    /// Removes a node that has no links left, and gives its number to the last node.
    pub fn swap_remove(&mut self, node: u32) {
        let last = self.len() - 1;
        for layer in 0..=self.level(last) {
            for index in 0..self.of(last, layer).len() {
                self.replace(self.slots(last, layer)[index], layer, last, node);
            }
        }
        self.lowest.swap_remove(node);
        self.upper.swap_remove(node);
    }

    pub fn freeze(&self, page: usize) -> FrozenLinks {
        FrozenLinks { lowest: self.lowest.freeze(page), upper: self.upper.freeze(page) }
    }
}

/// A snapshot's hold on the links of one page of nodes.
pub struct FrozenLinks {
    lowest: FrozenRows<u32>,
    upper: FrozenRows<Upper>,
}

impl FrozenLinks {
    /// The links of each layer of the page's node number `row`, from the lowest.
    pub fn layers(&self, row: usize) -> impl Iterator<Item = &[u32]> {
        let lowest = self.lowest.get(row);
        [lowest].into_iter().chain(self.upper.get(row)[0].chunks(lowest.len() / 2)).map(taken)
    }

    pub fn is_left_over(&self) -> bool {
        self.lowest.is_left_over() || self.upper.is_left_over()
    }

    pub fn memory_bytes(&self) -> usize {
        self.lowest.memory_bytes() + self.upper.memory_bytes()
    }
}
