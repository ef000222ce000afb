//! The data of a vector set. An element has one number, its *node*, in the store, the graph and the rows of names.

use std::ops::{Bound, RangeInclusive};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::projection::Projection;
use super::quantization::{Quantization, Stored};
use crate::base::alloc::size_class;
use crate::collections::ranked::Tree;
use crate::collections::shared::Shared;
use crate::collections::vectors::{Graph, Item, Neighbor, Rows, Store};

pub const DIMENSIONS: RangeInclusive<usize> = 1..=65_536;
pub const M: RangeInclusive<usize> = 4..=4096;
pub const DEFAULT_M: usize = 16;
/// A larger `M` builds the same graph as this one. More links would only cost memory and time.
const MAX_USEFUL_M: usize = 128;

/// What is fixed when a set is created.
#[derive(Clone, Copy)]
pub struct Shape {
    /// After any projection.
    pub dimensions: usize,
    pub quantization: Quantization,
    pub m: usize,
}

#[derive(Clone, Default)]
pub struct Element {
    pub name: Box<[u8]>,
    /// Empty for none.
    pub attributes: Box<[u8]>,
    /// The Euclidean length of its vector, before that was scaled to 1.
    pub length: f32,
}

impl Item for Element {
    fn heap_bytes(&self) -> usize {
        size_class(self.name.len()) + size_class(self.attributes.len())
    }
}

/// The nodes in the order of their names.
#[derive(Default)]
struct Order(Tree<u32>);

impl Clone for Order {
    fn clone(&self) -> Self {
        let nodes = self.0.runs(0..self.0.partition_point(|_| true)).collect::<Vec<_>>().concat();
        Self(Tree::from_sorted(nodes.into_iter()))
    }
}

#[derive(Clone)]
pub struct VectorSet {
    shape: Shape,
    projection: Option<Shared<Projection>>,
    store: Store,
    graph: Graph,
    elements: Rows<Element>,
    order: Order,
    with_attributes: usize,
    /// Only for `VINFO`: a number that no other set has, and how many vectors have been added.
    id: u64,
    additions: u64,
}

impl Default for VectorSet {
    /// Stands in until the first `VADD` has said what the set is to be.
    fn default() -> Self {
        Self::with_id(Shape { dimensions: 1, quantization: Quantization::Bytes, m: DEFAULT_M }, 0)
    }
}

impl VectorSet {
    pub fn new(shape: Shape, projection: Option<Projection>) -> Self {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        let set = Self::with_id(shape, NEXT_ID.fetch_add(1, Relaxed));
        Self { projection: projection.map(Shared::new), ..set }
    }

    fn with_id(shape: Shape, id: u64) -> Self {
        let m = shape.m.min(MAX_USEFUL_M);
        let store = Store::new(shape.quantization.space(), shape.dimensions, Graph::link_bytes(m));
        Self {
            shape,
            projection: None,
            graph: Graph::new(m, &store),
            elements: Rows::new(1, store.page_len()),
            store,
            order: Order::default(),
            with_attributes: 0,
            id,
            additions: 0,
        }
    }

    pub fn shape(&self) -> Shape {
        self.shape
    }

    pub fn projection(&self) -> Option<&Shared<Projection>> {
        self.projection.as_ref()
    }

    pub fn store(&self) -> &Store {
        &self.store
    }

    pub fn graph(&self) -> &Graph {
        &self.graph
    }

    pub fn elements(&self) -> &Rows<Element> {
        &self.elements
    }

    pub fn len(&self) -> u32 {
        self.store.len()
    }

    pub fn with_attributes(&self) -> usize {
        self.with_attributes
    }

    pub fn id(&self) -> u64 {
        self.id
    }

    pub fn additions(&self) -> u64 {
        self.additions
    }

    pub fn heap_bytes(&self) -> usize {
        self.store.memory_bytes()
            + self.graph.memory_bytes()
            + self.elements.memory_bytes()
            + self.order.0.memory_bytes()
            + self.projection.as_ref().map_or(0, Shared::memory_bytes)
    }

    pub fn element(&self, node: u32) -> &Element {
        &self.elements.get(node)[0]
    }

    pub fn vector(&self, node: u32) -> Vec<f32> {
        let Shape { dimensions, quantization, .. } = self.shape;
        quantization.decode(dimensions, self.store.get(node), self.element(node).length)
    }

    pub fn find(&self, name: &[u8]) -> Option<u32> {
        let rank = self.rank(name, false);
        let node = self.order.0.runs(rank..(rank + 1).min(self.len() as usize)).flatten().next()?;
        (*self.element(*node).name == *name).then_some(*node)
    }

