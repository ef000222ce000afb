//! Taking a node out, and linking its neighbours to each other in its place.

use super::Graph;
use crate::collections::vectors::store::{Neighbor, Store};

/// Neighbours are paired within groups of so many, which bounds the work however large `m` is.
const MAX_GROUP_LEN: usize = 64;

impl Graph {
    /// Removes a node, and gives its number to the last one. The store must do the same afterwards.
    pub fn swap_remove(&mut self, store: &Store, node: u32) {
        if self.entry == node {
            self.entry = self.next_entry(node);
        }
        for layer in 0..=self.level(node) {
            let mut orphans = self.links.of(node, layer).to_vec();
            orphans.iter().for_each(|&orphan| self.links.part(node, orphan, layer));
            if let Some(&twin) = orphans.iter().find(|&&it| store.get(it) == store.get(node)) {
                orphans.retain(|&it| it == twin || !self.links.try_join(twin, it, layer));
            }
            // Each group shares a node with the next.
            for start in (0..orphans.len().saturating_sub(1)).step_by(MAX_GROUP_LEN - 1) {
                self.mend(store, &orphans[start..orphans.len().min(start + MAX_GROUP_LEN)], layer);
            }
        }
        self.links.swap_remove(node);
        if self.entry >= self.links.len() {
            self.entry = if node < self.links.len() { node } else { 0 };
        }
    }

    fn next_entry(&self, old: u32) -> u32 {
        let neighbors = (0..=self.level(old)).flat_map(|layer| self.links.of(old, layer));
        let best = neighbors.max_by_key(|&&node| (self.level(node), self.links.of(node, 0).len()));
        best.copied().unwrap_or(u32::from(old == 0))
    }

    /// Links nodes that have each lost a link, the nearest pairs first: so that they still reach each other, and then so
    /// that each has as many links as before.
    fn mend(&mut self, store: &Store, orphans: &[u32], layer: usize) {
        let (mut islands, mut pairs) = (Islands::new(orphans.len()), Vec::new());
        for (one, &node) in orphans.iter().enumerate() {
            for (other, &earlier) in orphans[..one].iter().enumerate() {
                if self.links.are_joined(node, earlier, layer) {
                    islands.merge(one, other);
                } else {
                    let distance = store.distance(store.get(node), earlier) as f32;
                    pairs.push(Neighbor::new(distance, (one * MAX_GROUP_LEN + other) as u32));
                }
            }
        }
        pairs.sort_unstable();
        let pairs = pairs.iter().map(|pair| pair.node() as usize);
        let pairs = pairs.map(|pair| (pair / MAX_GROUP_LEN, pair % MAX_GROUP_LEN));
        let mut is_mended = [false; MAX_GROUP_LEN];
        for is_bridging in [true, false] {
            for (one, other) in pairs.clone() {
                let is_wanted = match is_bridging {
                    true => islands.0[one] != islands.0[other],
                    false => !is_mended[one] && !is_mended[other],
                };
                if is_wanted && self.links.try_join(orphans[one], orphans[other], layer) {
                    islands.merge(one, other);
                    (is_mended[one], is_mended[other]) = (true, true);
                }
            }
        }
    }
}

/// For each of a group of nodes, a number that it shares with those that it can reach.
struct Islands(Vec<usize>);

impl Islands {
    fn new(len: usize) -> Self {
        Self((0..len).collect())
    }

    fn merge(&mut self, one: usize, other: usize) {
        let (kept, gone) = (self.0[one], self.0[other]);
        if kept != gone {
            self.0.iter_mut().filter(|island| **island == gone).for_each(|island| *island = kept);
        }
    }
}
