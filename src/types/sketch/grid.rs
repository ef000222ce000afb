//! Rows of cells, of which an item has one in each row. Count-min and top-k sketches count in these.

use super::Pages;
use crate::base::murmur;
use crate::value::registered::{ReadFields, Unreadable};

/// A cell takes `N` bytes.
#[derive(Clone)]
pub struct Grid<const N: usize> {
    pub width: u64,
    pub depth: u64,
    pub cells: Pages,
}

impl<const N: usize> Grid<N> {
    /// An item is hashed once for each row, and 20 of them make an error all but impossible.
    pub const MAX_NEW_DEPTH: u64 = 1 << 16;

    /// `None` if it would be too large, or have no cell.
    pub fn new(width: u64, depth: u64) -> Option<Self> {
        let cells = Pages::new(&[width, depth, N as u64]).filter(|cells| cells.len() > 0)?;
        Some(Self { width, depth, cells })
    }

    /// Reads the cells.
    pub fn load(input: &mut dyn ReadFields, width: u64, depth: u64) -> Result<Self, Unreadable> {
        let cells = Pages::load(input)?;
        match Self::new(width, depth) {
            Some(empty) if empty.cells.len() == cells.len() => Ok(Self { cells, ..empty }),
            _ => Err(Unreadable("the counters of a sketch do not fit its width and depth")),
        }
    }

    /// Where the item's cell in each row begins.
    pub fn places<'a>(&self, item: &'a [u8]) -> impl Iterator<Item = usize> + use<'a, N> {
        let width = self.width as u32;
        let cell = move |row| row * width + murmur::hash_32(item, row) % width;
        (0..self.depth as u32).map(move |row| cell(row) as usize * N)
    }

    /// The most memory that counting so many items can take.
    pub fn growth_bytes(&self, items: usize) -> usize {
        self.cells.growth_bytes(items.saturating_mul(self.depth as usize))
    }
}
