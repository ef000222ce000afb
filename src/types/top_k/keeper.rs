//! HeavyKeeper (Gong and others, 2018). A cell counts one item. Any other that comes there lowers the count with a
//! chance of `decay` to the power of that count, and takes the cell at 0.
//!
//! The chances are drawn from the item and from a counter that is saved, so a replay draws the same.

use std::sync::Arc;

use super::leaders::{Leader, Leaders};
use crate::base::murmur;
use crate::collections::shared::Shared;
use crate::types::sketch::Grid;

const FINGERPRINT_SEED: u32 = 1919;
/// A probability below e to the power of minus this is never drawn.
const NEGLIGIBLE_EXPONENT: f64 = 37.0;

pub type Cells = Grid<8>;

#[derive(Clone, Copy)]
struct Cell {
    fingerprint: u32,
    count: u32,
}

#[derive(Clone)]
pub struct TopK {
    pub(super) cells: Cells,
    pub(super) decay: f64,
    pub(super) leaders: Shared<Leaders>,
    pub(super) additions: u32,
}

pub fn fingerprint_of(item: &[u8]) -> u32 {
    murmur::hash_32(item, FINGERPRINT_SEED)
}

impl TopK {
    pub(super) fn new(k: usize, cells: Cells, decay: f64) -> Self {
        let leaders = Shared::new(Leaders::new(vec![Leader::default(); k]));
        Self { cells, decay, leaders, additions: 0 }
    }

    /// Returns the item that it has expelled from the top k.
    pub(super) fn add(&mut self, item: &[u8], count: u32) -> Option<Arc<[u8]>> {
        let (fingerprint, mut estimate) = (fingerprint_of(item), 0);
        let mut rng = SplitMix64(u64::from(self.additions) << 32 | u64::from(fingerprint));
        self.additions = self.additions.wrapping_add(1);
        for at in self.cells.places(item) {
            let cell = match self.cell(at) {
                Cell { count: 0, .. } => Cell { fingerprint, count },
                own if own.fingerprint == fingerprint => {
                    Cell { fingerprint, count: own.count.saturating_add(count) }
                }
                other => self.contest(other, Cell { fingerprint, count }, &mut rng),
            };
            let bits = u64::from(cell.count) << 32 | u64::from(cell.fingerprint);
            self.cells.cells.set(at, bits.to_le_bytes());
            if cell.fingerprint == fingerprint {
                estimate = estimate.max(cell.count);
            }
        }
        let leads = estimate >= self.leaders.lowest_count();
        leads.then(|| self.leaders.make_mut().enter(item, fingerprint, estimate))?
    }

    /// Each unit of the rival's count is one try to decay the holder's. The try that empties the cell is the first that
    /// the rival counts there.
    fn contest(&self, mut holder: Cell, mut rival: Cell, rng: &mut SplitMix64) -> Cell {
        if self.decay >= 1.0 {
            return match rival.count.checked_sub(holder.count) {
                Some(left) => Cell { count: left + 1, ..rival },
                None => Cell { count: holder.count - rival.count, ..holder },
            };
        }
        while let Some(failures) = rng.failures(power(self.decay, holder.count), rival.count) {
            (holder.count, rival.count) = (holder.count - 1, rival.count - failures);
            if holder.count == 0 {
                return rival;
            }
            rival.count -= 1;
        }
        holder
    }

    pub(super) fn estimate(&self, item: &[u8]) -> u32 {
        let fingerprint = fingerprint_of(item);
        // A leader's cell that has fallen below all leaders is taken to have been worn down by others.
        let least = if self.is_leader(item) { self.leaders.lowest_count() } else { 0 };
        let cells = self.cells.places(item).map(|at| self.cell(at));
        let own = cells.filter(|cell| cell.fingerprint == fingerprint && cell.count >= least);
        own.map(|cell| cell.count).fold(0, u32::max)
    }

    pub(super) fn is_leader(&self, item: &[u8]) -> bool {
        self.leaders.position(item, fingerprint_of(item)).is_some()
    }

    /// About the most that adding or looking up an item takes, with a `count` of 1 for the latter.
    pub(super) fn steps(&self, item: &[u8], count: u32) -> usize {
        let draws = if self.decay < 1.0 {
            (NEGLIGIBLE_EXPONENT / (1.0 - self.decay)).min(count.into())
        } else {
            0.0
        };
        self.leaders.all().len() + self.cells.depth as usize * (1 + item.len() / 8 + draws as usize)
    }

    fn cell(&self, at: usize) -> Cell {
        let bits = u64::from_le_bytes(self.cells.cells.get(at));
        Cell { fingerprint: bits as u32, count: (bits >> 32) as u32 }
    }
}

/// Unlike `powi`, it rounds alike on every machine.
fn power(mut base: f64, mut exponent: u32) -> f64 {
    let mut product = 1.0;
    while exponent > 0 {
        product *= if exponent % 2 == 1 { base } else { 1.0 };
        (base, exponent) = (base * base, exponent / 2);
    }
    product
}

/// The replay of an AOF depends on its exact sequence, so no library's generator will do.
struct SplitMix64(u64);

impl SplitMix64 {
    /// Above 0, and below 1.
    fn fraction(&mut self) -> f64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let bits = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        (((bits ^ bits >> 31) >> 12) as f64 + 0.5) / (1_u64 << 52) as f64
    }

    /// How many of the `tries` fail before the first that succeeds; `None` if all do. It takes one draw for all.
    fn failures(&mut self, chance: f64, tries: u32) -> Option<u32> {
        let fraction = self.fraction();
        if fraction >= chance * f64::from(tries) {
            return None;
        }
        if fraction < chance {
            return Some(0);
        }
        Some(((-fraction).ln_1p() / (-chance).ln_1p()) as u32).filter(|&failures| failures < tries)
    }
}
