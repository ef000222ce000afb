//! What a folded digest tells about its observations. Without any, each estimate is NaN.
//!
//! A centroid is taken to have half its weight on either side of its mean, spread evenly up to its neighbour. But one
//! of weight 1 is a single observation, and so are the minimum and the maximum: those are not spread.

use super::centroid::Centroid;
use super::centroids::Centroids;

impl Centroid {
    fn half(self) -> f64 {
        self.weight as f64 / 2.0
    }

    /// As much of either half as lies exactly at the mean.
    fn unspread(self) -> f64 {
        if self.weight == 1 { 0.5 } else { 0.0 }
    }
}

impl Centroids {
    /// The share of the observations that are below a value, with half of those that equal it.
    pub fn share_below(&self, value: f64) -> f64 {
        let total = self.weight as f64;
        // For a value between an end and the mean of the centroid there: the share that lies beyond it.
        let tail = |end: f64, outer: Centroid| match value == end {
            true => 0.5 / total,
            false => (1.0 + (value - end) / (outer.mean - end) * (outer.half() - 1.0)) / total,
        };
        match self.all[..] {
            [] => f64::NAN,
            _ if value < self.min => 0.0,
            _ if value > self.max => 1.0,
            [_] => 0.5,
            [first, ..] if value < first.mean => tail(self.min, first),
            [.., last] if value > last.mean => 1.0 - tail(self.max, last),
            _ => self.weight_below(value).map_or(1.0 - 0.5 / total, |weight| weight / total),
        }
    }

    /// `None` at the mean of the last centroid, if no other has the same.
    fn weight_below(&self, value: f64) -> Option<f64> {
        let mut passed = 0.0;
        for (index, pair) in self.all.windows(2).enumerate() {
            let (left, right) = (pair[0], pair[1]);
            if left.mean == value {
                let equal = self.all[index..].iter().take_while(|it| it.mean == value);
                return Some(passed + equal.map(|it| it.half()).sum::<f64>());
            }
            if left.mean < value && value < right.mean {
                let spread = left.half() + right.half() - left.unspread() - right.unspread();
                let part = spread * (value - left.mean) / (right.mean - left.mean);
                return Some(
                    passed + left.half() + left.unspread() + if spread > 0.0 { part } else { 0.0 },
                );
            }
            passed += left.weight as f64;
        }
        None
    }

    /// The value that this share of the observations is below.
    pub fn quantile(&self, share: f64) -> f64 {
        let total = self.weight as f64;
        let rank = share * total;
        // Between an end and the mean of the centroid there, so many observations from that end.
        let tail = |end: f64, outer: Centroid, depth: f64| match depth > 1.0 {
            true => end + (depth - 1.0) / (outer.half() - 1.0) * (outer.mean - end),
            false => end,
        };
        match self.all[..] {
            [] => f64::NAN,
            [only] => only.mean,
            [first, ..] if first.weight > 1 && rank < first.half() => tail(self.min, first, rank),
            _ if rank > total - 1.0 => self.max,
            [.., last] if last.weight > 1 && total - rank <= last.half() => {
                tail(self.max, last, total - rank)
            }
            _ => self.value_between_means(rank).unwrap_or(self.max),
        }
    }

    fn value_between_means(&self, rank: f64) -> Option<f64> {
        let mut left_rank = self.all.first()?.half();
        for pair in self.all.windows(2) {
            let (left, right) = (pair[0], pair[1]);
            let right_rank = left_rank + (left.half() + right.half());
            if rank < right_rank {
                let from_left = rank - left_rank - left.unspread();
                let to_right = right_rank - rank - right.unspread();
                return Some(match (from_left, to_right) {
                    _ if from_left < 0.0 => left.mean,
                    _ if to_right <= 0.0 => right.mean,
                    _ => {
                        let sum = left.mean * to_right + right.mean * from_left;
                        (sum / (to_right + from_left)).min(right.mean).max(left.mean)
                    }
                });
            }
            left_rank = right_rank;
        }
        None
    }

    /// The mean of the observations between two quantiles.
    pub fn trimmed_mean(&self, low: f64, high: f64) -> f64 {
        if let [only] = self.all[..] {
            return only.mean;
        }
        let total = self.weight as f64;
        let (from, until) = ((total * low).floor(), (total * high).ceil());
        let (mut passed, mut sum, mut count) = (0.0, 0.0, 0.0);
        for centroid in &self.all {
            let weight = centroid.weight as f64;
            let taken = (weight - (from - passed).clamp(0.0, weight)).min(until - passed);
            (passed, sum, count) = (passed + weight, sum + centroid.mean * taken, count + taken);
            if passed >= until {
                break;
            }
        }
        sum / count
    }
}
