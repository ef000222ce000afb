//! Estimates a collection's size from a few of its parts, as `MEMORY USAGE` does.

/// The sum of `count` sizes, judged by the first `samples` of them. 0 samples stands for all.
pub fn extrapolate(sizes: impl Iterator<Item = usize>, samples: usize, count: usize) -> usize {
    let samples = if samples == 0 { count } else { samples.min(count) };
    let sum: usize = sizes.take(samples).sum();
    (sum as u128 * count as u128).checked_div(samples as u128).unwrap_or(0) as usize
}
