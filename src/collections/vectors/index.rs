//! An index of vectors under labels, which are small numbers. A label may have several vectors.

use std::iter::successors;

use either::Either;
use roaring::RoaringBitmap;

use super::graph::Graph;
use super::rows::{Item, Rows};
use super::space::{Metric, Space, plain_row};
use super::store::Store;
use crate::base::vector::distance::Element;

const PAGE_LEN: usize = 1024;
/// The clock is asked after comparing about so many bytes.
const BYTES_PER_TIME_CHECK: usize = 256 * 1024;
/// A search within a radius walks for so many nodes first, and then for more until it has passed the radius.
const FIRST_RANGE_EF: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Algorithm {
    Flat,
    Hnsw { m: usize, ef_construction: usize },
}

/// A label, and the distance of its nearest vector.
type Hit = (u32, f64);

/// A vector's label. The vectors of one label form a linked list.
#[derive(Clone, Copy, Default)]
struct Owner {
    label: u32,
    previous: Option<u32>,
    next: Option<u32>,
}

impl Item for Owner {}
impl Item for Option<u32> {}

/// Vectors and queries are little-endian blobs of [`blob_bytes`](Self::blob_bytes). Any other matches nothing.
pub struct VectorIndex {
    element: Element,
    metric: Metric,
    store: Store,
    /// With the `ef` of its insertions.
    graph: Option<(Graph, usize)>,
    owners: Rows<Owner>,
    /// The first vector of each label.
    firsts: Rows<Option<u32>>,
    /// How many labels have a vector.
    labels: usize,
}

impl VectorIndex {
    pub fn new(element: Element, dimensions: usize, metric: Metric, algorithm: Algorithm) -> Self {
        let new_store =
            |link_bytes| Store::new(Space::Plain(element, metric), dimensions, link_bytes);
        let (store, graph) = match algorithm {
            Algorithm::Flat => (new_store(0), None),
            Algorithm::Hnsw { m, ef_construction } => {
                let store = new_store(Graph::link_bytes(m));
                let graph = Graph::new(m, &store);
                (store, Some((graph, ef_construction)))
            }
        };
        let (owners, firsts) = (Rows::new(1, PAGE_LEN), Rows::new(1, PAGE_LEN));
        Self { element, metric, store, graph, owners, firsts, labels: 0 }
    }

    pub fn blob_bytes(&self) -> usize {
        self.store.dimensions() * self.element.size_bytes()
    }

    pub fn memory_bytes(&self) -> usize {
        let graph = self.graph.as_ref().map_or(0, |(graph, _)| graph.memory_bytes());
        self.store.memory_bytes() + graph + self.owners.memory_bytes() + self.firsts.memory_bytes()
    }

    /// Replaces the vectors of a label.
    pub fn set(&mut self, label: u32, vectors: &[&[u8]]) {
        let rows: Vec<_> = vectors.iter().filter_map(|vector| self.row(vector)).collect();
        if self.nodes(label).map(|node| self.store.get(node)).eq(rows.iter().map(Vec::as_slice)) {
            return;
        }
        self.labels -= usize::from(self.first(label).is_some());
        self.labels += usize::from(!rows.is_empty());
        while let Some(node) = self.first(label) {
            self.remove_first(node);
        }
        rows.iter().rev().for_each(|row| self.push_first(label, row));
        while let Some(last) = self.firsts.len().checked_sub(1)
            && self.first(last).is_none()
        {
            self.firsts.swap_remove(last);
        }
    }

    /// The `k` nearest labels among those of the filter, or all if there are fewer. `None` if time has run out.
    pub fn nearest(
        &self,
        query: &[u8],
        k: usize,
        ef: usize,
        filter: Option<&RoaringBitmap>,
        is_out_of_time: &mut dyn FnMut() -> bool,
    ) -> Option<Vec<Hit>> {
        let Some(query) = self.row(query).filter(|_| k > 0) else { return Some(Vec::new()) };
        let mut search = Search::new(self, &query, filter, is_out_of_time);
        let mut hits = match search.walk_until(ef.max(k), |hits| hits.len() >= k) {
            Some(hits) => hits,
            None => search.scan(k, |_| true)?,
        };
        hits.truncate(k);
        Some(hits)
    }

