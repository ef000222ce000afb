//! A centroid, and a sort after which those with equal means are in the order that they have in Redis.
//!
//! That order decides which are joined, and so the last digits of estimates. It is that of a quicksort with Lomuto's
//! partition around the middle element. Such a sort can take quadratic time, so a long one is given up for a safe one.

/// It covers the worst case at the default compression.
const BASE_COMPARISONS: usize = 1 << 20;
const COMPARISONS_PER_CENTROID: usize = 64;

/// So many observations, with their mean.
#[derive(Clone, Copy)]
pub struct Centroid {
    pub mean: f64,
    pub weight: u64,
}

pub fn sort_by_mean(all: &mut [Centroid]) {
    let budget = BASE_COMPARISONS + COMPARISONS_PER_CENTROID * all.len();
    if quicksort(all, budget).is_none() {
        all.sort_by(|a, b| a.mean.total_cmp(&b.mean));
    }
}

fn quicksort(all: &mut [Centroid], mut comparisons_left: usize) -> Option<()> {
    let mut unsorted = vec![all];
    while let Some(run) = unsorted.pop() {
        comparisons_left = comparisons_left.checked_sub(run.len())?;
        match run {
            [first, second] if first.mean > second.mean => std::mem::swap(first, second),
            [] | [_] | [_, _] => {}
            _ => {
                let pivot = partition(run);
                let (lower, rest) = run.split_at_mut(pivot);
                unsorted.extend([lower, &mut rest[1..]]);
            }
        }
    }
    Some(())
}

/// Returns where the pivot has gone. All before it are lower.
fn partition(run: &mut [Centroid]) -> usize {
    let (last, mut lower_len) = (run.len() - 1, 0);
    run.swap(last / 2, last);
    for index in 0..last {
        if run[index].mean < run[last].mean {
            run.swap(lower_len, index);
            lower_len += 1;
        }
    }
    run.swap(lower_len, last);
    lower_len
}
