//! Building a deque from front to back, a whole node at a time.

use super::Deque;
use super::items::{Extent, Items, NodeLimit};
use crate::collections::End;
use crate::collections::packed::{Item, Iter};

pub struct Builder {
    deque: Deque,
    limit: NodeLimit,
    /// The items of the next node.
    tags: Vec<u8>,
    bodies: Vec<u8>,
}

impl Builder {
    pub fn new(limit: NodeLimit) -> Self {
        Self { deque: Deque::default(), limit, tags: Vec::new(), bodies: Vec::new() }
    }

    #[inline(always)]
    pub fn push(&mut self, item: Item) {
        let (gathered, next) =
            (Extent { len: self.tags.len(), bytes: self.bodies.len() }, Extent::of(item));
        if !self.limit.joins(gathered, next) {
            self.end_node();
            // It gets a node to itself, and is too long to copy twice.
            if next.bytes > self.limit.bytes {
                return self.deque.push(End::Back, item, self.limit);
            }
        }
        self.tags.push(item.tag());
        item.append_body_to(&mut self.bodies);
    }

    #[inline(never)]
    fn end_node(&mut self) {
        if !self.tags.is_empty() {
            let items = Items::copy_of(Iter::new(&self.tags, &self.bodies));
            self.deque.start_node(End::Back, items, self.limit);
            self.tags.clear();
            self.bodies.clear();
        }
    }

    pub fn finish(mut self) -> Deque {
        self.end_node();
        self.deque
    }
}