    /// The labels up to `radius` away, the nearest first. A walk goes further by the share `epsilon`, to miss fewer.
    pub fn within(
        &self,
        query: &[u8],
        radius: f64,
        epsilon: f64,
        filter: Option<&RoaringBitmap>,
        is_out_of_time: &mut dyn FnMut() -> bool,
    ) -> Option<Vec<Hit>> {
        let Some(query) = self.row(query) else { return Some(Vec::new()) };
        let mut search = Search::new(self, &query, filter, is_out_of_time);
        let reach = radius + radius.abs() * epsilon;
        // Half of a walk's nodes must be out of reach, since it is least sure of its farthest.
        let has_passed = |hits: &[Hit]| hits.get(hits.len() / 2).is_some_and(|hit| hit.1 > reach);
        match search.walk_until(FIRST_RANGE_EF, has_passed) {
            Some(hits) => Some(hits.into_iter().filter(|hit| hit.1 <= radius).collect()),
            None => search.scan(usize::MAX, |distance| distance <= radius),
        }
    }

    fn row(&self, blob: &[u8]) -> Option<Vec<u8>> {
        let fits = blob.len() == self.blob_bytes() && !blob.is_empty();
        fits.then(|| plain_row(self.element, self.metric, blob))
    }

    fn first(&self, label: u32) -> Option<u32> {
        if label < self.firsts.len() { self.firsts.get(label)[0] } else { None }
    }

    fn owner(&self, node: u32) -> Owner {
        self.owners.get(node)[0]
    }

    fn nodes(&self, label: u32) -> impl Iterator<Item = u32> {
        successors(self.first(label), |&node| self.owner(node).next)
    }

    fn hit(&self, label: u32, query: &[u8]) -> Option<Hit> {
        let distances = self.nodes(label).map(|node| self.store.distance(query, node));
        distances.reduce(f64::min).map(|distance| (label, distance))
    }

    fn push_first(&mut self, label: u32, row: &[u8]) {
        let owner = Owner { label, previous: None, next: self.first(label) };
        while self.firsts.len() <= label {
            self.firsts.push(|_| {});
        }
        self.owners.push(|new| new[0] = owner);
        self.point_to(self.store.len());
        self.store.push(row);
        if let Some((graph, ef)) = &mut self.graph {
            graph.insert(&self.store, *ef);
        }
    }

    fn remove_first(&mut self, node: u32) {
        let Owner { label, next, .. } = self.owner(node);
        self.firsts.get_mut(label)[0] = next;
        if let Some(next) = next {
            self.owners.get_mut(next)[0].previous = None;
        }
        if let Some((graph, _)) = &mut self.graph {
            graph.swap_remove(&self.store, node);
        }
        self.store.swap_remove(node);
        self.owners.swap_remove(node);
        if node < self.store.len() {
            self.point_to(node);
        }
    }

    /// Tells a node's neighbours in its label's list what its number is.
    fn point_to(&mut self, node: u32) {
        let Owner { label, previous, next } = self.owner(node);
        match previous {
            Some(previous) => self.owners.get_mut(previous)[0].next = Some(node),
            None => self.firsts.get_mut(label)[0] = Some(node),
        }
        if let Some(next) = next {
            self.owners.get_mut(next)[0].previous = Some(node);
        }
    }
}

/// By distance with NaN last, and then by label.
fn by_distance(one: &Hit, other: &Hit) -> std::cmp::Ordering {
    let key = |hit: &Hit| hit.1.min(f64::INFINITY);
    key(one).total_cmp(&key(other)).then(one.0.cmp(&other.0))
}

