//! The number of distinct elements, by the improved estimator of Otmar Ertl's "New cardinality
//! estimation algorithms for HyperLogLog sketches", which needs no table of corrections.

use std::f64::consts::LN_2;

use super::dense::MAX_RANK;
use super::{RANK_BITS, REGISTERS};
use crate::base::vector::bytes;

const ALL: f64 = REGISTERS as f64;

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

    pub fn estimate(&self) -> u64 {
        let top = RANK_BITS as usize + 1;
        let with_rank = |rank: usize| f64::from(self.0[rank]);
        let saturated = ALL * tau((ALL - with_rank(top)) / ALL);
        let ranked = (1..top).rfold(saturated, |sum, rank| (sum + with_rank(rank)) * 0.5);
        from_sums(with_rank(0), ranked)
    }
}

/// What a histogram of these registers gives. Short of billions of elements, no rank is so high that it needs one.
pub fn of_ranks(ranks: &[u8; REGISTERS]) -> u64 {
    if let Some(sum) = bytes::sum_of_halvings(ranks) {
        let zeros = memchr::memchr_iter(0, ranks).count() as f64;
        return from_sums(zeros, sum - zeros);
    }
    let mut histogram = Histogram::default();
    ranks.iter().for_each(|&rank| histogram.add(rank, 1));
    histogram.estimate()
}

/// `ranked` has 2 to the power of minus the rank of each register that is not zero.
/// The result is at most `i64::MAX`, since a cached count has no top bit.
fn from_sums(zeros: f64, ranked: f64) -> u64 {
    let harmonic_sum = ranked + ALL * sigma(zeros / ALL);
    (0.5 / LN_2 * ALL * ALL / harmonic_sum).round() as i64 as u64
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
