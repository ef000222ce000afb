//! The number of distinct elements, by the improved estimator of Otmar Ertl's "New cardinality
//! estimation algorithms for HyperLogLog sketches", which needs no table of corrections.

use std::f64::consts::LN_2;

use super::dense::MAX_RANK;
use super::{RANK_BITS, REGISTERS};

/// How many registers have each rank.
pub struct Histogram([u32; MAX_RANK as usize + 1]);

impl Default for Histogram {
    fn default() -> Self {
        Self([0; _])
    }
}

impl Histogram {
    #[inline]
    pub fn add(&mut self, rank: u8, registers: usize) {
        self.0[usize::from(rank & MAX_RANK)] += registers as u32;
    }

    /// At most `i64::MAX`, since a cached count has no top bit.
    pub fn estimate(&self) -> u64 {
        let (all, top) = (REGISTERS as f64, RANK_BITS as usize + 1);
        let with_rank = |rank: usize| f64::from(self.0[rank]);
        let saturated = all * tau((all - with_rank(top)) / all);
        let ranked = (1..top).rfold(saturated, |sum, rank| (sum + with_rank(rank)) * 0.5);
        let harmonic_sum = ranked + all * sigma(with_rank(0) / all);
        (0.5 / LN_2 * all * all / harmonic_sum).round() as i64 as u64
    }
}

/// The correction for the share of the registers that are still zero.
fn sigma(share: f64) -> f64 {
    if share == 1.0 {
        return f64::INFINITY;
    }
    let (mut power, mut weight) = (share, 0.5);
    converge(share, || {
        (power, weight) = (power * power, weight * 2.0);
        power * weight
    })
}

/// The correction for the share of the registers that can still rise.
fn tau(share: f64) -> f64 {
    if share == 0.0 || share == 1.0 {
        return 0.0;
    }
    let (mut root, mut weight) = (share, 1.0);
    let sum = converge(1.0 - share, || {
        (root, weight) = (root.sqrt(), weight * 0.5);
        -(1.0 - root).powi(2) * weight
    });
    sum / 3.0
}

/// Adds terms until they no longer change the sum.
fn converge(mut sum: f64, mut next_term: impl FnMut() -> f64) -> f64 {
    loop {
        let before = sum;
        sum += next_term();
        if sum == before {
            return sum;
        }
    }
}
