//! The functions of `REDUCE`: what each keeps for a group, and what it makes of that.

use std::collections::HashSet;
use std::hash::{DefaultHasher, Hash, Hasher};

use super::allowance::{Allowance, Stop};
use super::row::{Column, Row};
use super::sort::{Rank, SortKey};
use crate::types::search::expression::Value;
use crate::value::hyperloglog::{HyperLogLog, Observation};

/// Beyond this a HyperLogLog is dense, which is larger and quicker.
const SPARSE_MAX_BYTES: usize = 256;

#[derive(Clone, Copy)]
pub enum Statistic {
    Sum,
    Min,
    Max,
    Average,
    Deviation,
}

pub enum Reducer {
    Count,
    CountDistinct(Column),
    EstimateDistinct(Column),
    Statistic(Statistic, Column),
    Quantile(Column, f64),
    ToList(Column),
    FirstValue(Column, Option<SortKey>),
    RandomSample(Column, usize),
}

pub enum State {
    Count(usize),
    Distinct { seen: HashSet<Value>, in_order: Vec<Value> },
    Estimate(HyperLogLog),
    Moments(Moments),
    Numbers(Vec<f64>),
    First(Option<(Rank, Value)>),
    Sample { seen: usize, kept: Vec<Value> },
}

impl Reducer {
    pub fn start(&self) -> State {
        match self {
            Self::Count => State::Count(0),
            Self::CountDistinct(_) | Self::ToList(_) => {
                State::Distinct { seen: HashSet::new(), in_order: Vec::new() }
            }
            Self::EstimateDistinct(_) => State::Estimate(HyperLogLog::default()),
            Self::Statistic(..) => State::Moments(Moments::NONE),
            Self::Quantile(..) => State::Numbers(Vec::new()),
            Self::FirstValue(..) => State::First(None),
            Self::RandomSample(..) => State::Sample { seen: 0, kept: Vec::new() },
        }
    }

    /// The state is one that this reducer has started.
    pub fn add(&self, state: &mut State, row: &Row, allowance: &Allowance) -> Result<(), Stop> {
        match (self, state) {
            (Self::Count, State::Count(count)) => *count += 1,
            (&Self::CountDistinct(column), State::Distinct { seen, .. }) => {
                if let Some(value) = present(row, column) {
                    note_distinct(seen, value, allowance)?;
                }
            }
            (&Self::ToList(column), State::Distinct { seen, in_order }) => {
                for item in items(row, column) {
                    in_order.extend(note_distinct(seen, item, allowance)?.then(|| item.clone()));
                }
            }
            (&Self::EstimateDistinct(column), State::Estimate(sketch)) => {
                present(row, column).map_or(Ok(()), |it| estimate(sketch, it, allowance))?;
            }
            (&Self::Statistic(_, column), State::Moments(moments)) => {
                items(row, column)
                    .iter()
                    .filter_map(Value::to_number)
                    .for_each(|it| moments.add(it));
            }
            (&Self::Quantile(column, _), State::Numbers(numbers)) => {
                allowance.hold(items(row, column).len() * size_of::<f64>())?;
                numbers.extend(items(row, column).iter().filter_map(Value::to_number));
            }
            (&Self::FirstValue(column, by), State::First(first)) => {
                let rank = by.map_or(Rank::Missing, |by| by.rank(row));
                if first.as_ref().is_none_or(|(best, _)| rank < *best) {
                    let value = row.get_or_null(column);
                    let by_bytes =
                        by.and_then(|by| row.get(by.column)).map_or(0, Value::size_bytes);
                    allowance.hold(value.size_bytes() + by_bytes)?;
                    allowance
                        .release(first.replace((rank, value)).map_or(0, |it| it.1.size_bytes()));
                }
            }
            (&Self::RandomSample(column, size), State::Sample { seen, kept }) => {
                if let Some(value) = row.get(column) {
                    *seen += 1;
                    sample(kept, size, *seen, value, allowance)?;
                }
            }
            _ => {}
        }
        Ok(())
    }

