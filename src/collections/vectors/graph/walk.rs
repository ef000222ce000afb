//! Finding the nodes near a vector, by following links.

use std::cell::Cell;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::links::Links;
use crate::collections::vectors::store::{Neighbor, Store, prefetch_all};

/// A longer log of visits is freed after its walk.
const MAX_KEPT_VISITS: usize = 16 * 1024;

thread_local! {
    static VISITS: Cell<Visits> = Cell::default();
}

/// A bit for each node, and a log by which to clear those that a walk has set.
#[derive(Default)]
struct Visits {
    bits: Vec<u64>,
    log: Vec<u32>,
}

impl Visits {
    fn take(nodes: u32) -> Self {
        let (mut visits, words) = (VISITS.take(), nodes.div_ceil(64) as usize);
        if visits.bits.len() < words {
            visits.bits.resize(words, 0);
        }
        visits
    }

    /// Marks the nodes, and gives those that had no mark. That is a coin toss, so no branch depends on it.
    #[inline]
    fn mark(&mut self, nodes: &[u32]) -> &[u32] {
        let start = self.log.len();
        self.log.extend_from_slice(nodes);
        let (fresh, mut len) = (&mut self.log[start..], 0);
        for &node in nodes {
            let (word, bit) = (&mut self.bits[node as usize / 64], 1 << (node % 64));
            fresh[len] = node;
            len += usize::from(*word & bit == 0);
            *word |= bit;
        }
        self.log.truncate(start + len);
        &self.log[start..]
    }

    fn give_back(mut self) {
        self.log.drain(..).for_each(|node| self.bits[node as usize / 64] = 0);
        self.log.shrink_to(MAX_KEPT_VISITS);
        VISITS.set(self);
    }
}

/// The nearest nodes so far, and the nodes whose links are still to be followed.
struct Beam {
    ef: usize,
    best: BinaryHeap<Neighbor>,
    frontier: BinaryHeap<Reverse<Neighbor>>,
    /// The rank that a node must be below to count.
    bound: u32,
}

impl Beam {
    fn new(ef: usize) -> Self {
        let capacity = ef.min(MAX_KEPT_VISITS);
        let (best, frontier) =
            (BinaryHeap::with_capacity(capacity), BinaryHeap::with_capacity(4 * capacity));
        Self { ef, best, frontier, bound: u32::MAX }
    }

    #[inline(always)]
    fn offer(&mut self, neighbor: Neighbor, accepts: &mut impl FnMut(u32) -> bool) {
        self.frontier.push(Reverse(neighbor));
        if !accepts(neighbor.node()) {
            return;
        }
        if self.best.len() < self.ef {
            self.best.push(neighbor);
        } else if let Some(mut worst) = self.best.peek_mut() {
            *worst = neighbor;
        }
        if self.best.len() == self.ef {
            self.bound = self.best.peek().map_or(0, |worst| worst.rank());
        }
    }

    #[inline(always)]
    fn next(&mut self) -> Option<Neighbor> {
        self.frontier.pop().map(|next| next.0).filter(|next| next.rank() <= self.bound)
    }
}

#[derive(Clone, Copy)]
pub struct Goal {
    /// How many nodes to find. It is not zero.
    pub ef: usize,
    /// Whether twins may take the places of farther nodes.
    pub wants_twins: bool,
}

pub struct Route<'a> {
    pub links: &'a Links,
    pub store: &'a Store,
    pub query: &'a [u8],
}

impl Route<'_> {
    /// Goes to ever nearer nodes in each layer above `layer`.
    pub fn descend(&self, entry: u32, layer: usize) -> Neighbor {
        let (mut nearest, mut measured) = (self.store.neighbor(self.query, entry), Vec::new());
        for layer in (layer + 1..=self.links.level(entry)).rev() {
            loop {
                self.store.measure(self.query, self.links.of(nearest.node(), layer), &mut measured);
                match measured.drain(..).min().filter(|best| best.rank() < nearest.rank()) {
                    Some(nearer) => nearest = nearer,
                    None => break,
                }
            }
        }
        nearest
    }

    /// The nearest nodes of one layer, in order. Chains of twins are put off until all else has been seen.
    pub fn explore(
        &self,
        start: Neighbor,
        layer: usize,
        goal: Goal,
        mut accepts: impl FnMut(u32) -> bool,
        mut may_go_on: impl FnMut(usize) -> bool,
    ) -> Vec<Neighbor> {
        let (mut visits, mut beam) = (Visits::take(self.links.len()), Beam::new(goal.ef));
        let (mut measured, mut twins) = (Vec::new(), Some(Vec::new()));
        visits.mark(&[start.node()]);
        beam.offer(start, &mut accepts);
        while may_go_on(visits.log.len()) {
            let Some(current) = beam.next() else {
                let Some(twins) = twins.take() else { break };
                for twin in twins {
                    let has_place = goal.wants_twins || beam.best.len() < goal.ef;
                    if has_place && Neighbor::rank(twin) < beam.bound {
                        beam.offer(twin, &mut accepts);
                    }
                }
                continue;
            };
            if let Some(Reverse(next)) = beam.frontier.peek() {
                prefetch_all(self.links.slots(next.node(), layer));
            }
            let fresh = visits.mark(self.links.of(current.node(), layer));
            self.store.measure(self.query, fresh, &mut measured);
            for neighbor in measured.drain(..) {
                if neighbor.rank() >= beam.bound {
                    continue;
                }
                match &mut twins {
                    Some(twins) if self.are_twins(current, neighbor) => twins.push(neighbor),
                    _ => beam.offer(neighbor, &mut accepts),
                }
            }
        }
        visits.give_back();
        let mut best = beam.best.into_vec();
        best.sort_unstable();
        best
    }

    #[inline(always)]
    fn are_twins(&self, one: Neighbor, other: Neighbor) -> bool {
        one.rank() == other.rank() && self.store.get(one.node()) == self.store.get(other.node())
    }
}