    /// How many names are before this one, or else up to it.
    fn rank(&self, name: &[u8], is_counted: bool) -> usize {
        self.order.0.partition_point(|&node| {
            let order = (*self.element(node).name).cmp(name);
            order.is_lt() || (is_counted && order.is_eq())
        })
    }

    /// The first `limit` names between two bounds, and how many those are.
    pub fn range(
        &self,
        [start, end]: [Bound<&[u8]>; 2],
        limit: usize,
    ) -> (usize, impl Iterator<Item = &[u8]>) {
        let rank = |bound, is_end| match bound {
            Bound::Included(name) => self.rank(name, is_end),
            Bound::Excluded(name) => self.rank(name, !is_end),
            Bound::Unbounded => usize::from(is_end) * self.len() as usize,
        };
        let start = rank(start, false);
        let len = rank(end, true).saturating_sub(start).min(limit);
        let nodes = self.order.0.runs(start..start + len).flatten();
        (len, nodes.map(|&node| &*self.element(node).name))
    }

    /// Adds an element or replaces its vector. Without `attributes` it keeps those that it has. Returns whether it is new.
    pub fn add(
        &mut self,
        name: &[u8],
        vector: Stored,
        attributes: Option<&[u8]>,
        ef: usize,
    ) -> bool {
        let old = self.find(name);
        let node = match old {
            Some(node) if self.store.get(node) == vector.row => {
                self.elements.get_mut(node)[0].length = vector.length;
                self.additions += 1;
                node
            }
            _ => {
                let kept = old.map(|node| self.remove(node).attributes).unwrap_or_default();
                let element =
                    Element { name: name.into(), attributes: kept, length: vector.length };
                self.push(element, &vector.row, |graph, store| graph.insert(store, ef))
            }
        };
        if let Some(attributes) = attributes {
            self.set_attributes(node, attributes);
        }
        old.is_none()
    }

    /// Adds an element whose name is new. `link` must add its node to the graph.
    pub fn push(
        &mut self,
        element: Element,
        row: &[u8],
        link: impl FnOnce(&mut Graph, &Store),
    ) -> u32 {
        let node = self.len();
        self.with_attributes += usize::from(!element.attributes.is_empty());
        self.additions += 1;
        self.elements.push(|new| new[0] = element);
        self.list(node);
        self.store.push(row);
        link(&mut self.graph, &self.store);
        node
    }

    /// See [`Graph::attach_if_alone`].
    pub fn attach_if_alone(&mut self, node: u32, other: u32) {
        self.graph.attach_if_alone(node, other);
    }

    /// The last node gets the number of this one.
    pub fn remove(&mut self, node: u32) -> Element {
        let last = self.len() - 1;
        self.unlist(node);
        if node != last {
            self.unlist(last);
        }
        let element = self.elements.edit(node, |old| std::mem::take(&mut old[0]));
        self.with_attributes -= usize::from(!element.attributes.is_empty());
        self.graph.swap_remove(&self.store, node);
        self.store.swap_remove(node);
        self.elements.swap_remove(node);
        if node != last {
            self.list(node);
        }
        element
    }

    fn list(&mut self, node: u32) {
        let name = |node| &self.elements.get(node)[0].name;
        self.order.0.insert(node, |&other| name(other) < name(node));
    }

    fn unlist(&mut self, node: u32) {
        let name = |node| &self.elements.get(node)[0].name;
        self.order.0.remove_last(|&other| name(other) <= name(node));
    }

    pub fn set_attributes(&mut self, node: u32, attributes: &[u8]) {
        self.with_attributes -= usize::from(!self.element(node).attributes.is_empty());
        self.with_attributes += usize::from(!attributes.is_empty());
        self.elements.edit(node, |element| element[0].attributes = attributes.into());
    }

    /// The `count` nearest of the nodes that `accepts` takes, by comparing with all.
    pub fn scan(
        &self,
        query: &[u8],
        count: usize,
        mut accepts: impl FnMut(u32) -> bool,
    ) -> Vec<Neighbor> {
        let mut best = std::collections::BinaryHeap::new();
        for neighbor in (0..self.len()).map(|node| self.store.neighbor(query, node)) {
            let is_full = best.len() == count;
            if (!is_full || best.peek() > Some(&neighbor)) && accepts(neighbor.node()) {
                if is_full {
                    best.pop();
                }
                best.push(neighbor);
            }
        }
        best.into_sorted_vec()
    }
}