    pub fn finish(&self, state: State, allowance: &Allowance) -> Result<Value, Stop> {
        Ok(match (self, state) {
            (_, State::Count(count)) => Value::count(count),
            (Self::ToList(_), State::Distinct { in_order, .. }) => Value::List(in_order.into()),
            (_, State::Distinct { seen, .. }) => Value::count(seen.len()),
            (_, State::Estimate(sketch)) => {
                allowance.charge(sketch.as_bytes().len())?;
                Value::Number(sketch.count().unwrap_or_default() as f64)
            }
            (&Self::Statistic(statistic, _), State::Moments(it)) => {
                Value::Number(it.get(statistic))
            }
            (&Self::Quantile(_, share), State::Numbers(it)) => Value::Number(quantile(it, share)),
            (_, State::First(Some((_, value)))) => value,
            (_, State::Sample { kept, .. }) => Value::List(kept.into()),
            _ => Value::Null,
        })
    }
}

fn present(row: &Row, column: Column) -> Option<&Value> {
    row.get(column).filter(|value| !value.is_null())
}

/// A list stands for its items.
fn items(row: &Row, column: Column) -> &[Value] {
    match row.get(column) {
        Some(Value::List(items)) => items,
        value => value.map(std::slice::from_ref).unwrap_or_default(),
    }
}

/// Whether it is new.
fn note_distinct(
    seen: &mut HashSet<Value>,
    value: &Value,
    allowance: &Allowance,
) -> Result<bool, Stop> {
    let is_new = seen.insert(value.clone());
    if is_new {
        allowance.hold(2 * size_of::<Value>() + value.size_bytes())?;
    }
    Ok(is_new)
}

fn estimate(sketch: &mut HyperLogLog, value: &Value, allowance: &Allowance) -> Result<(), Stop> {
    let (mut hasher, old_bytes) = (DefaultHasher::new(), sketch.as_bytes().len());
    value.hash(&mut hasher);
    // Only a sketch that a user has stored can be corrupt.
    let _ = sketch.add(Observation::of(&hasher.finish().to_le_bytes()), SPARSE_MAX_BYTES);
    allowance.hold(sketch.as_bytes().len().saturating_sub(old_bytes))
}

/// Reservoir sampling, for the value that is the `seen`th.
fn sample(
    kept: &mut Vec<Value>,
    size: usize,
    seen: usize,
    value: &Value,
    allowance: &Allowance,
) -> Result<(), Stop> {
    if kept.len() < size {
        kept.push(value.clone());
    } else if let Some(place) = kept.get_mut(fastrand::usize(..seen)) {
        allowance.release(std::mem::replace(place, value.clone()).size_bytes());
    } else {
        return Ok(());
    }
    allowance.hold(value.size_bytes())
}

/// The least number that has at least this share of them at or below it.
fn quantile(mut numbers: Vec<f64>, share: f64) -> f64 {
    if numbers.is_empty() {
        return f64::NAN;
    }
    let rank = ((share * numbers.len() as f64).ceil() as usize).clamp(1, numbers.len());
    *numbers.select_nth_unstable_by(rank - 1, f64::total_cmp).1
}

pub struct Moments {
    count: f64,
    sum: f64,
    min: f64,
    max: f64,
    mean: f64,
    /// The squared distances from the mean, added up by Welford's method.
    sum_of_squares: f64,
}

impl Moments {
    const NONE: Self = Self {
        count: 0.0,
        sum: 0.0,
        min: f64::INFINITY,
        max: f64::NEG_INFINITY,
        mean: 0.0,
        sum_of_squares: 0.0,
    };

    fn add(&mut self, number: f64) {
        self.count += 1.0;
        self.sum += number;
        (self.min, self.max) = (self.min.min(number), self.max.max(number));
        let distance = number - self.mean;
        self.mean += distance / self.count;
        self.sum_of_squares += distance * (number - self.mean);
    }

    fn get(&self, statistic: Statistic) -> f64 {
        match statistic {
            Statistic::Sum if self.count == 0.0 => f64::NAN,
            Statistic::Sum => self.sum,
            Statistic::Min => self.min,
            Statistic::Max => self.max,
            Statistic::Average => self.sum / self.count,
            Statistic::Deviation if self.count < 2.0 => 0.0,
            Statistic::Deviation => (self.sum_of_squares / (self.count - 1.0)).sqrt(),
        }
    }
}