/// Asks the clock now and then, and remembers once time has run out.
struct Timer<'a> {
    is_out_of_time: &'a mut dyn FnMut() -> bool,
    unchecked_bytes: usize,
    has_run_out: bool,
}

impl Timer<'_> {
    fn allows(&mut self, bytes: usize) -> bool {
        self.unchecked_bytes += bytes;
        if self.unchecked_bytes >= BYTES_PER_TIME_CHECK {
            self.unchecked_bytes = 0;
            self.has_run_out |= (self.is_out_of_time)();
        }
        !self.has_run_out
    }
}

struct Search<'a> {
    index: &'a VectorIndex,
    query: &'a [u8],
    filter: Option<&'a RoaringBitmap>,
    timer: Timer<'a>,
    /// What the timer counts for comparing one vector.
    vector_bytes: usize,
}

impl<'a> Search<'a> {
    fn new(
        index: &'a VectorIndex,
        query: &'a [u8],
        filter: Option<&'a RoaringBitmap>,
        is_out_of_time: &'a mut dyn FnMut() -> bool,
    ) -> Self {
        let timer = Timer { is_out_of_time, unchecked_bytes: 0, has_run_out: false };
        Self { index, query, filter, timer, vector_bytes: query.len().max(256) }
    }

    /// Walks with a growing `ef` until the hits are enough. `None` once a scan would be cheaper, or time has run out.
    fn walk_until(&mut self, ef: usize, is_enough: impl Fn(&[Hit]) -> bool) -> Option<Vec<Hit>> {
        let Self { index, query, filter, vector_bytes, .. } = *self;
        let (graph, _) = index.graph.as_ref()?;
        let labels = filter.map_or(index.labels, |it| index.labels.min(it.len() as usize));
        let candidates = labels * index.store.len() as usize / index.labels.max(1);
        let accepts = |node| filter.is_none_or(|filter| filter.contains(index.owner(node).label));
        let mut ef = ef;
        while !graph.prefers_scan(ef, candidates) {
            let (mut counted, mut may_go_on) = (0, true);
            let found = graph.nearest(&index.store, query, ef, accepts, |compared| {
                may_go_on = self.timer.allows((compared - counted) * vector_bytes)
                    && compared <= candidates;
                counted = compared;
                may_go_on
            });
            if !may_go_on || found.len() < ef {
                return None;
            }
            let mut labels: Vec<_> = found.iter().map(|it| index.owner(it.node()).label).collect();
            labels.sort_unstable();
            labels.dedup();
            let mut hits: Vec<_> = labels.iter().filter_map(|&it| index.hit(it, query)).collect();
            hits.sort_unstable_by(by_distance);
            if is_enough(&hits) {
                return Some(hits);
            }
            ef *= 4;
        }
        None
    }

    /// The `k` nearest of the labels whose distance is wanted, in order.
    fn scan(&mut self, k: usize, is_wanted: impl Fn(f64) -> bool) -> Option<Vec<Hit>> {
        let end = self.index.firsts.len();
        let labels = match self.filter {
            Some(filter) => Either::Left(filter.iter().take_while(|&label| label < end)),
            None => Either::Right(0..end),
        };
        let label_bytes =
            self.vector_bytes * self.index.store.len() as usize / self.index.labels.max(1);
        let (mut hits, mut worst) = (Vec::new(), None);
        for hit in labels.filter_map(|label| self.index.hit(label, self.query)) {
            if !self.timer.allows(label_bytes) {
                return None;
            }
            if is_wanted(hit.1) && worst.is_none_or(|worst| by_distance(&hit, &worst).is_lt()) {
                hits.push(hit);
            }
            if hits.len() / 2 >= k {
                worst = Some(*hits.select_nth_unstable_by(k - 1, by_distance).1);
                hits.truncate(k);
            }
        }
        hits.sort_unstable_by(by_distance);
        Some(hits)
    }
}
