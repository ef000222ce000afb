//! Counts durations in buckets that are about 3% wide.

/// Each doubling is divided into two to the power of this many buckets.
const PRECISION_BITS: u32 = 5;
const BUCKETS: usize = 1024;
/// The end of the last bucket: a little over a minute.
const MAX_NS: u64 = (1 << 36) - 1;

#[derive(Clone, Debug)]
pub struct Histogram(Box<[u64; BUCKETS]>);

impl Histogram {
    #[cold]
    pub fn new() -> Self {
        Self(Box::new([0; BUCKETS]))
    }

    #[inline]
    pub fn record(&mut self, duration_ns: u64) {
        self.0[bucket_of(duration_ns.min(MAX_NS))] += 1;
    }

    pub fn count(&self) -> u64 {
        self.0.iter().sum()
    }

    /// A duration that this share of the recorded ones does not exceed.
    pub fn percentile_ns(&self, percent: f64) -> u64 {
        let rank = ((percent / 100.0 * self.count() as f64).round() as u64).max(1);
        self.running_totals().find(|&(_, total)| total >= rank).map_or(0, |(last_ns, _)| last_ns)
    }

    /// How many took less than 1024 ns, less than twice that, and so on, where the number has grown.
    pub fn by_doublings(&self) -> Vec<(u64, u64)> {
        let limits = self.running_totals().map(|(last_ns, total)| (last_ns + 1, total));
        let mut steps: Vec<_> = limits
            .filter(|&(limit_ns, total)| {
                limit_ns >= 1024 && limit_ns.is_power_of_two() && total > 0
            })
            .collect();
        steps.dedup_by_key(|&mut (_, total)| total);
        steps
    }

    /// The longest duration of each bucket, and the count up to there.
    fn running_totals(&self) -> impl Iterator<Item = (u64, u64)> {
        self.0.iter().enumerate().scan(0, |total, (bucket, count)| {
            *total += count;
            Some((last_ns_of(bucket), *total))
        })
    }
}

#[inline]
fn bucket_of(duration_ns: u64) -> usize {
    let shift = (duration_ns | 1 << PRECISION_BITS).ilog2() - PRECISION_BITS;
    ((shift as usize) << PRECISION_BITS) + (duration_ns >> shift) as usize
}

fn last_ns_of(bucket: usize) -> u64 {
    let shift = (bucket >> PRECISION_BITS).saturating_sub(1);
    (((bucket - (shift << PRECISION_BITS)) as u64 + 1) << shift) - 1
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buckets_cover_every_duration_without_a_gap() {
        for bucket in 0..BUCKETS {
            assert_eq!(bucket_of(last_ns_of(bucket)), bucket);
            assert_eq!(bucket_of(last_ns_of(bucket) + 1), bucket + 1);
        }
        assert_eq!(last_ns_of(BUCKETS - 1), MAX_NS);
    }

    #[test]
    fn percentiles_are_close_to_the_exact_ones() {
        let (mut rng, mut histogram) = (fastrand::Rng::with_seed(1), Histogram::new());
        let mut all: Vec<u64> = (0..1000).map(|_| rng.u64(..1 << 30) >> rng.u32(..30)).collect();
        all.iter().for_each(|&duration_ns| histogram.record(duration_ns));
        all.sort_unstable();
        for (percent, index) in [(0.0, 0), (50.0, 499), (99.9, 998), (100.0, 999)] {
            let exact = all[index];
            assert!((exact..=exact + exact / 32).contains(&histogram.percentile_ns(percent)));
        }
        for (limit_ns, total) in histogram.by_doublings() {
            assert_eq!(all.partition_point(|&duration_ns| duration_ns < limit_ns) as u64, total);
        }
    }
}
