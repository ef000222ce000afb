//! The time-weighted average: the mean height of the line through the samples, within one bucket.

use super::sample::Sample;

/// It takes samples in either order. Its fields are those that files hold.
#[derive(Clone, Copy, Debug, Default)]
pub struct Weighted {
    pub area: f64,
    /// The last sample taken, or before the first the neighbour.
    pub previous: Sample,
    /// The edges of the bucket, in the order in which they are crossed.
    pub entry_ms: u64,
    pub exit_ms: u64,
    /// The ends of the line so far.
    pub first_ms: u64,
    pub last_ms: u64,
    /// Whether the line comes from a sample outside the bucket.
    pub has_neighbour: bool,
    pub count: u64,
}

impl Weighted {
    pub fn new([entry_ms, exit_ms]: [u64; 2], neighbour: Option<Sample>) -> Self {
        let (previous, has_neighbour) = (neighbour.unwrap_or_default(), neighbour.is_some());
        Self { entry_ms, exit_ms, previous, has_neighbour, ..Self::default() }
    }

    pub fn add(&mut self, sample: Sample) {
        if self.count > 0 {
            self.area += area_between(self.previous, sample);
        } else if self.has_neighbour {
            self.area += area_between(point_at(self.entry_ms, [self.previous, sample]), sample);
            self.first_ms = self.entry_ms;
        } else {
            self.first_ms = sample.at_ms;
        }
        (self.previous, self.last_ms) = (sample, sample.at_ms);
        self.count = self.count.saturating_add(1);
    }

    /// `next` is the sample outside the bucket that the line goes on to.
    pub fn average(mut self, next: Option<Sample>) -> f64 {
        if let Some(next) = next {
            self.area += area_between(point_at(self.exit_ms, [self.previous, next]), self.previous);
            self.last_ms = self.exit_ms;
        }
        match self.last_ms.abs_diff(self.first_ms) {
            0 => self.previous.value,
            duration_ms => self.area / duration_ms as f64,
        }
    }
}

/// For a bucket without samples, which the line between these two crosses.
pub fn average_of_gap(edges_ms: [u64; 2], line: [Sample; 2]) -> f64 {
    edges_ms.map(|at_ms| point_at(at_ms, line).value).iter().sum::<f64>() / 2.0
}

fn area_between(one: Sample, other: Sample) -> f64 {
    (one.value + other.value) * one.at_ms.abs_diff(other.at_ms) as f64 / 2.0
}

fn point_at(at_ms: u64, [one, other]: [Sample; 2]) -> Sample {
    let (early, late) = if one.at_ms < other.at_ms { (one, other) } else { (other, one) };
    let since_early = |at_ms: u64| at_ms.abs_diff(early.at_ms) as f64;
    let rise = since_early(at_ms) * (late.value - early.value) / since_early(late.at_ms);
    Sample { at_ms, value: early.value + rise }
}
