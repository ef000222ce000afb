//! The vectors themselves, by number.

use super::rows::{FrozenRows, Rows};
use super::space::Space;
use crate::base::prefetch::prefetch;

/// A write during a snapshot copies a page of links, so pages have few rows.
const MAX_PAGE_LEN: usize = 64;
const MAX_PAGE_BYTES: usize = 256 * 1024;
const CACHE_LINE_BYTES: usize = 64;
/// How much of each vector is asked for before any is compared.
const HEAD_BYTES: usize = 3 * CACHE_LINE_BYTES;
/// How many vectors of floats are compared side by side.
const GROUP_LEN: usize = 4;
/// How much of a later vector of bytes is asked for while one is compared. The processor finds the rest by itself.
const AHEAD_BYTES: usize = 1024;

/// A vector's number and its distance from something. It sorts by distance, with NaN as infinity, and then by number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Neighbor(u64);

impl Neighbor {
    #[inline(always)]
    pub fn new(distance: f32, node: u32) -> Self {
        let bits = distance.min(f32::INFINITY).to_bits();
        let ordered = bits ^ ((bits.cast_signed() >> 31).cast_unsigned() | 1 << 31);
        Self(u64::from(ordered) << 32 | u64::from(node))
    }

    #[inline(always)]
    pub fn node(self) -> u32 {
        self.0 as u32
    }

    pub fn distance(self) -> f32 {
        let ordered = self.rank();
        f32::from_bits(ordered ^ ((!ordered.cast_signed() >> 31).cast_unsigned() | 1 << 31))
    }

    /// A number that orders as the distance does.
    #[inline(always)]
    pub(super) fn rank(self) -> u32 {
        (self.0 >> 32) as u32
    }
}

#[derive(Clone)]
pub struct Store {
    space: Space,
    dimensions: usize,
    rows: Rows<u8>,
}

impl Store {
    /// `link_bytes` is what a graph keeps for each vector. Its pages have as many rows as the store's.
    pub fn new(space: Space, dimensions: usize, link_bytes: usize) -> Self {
        let width = space.row_bytes(dimensions).max(1);
        let page_len = (MAX_PAGE_BYTES / width.max(link_bytes)).clamp(1, MAX_PAGE_LEN);
        Self { space, dimensions, rows: Rows::new(width, 1 << page_len.ilog2()) }
    }

    pub fn dimensions(&self) -> usize {
        self.dimensions
    }

    pub fn len(&self) -> u32 {
        self.rows.len()
    }

    pub fn page_len(&self) -> usize {
        self.rows.page_len()
    }

    pub fn memory_bytes(&self) -> usize {
        self.rows.memory_bytes()
    }

    #[inline(always)]
    pub fn get(&self, node: u32) -> &[u8] {
        self.rows.get(node)
    }

    /// The row has the length that [`Space::row_bytes`] gives.
    pub fn push(&mut self, row: &[u8]) {
        self.rows.push(|bytes| bytes.copy_from_slice(row));
    }

    pub fn swap_remove(&mut self, node: u32) {
        self.rows.swap_remove(node);
    }

    pub fn freeze(&self, page: usize) -> FrozenRows<u8> {
        self.rows.freeze(page)
    }

    #[inline]
    pub fn distance(&self, query: &[u8], node: u32) -> f64 {
        self.space.distances(self.dimensions, query, [self.get(node)])[0]
    }

    #[inline]
    pub fn neighbor(&self, query: &[u8], node: u32) -> Neighbor {
        Neighbor::new(self.distance(query, node) as f32, node)
    }

    /// Appends the distance of each of the `nodes`. Their memory is asked for ahead, so that the waits overlap.
    pub(super) fn measure(&self, query: &[u8], nodes: &[u32], measured: &mut Vec<Neighbor>) {
        let head_bytes = query.len().min(HEAD_BYTES);
        nodes.iter().for_each(|&node| prefetch_all(&self.get(node)[..head_bytes]));
        if self.space.reads_side_by_side() {
            for group in nodes.chunks(GROUP_LEN) {
                let rows = std::array::from_fn(|index| self.get(group[index.min(group.len() - 1)]));
                let distances = self.space.distances::<GROUP_LEN>(self.dimensions, query, rows);
                measured.extend(
                    group
                        .iter()
                        .zip(distances)
                        .map(|(&node, distance)| Neighbor::new(distance as f32, node)),
                );
            }
            return;
        }
        measured.extend(nodes.iter().enumerate().map(|(index, &node)| {
            if query.len() > HEAD_BYTES
                && let Some(&next) = nodes.get(index + 2)
            {
                prefetch_all(&self.get(next)[HEAD_BYTES..query.len().min(AHEAD_BYTES)]);
            }
            self.neighbor(query, node)
        }));
    }
}

#[inline(always)]
pub(super) fn prefetch_all<T>(items: &[T]) {
    let mut line = items.as_ptr().cast::<u8>().map_addr(|at| at & !(CACHE_LINE_BYTES - 1));
    while line < items.as_ptr_range().end.cast() {
        prefetch(line);
        line = line.wrapping_add(CACHE_LINE_BYTES);
    }
}
