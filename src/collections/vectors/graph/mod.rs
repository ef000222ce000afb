//! A hierarchical navigable small world (HNSW): layers of links between near vectors, each sparser than the one below.
//!
//! Every link goes both ways. So a node knows all that point to it, and removing or renumbering it touches only those.
//! Redis's files demand the same.
//!
//! Equal vectors, or *twins*, hang in a chain from the first of them. Otherwise they would fill each other's links,
//! and a walk that came among them would not find its way out.

mod insert;
mod links;
mod remove;
mod walk;

use self::links::Links;
pub use self::links::{FrozenLinks, MAX_LEVEL};
use super::store::{Neighbor, Store};

#[derive(Clone)]
pub struct Graph {
    links: Links,
    /// Where walks begin, unless the graph is empty.
    entry: u32,
    rng: fastrand::Rng,
}

impl Graph {
    /// A node has up to `m` links in each upper layer, and twice as many in the lowest.
    pub fn new(m: usize, store: &Store) -> Self {
        let links = Links::new(m.max(2), store.page_len());
        Self { links, entry: 0, rng: fastrand::Rng::with_seed(0) }
    }

    /// The size of one node's links in the lowest layer, which [`Store::new`] takes.
    pub fn link_bytes(m: usize) -> usize {
        2 * m * size_of::<u32>()
    }

    pub fn m(&self) -> usize {
        self.links.capacity(1)
    }

    pub fn memory_bytes(&self) -> usize {
        self.links.memory_bytes()
    }

    pub fn level(&self, node: u32) -> usize {
        self.links.level(node)
    }

    pub fn top_level(&self) -> usize {
        if self.links.len() == 0 { 0 } else { self.level(self.entry) }
    }

    pub fn links(&self, node: u32, layer: usize) -> &[u32] {
        self.links.of(node, layer)
    }

    pub fn freeze(&self, page: usize) -> FrozenLinks {
        self.links.freeze(page)
    }

    /// Adds a node without links, as a load does.
    pub fn push(&mut self, level: usize) {
        if level > self.top_level() {
            self.entry = self.links.len();
        }
        self.links.push(level);
    }

    /// Links two nodes, if both reach that layer and have room. Returns whether they are linked now.
    pub fn try_link(&mut self, one: u32, other: u32, layer: usize) -> bool {
        one != other
            && self.level(one).min(self.level(other)) >= layer
            && self.links.try_join(one, other, layer)
    }

    /// Links a node to `other` in the lowest layer if it has no link there, even if `other` is full.
    pub fn attach_if_alone(&mut self, node: u32, other: u32) {
        if node != other && self.links.of(node, 0).is_empty() {
            self.links.attach(node, other, 0);
        }
    }

    /// Up to `ef` nodes near `query` that `accepts` takes, the nearest first.
    ///
    /// `may_go_on` is told before each step how many vectors have been compared, and can end the walk early.
    pub fn nearest(
        &self,
        store: &Store,
        query: &[u8],
        ef: usize,
        accepts: impl FnMut(u32) -> bool,
        may_go_on: impl FnMut(usize) -> bool,
    ) -> Vec<Neighbor> {
        if self.links.len() == 0 || ef == 0 {
            return Vec::new();
        }
        let route = walk::Route { links: &self.links, store, query };
        let start = route.descend(self.entry, 0);
        route.explore(start, 0, walk::Goal { ef, wants_twins: true }, accepts, may_go_on)
    }

    /// Whether comparing with `candidates` vectors is cheaper than a walk that must find `ef` of them.
    pub fn prefers_scan(&self, ef: usize, candidates: usize) -> bool {
        const COMPARISONS_PER_RESULT: f64 = 8.0;
        let share = candidates as f64 / f64::from(self.links.len().max(1));
        candidates as f64 * share.min(1.0) <= ef as f64 * COMPARISONS_PER_RESULT
    }
}
