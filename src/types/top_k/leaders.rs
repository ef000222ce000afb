//! The items that have the highest counts so far, in a binary heap with the lowest count first.

use std::sync::Arc;

use crate::base::alloc::size_class;
use crate::collections::shared::Node;

#[derive(Clone, Default)]
pub struct Leader {
    pub fingerprint: u32,
    pub count: u32,
    /// `None` for a place that nobody has taken yet.
    pub item: Option<Arc<[u8]>>,
}

impl Leader {
    fn memory_bytes(&self) -> usize {
        self.item.as_ref().map_or(0, |item| size_class(2 * size_of::<usize>() + item.len()))
    }
}

/// It has at least one place, and never more or fewer than at first.
#[derive(Clone)]
pub struct Leaders {
    heap: Box<[Leader]>,
    item_bytes: usize,
}

impl Node for Leaders {
    fn heap_bytes(&self) -> usize {
        size_class(size_of_val(&*self.heap)) + self.item_bytes
    }
}

impl Leaders {
    pub fn new(heap: Vec<Leader>) -> Self {
        Self { item_bytes: heap.iter().map(Leader::memory_bytes).sum(), heap: heap.into() }
    }

    pub fn all(&self) -> &[Leader] {
        &self.heap
    }

    pub fn lowest_count(&self) -> u32 {
        self.heap[0].count
    }

    pub fn position(&self, item: &[u8], fingerprint: u32) -> Option<usize> {
        let is_it = |it: &Leader| it.fingerprint == fingerprint && it.item.as_deref() == Some(item);
        self.heap.iter().rposition(is_it)
    }

    /// Gives an item its count, in place of the lowest if it is not there. Returns the item that had to go.
    pub fn enter(&mut self, item: &[u8], fingerprint: u32, count: u32) -> Option<Arc<[u8]>> {
        if let Some(index) = self.position(item, fingerprint) {
            self.heap[index].count = count;
            self.sink(index);
            return None;
        }
        let newcomer = Leader { fingerprint, count, item: Some(item.into()) };
        self.item_bytes = self.item_bytes + newcomer.memory_bytes() - self.heap[0].memory_bytes();
        let expelled = std::mem::replace(&mut self.heap[0], newcomer);
        self.sink(0);
        expelled.item
    }

    /// Which of two equal counts is expelled first shows in replies. As in Redis, a tie is passed only on the first step.
    fn sink(&mut self, start: usize) {
        let (mut index, count) = (start, self.heap[start].count);
        while let Some(child) = self.lower_child(index)
            && (self.heap[child].count < count || self.heap[child].count == count && index == start)
        {
            self.heap.swap(index, child);
            index = child;
        }
    }

    fn lower_child(&self, index: usize) -> Option<usize> {
        let children = 2 * index + 1..self.heap.len().min(2 * index + 3);
        children.min_by_key(|&child| self.heap[child].count)
    }

    /// The items and their counts, the highest first.
    pub fn ranking(&self) -> Vec<(&[u8], u32)> {
        let counted = self.heap.iter().filter(|leader| leader.count > 0);
        let mut ranking: Vec<_> =
            counted.filter_map(|leader| Some((leader.item.as_deref()?, leader.count))).collect();
        ranking.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        ranking
    }
}
