//! Sets of integers as sorted slices.

/// As many as the widest vector holds.
const LANES: usize = 8;

/// Keeps the `values` that are among the `others`, or else those that are not. Both are sorted.
pub fn retain_by_presence(values: &mut Vec<i64>, others: &[i64], keeps_present: bool) {
    let (mut blocks, rest) = others.as_chunks::<LANES>();
    let mut kept = 0;
    super::run(
        #[inline(always)]
        || {
            let values = &mut values[..];
            for index in 0..values.len() {
                let value = values[index];
                while blocks.first().is_some_and(|block| block[LANES - 1] < value) {
                    blocks = &blocks[1..];
                }
                let is_present = match blocks.first() {
                    Some(block) => {
                        block.iter().fold(false, |found, &other| found | (other == value))
                    }
                    None => rest.contains(&value),
                };
                // Whether a value stays is a coin toss, so no branch depends on it.
                values[kept] = value;
                kept += usize::from(is_present == keeps_present);
            }
        },
    );
    values.truncate(kept);
}

/// The values that are in either, each once. Both are sorted, and so is the result.
pub fn union(left: &[i64], right: &[i64]) -> Vec<i64> {
    let (mut all, mut at) = (Vec::with_capacity(left.len() + right.len()), [0, 0]);
    while let Some((&a, &b)) = left.get(at[0]).zip(right.get(at[1])) {
        all.push(a.min(b));
        at = [at[0] + usize::from(a <= b), at[1] + usize::from(b <= a)];
    }
    all.extend_from_slice(&left[at[0]..]);
    all.extend_from_slice(&right[at[1]..]);
    all
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::base::vector::at_each_level;

    #[test]
    fn every_level_agrees_with_a_btree_set() {
        at_each_level(|| {
            let mut rng = fastrand::Rng::with_seed(1);
            for _ in 0..300 {
                let shift = rng.u8(55..64);
                let models: [BTreeSet<_>; 2] = std::array::from_fn(|_| {
                    (0..rng.usize(..80)).map(|_| rng.i64(..) >> shift << (shift % 2 * 55)).collect()
                });
                let [left, right] = models.clone().map(Vec::from_iter);
                let retained = |keeps_present| {
                    let mut values = left.clone();
                    retain_by_presence(&mut values, &right, keeps_present);
                    values
                };
                assert!(retained(true).iter().eq(models[0].intersection(&models[1])));
                assert!(retained(false).iter().eq(models[0].difference(&models[1])));
                assert!(union(&left, &right).iter().eq(models[0].union(&models[1])));
            }
        });
    }
}
