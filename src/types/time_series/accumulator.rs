//! Makes one value of the samples of a bucket, for queries, groups and compaction rules alike.

use super::sample::Sample;
use super::weighted::Weighted;
use crate::config::time_series::Aggregator;

#[derive(Clone, Copy, Debug)]
pub struct Accumulator {
    pub aggregator: Aggregator,
    /// Whether any sample was one that it counts. All but `countnan` and `countall` pass over NaN.
    pub has_samples: bool,
    pub state: State,
}

/// As files hold it for the open bucket of a rule.
#[derive(Clone, Copy, Debug)]
pub enum State {
    /// A sum, a count, or the last value.
    Single(f64),
    First(Option<f64>),
    /// Once the sum would have overflowed, `total` is the mean itself.
    Mean {
        total: f64,
        count: f64,
        is_divided: bool,
    },
    Extremes {
        min: f64,
        max: f64,
    },
    Moments {
        sum: f64,
        squares: f64,
        count: u64,
    },
    Weighted(Weighted),
}

impl Accumulator {
    /// Only a time-weighted average needs the edges of the bucket, and the sample before it.
    pub fn new(aggregator: Aggregator, edges_ms: [u64; 2], neighbour: Option<Sample>) -> Self {
        use Aggregator::*;
        let state = match aggregator {
            Sum | Count | CountNan | CountAll => State::Single(0.0),
            Last => State::Single(f64::NAN),
            First => State::First(None),
            Average => State::Mean { total: 0.0, count: 0.0, is_divided: false },
            Min | Max | Range => State::Extremes { min: f64::MAX, max: f64::MIN },
            PopulationDeviation | SampleDeviation | PopulationVariance | SampleVariance => {
                State::Moments { sum: 0.0, squares: 0.0, count: 0 }
            }
            TimeWeighted => State::Weighted(Weighted::new(edges_ms, neighbour)),
        };
        Self { aggregator, has_samples: false, state }
    }

    /// The one for the next bucket. The last value stays until there is another, and the line goes on from the last sample.
    pub fn successor(&self, edges_ms: [u64; 2]) -> Self {
        match self.state {
            State::Weighted(line) => {
                Self::new(self.aggregator, edges_ms, self.has_samples.then_some(line.previous))
            }
            _ if self.aggregator == Aggregator::Last => Self { has_samples: false, ..*self },
            _ => Self::new(self.aggregator, edges_ms, None),
        }
    }

    #[inline]
    pub fn add(&mut self, sample @ Sample { value, .. }: Sample) {
        match self.aggregator {
            Aggregator::CountAll => {}
            other if (other == Aggregator::CountNan) == value.is_nan() => {}
            _ => return,
        }
        match &mut self.state {
            State::Single(sum) if self.aggregator == Aggregator::Sum => *sum += value,
            State::Single(last) if self.aggregator == Aggregator::Last => *last = value,
            State::Single(count) => *count += 1.0,
            State::First(first) => _ = first.get_or_insert(value),
            State::Mean { total, count, is_divided } => {
                *count += 1.0;
                if *is_divided {
                    *total = *total * ((*count - 1.0) / *count) + value / *count;
                } else if (*total + value).is_infinite() {
                    (*total, *is_divided) = (*total / *count + value / *count, true);
                } else {
                    *total += value;
                }
            }
            State::Extremes { min, max } if !self.has_samples => (*min, *max) = (value, value),
            State::Extremes { min, .. } if value < *min => *min = value,
            State::Extremes { max, .. } if value > *max => *max = value,
            State::Extremes { .. } => {}
            State::Moments { sum, squares, count } => {
                (*sum, *squares) = (*sum + value, *squares + value * value);
                *count = count.saturating_add(1);
            }
            State::Weighted(line) => line.add(sample),
        }
        self.has_samples = true;
    }

    /// `next` is the sample after the bucket. Without samples, it is what `EMPTY` reports.
    pub fn value(&self, next: Option<Sample>) -> f64 {
        match self.state {
            State::Single(value) => value,
            _ if !self.has_samples => f64::NAN,
            State::First(first) => first.unwrap_or(f64::NAN),
            State::Mean { total, is_divided: true, .. } => total,
            State::Mean { total, count, .. } => total / count,
            State::Extremes { min, .. } if self.aggregator == Aggregator::Min => min,
            State::Extremes { max, .. } if self.aggregator == Aggregator::Max => max,
            State::Extremes { min, max } => max - min,
            State::Moments { sum, squares, count } => self.spread(sum, squares, count as f64),
            State::Weighted(line) => line.average(next.filter(Sample::is_number)),
        }
    }

    fn spread(&self, sum: f64, squares: f64, count: f64) -> f64 {
        // The square of the difference from the mean, multiplied out. Its last digits depend on this order.
        let mean = sum / count;
        let of_population = (squares - 2.0 * sum * sum / count + mean * mean * count) / count;
        let of_sample = if count == 1.0 { 0.0 } else { of_population * count / (count - 1.0) };
        match self.aggregator {
            Aggregator::PopulationDeviation => of_population.sqrt(),
            Aggregator::SampleDeviation => of_sample.sqrt(),
            Aggregator::PopulationVariance => of_population,
            _ => of_sample,
        }
    }
}
