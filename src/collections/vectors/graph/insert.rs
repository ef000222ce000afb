//! Choosing the links of a new node.

use super::Graph;
use super::links::MAX_LEVEL;
use super::walk::{Goal, Route};
use crate::collections::vectors::store::{Neighbor, Store};

/// A node with no more links than this loses none to a newcomer.
const FEW_LINKS: usize = 2;
/// How many of a full node's longest links are looked at for one that it can do without.
const MAX_LINKS_TRIED: usize = 8;

impl Graph {
    /// Adds a node for the vector that the store has just got. Its links are chosen among the `ef` nearest nodes.
    pub fn insert(&mut self, store: &Store, ef: usize) {
        let (node, level) = (self.links.len(), self.random_level());
        if node == 0 {
            return self.push(level);
        }
        let layers = self.candidates(store, node, level, ef);
        if let Some(twin) = find_twin(store, node, &layers[0]) {
            self.push(0);
            return self.join_chain(store, node, twin);
        }
        self.push(level);
        for (layer, candidates) in layers.iter().enumerate() {
            for chosen in spread(store, candidates, self.m()) {
                if self.links.has_room(chosen.node(), layer)
                    || self.make_room(store, node, chosen, layer)
                {
                    self.links.try_join(node, chosen.node(), layer);
                }
            }
            if self.links.of(node, layer).is_empty() {
                self.links.attach(node, candidates[0].node(), layer);
            }
        }
    }

    fn random_level(&mut self) -> usize {
        let m = self.m();
        (0..MAX_LEVEL).take_while(|_| self.rng.usize(..m) == 0).count()
    }

    /// The nodes near a new one in each layer that it shares with others, from the lowest. No list is empty.
    fn candidates(&self, store: &Store, node: u32, level: usize, ef: usize) -> Vec<Vec<Neighbor>> {
        let route = Route { links: &self.links, store, query: store.get(node) };
        let goal = Goal { ef: ef.max(self.m()), wants_twins: false };
        let mut start = route.descend(self.entry, level);
        let mut layers = vec![Vec::new(); level.min(self.top_level()) + 1];
        for (layer, found) in layers.iter_mut().enumerate().rev() {
            *found = route.explore(start, layer, goal, |_| true, |_| true);
            start = found[0];
        }
        layers
    }

    fn join_chain(&mut self, store: &Store, node: u32, twin: u32) {
        match self.links.of(twin, 0).iter().find(|&&next| store.get(next) == store.get(node)) {
            Some(&next) => self.links.splice(node, [twin, next], 0),
            None => self.links.attach(node, twin, 0),
        }
    }

    /// Takes a link from the node `full`, unless it needs each of them more than one to `newcomer`.
    ///
    /// A long link can go if another of the node's links leads nearer to its end.
    fn make_room(&mut self, store: &Store, newcomer: u32, full: Neighbor, layer: usize) -> bool {
        let mut ends = vec![Neighbor::new(full.distance(), newcomer)];
        store.measure(store.get(full.node()), self.links.of(full.node(), layer), &mut ends);
        ends.sort_unstable();
        let can_lose = |end: u32| end == newcomer || self.links.of(end, layer).len() > FEW_LINKS;
        let mut longest = (1..ends.len())
            .rev()
            .filter(|&index| can_lose(ends[index].node()))
            .take(MAX_LINKS_TRIED);
        let needless =
            longest.clone().find(|&index| is_covered(store, ends[index], &ends[..index]));
        match needless.or_else(|| longest.next()).map(|index| ends[index].node()) {
            Some(end) if end != newcomer => {
                self.links.part(full.node(), end, layer);
                true
            }
            _ => false,
        }
    }
}

/// Of several, the one with the lowest number, which is mostly the head of the chain.
fn find_twin(store: &Store, node: u32, candidates: &[Neighbor]) -> Option<u32> {
    let row = store.get(node);
    let own_rank = store.neighbor(row, node).rank();
    let tied = candidates.iter().filter(|candidate| candidate.rank() == own_rank);
    tied.map(|candidate| candidate.node()).find(|&other| store.get(other) == row)
}

/// Up to `count` of the sorted candidates that lie in different directions.
fn spread(store: &Store, candidates: &[Neighbor], count: usize) -> Vec<Neighbor> {
    let mut chosen = Vec::with_capacity(count.min(candidates.len()));
    for &candidate in candidates {
        if chosen.len() < count && !is_covered(store, candidate, &chosen) {
            chosen.push(candidate);
        }
    }
    chosen
}

/// Whether one of the `others` is nearer to `end` than the node from which all were measured.
fn is_covered(store: &Store, end: Neighbor, others: &[Neighbor]) -> bool {
    let row = store.get(end.node());
    others.iter().any(|other| store.neighbor(row, other.node()).rank() < end.rank())
}
