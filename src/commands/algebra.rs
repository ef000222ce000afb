//! Union, intersection and difference, of sets and sorted sets alike. A set's members score 1.
//!
//! Results borrow their members from the inputs, so nothing is copied until one is stored.

use std::collections::{HashMap, HashSet};

use either::Either;

use super::prelude::*;
use crate::collections::packed::Item;
use crate::value::{Scored, Set, SortedSet};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Operation {
    Union,
    Intersection,
    Difference,
}

/// How the scores that one member has in several inputs become one.
#[derive(Clone, Copy, Default)]
pub enum Aggregate {
    #[default]
    Sum,
    Min,
    Max,
    /// The sum of the weights, whatever the scores.
    Count,
}

impl Aggregate {
    fn apply(self, total: f64, score: f64) -> f64 {
        match self {
            Self::Sum | Self::Count => zero_if_nan(total + score),
            Self::Min if score < total => score,
            Self::Max if score > total => score,
            Self::Min | Self::Max => total,
        }
    }
}

/// Opposite infinities add up to 0, and so does an infinity that is weighted by 0.
fn zero_if_nan(score: f64) -> f64 {
    if score.is_nan() { 0.0 } else { score }
}

#[derive(Clone, Copy)]
pub enum Source<'a> {
    Missing,
    Set(&'a Set),
    Sorted(&'a SortedSet),
}

#[derive(Clone, Copy)]
pub struct Input<'a> {
    source: Source<'a>,
    pub weight: f64,
    /// Every score counts as 1, as in a plain set.
    ignores_scores: bool,
}

impl<'a> Input<'a> {
    pub fn new(source: Source<'a>) -> Self {
        Self { source, weight: 1.0, ignores_scores: false }
    }

    fn len(&self) -> usize {
        match self.source {
            Source::Missing => 0,
            Source::Set(set) => set.len(),
            Source::Sorted(set) => set.len(),
        }
    }

    fn weigh(&self, score: f64) -> f64 {
        if self.ignores_scores { self.weight } else { score * self.weight }
    }

    /// The members with their weighted scores.
    fn members(self) -> impl Iterator<Item = Scored<'a>> {
        let members = match self.source {
            Source::Missing => None,
            Source::Set(set) => Some(Either::Left(set.iter().map(|member| (member, 1.0)))),
            Source::Sorted(set) => Some(Either::Right(set.iter())),
        };
        let weigh = move |(member, score)| (member, zero_if_nan(self.weigh(score)));
        members.into_iter().flatten().map(weigh)
    }

    fn weighted_score(&self, member: Item) -> Option<f64> {
        match self.source {
            Source::Missing => None,
            Source::Set(set) => set.contains(member).then_some(self.weight),
            Source::Sorted(set) => set.score(&member.text()).map(|score| self.weigh(score)),
        }
    }
}

impl Operation {
    /// The members of the result, in no order. There is at least one input.
    pub fn apply<'a>(self, mut inputs: Vec<Input<'a>>, aggregate: Aggregate) -> Vec<Scored<'a>> {
        inputs
            .iter_mut()
            .for_each(|input| input.ignores_scores = matches!(aggregate, Aggregate::Count));
        match self {
            Self::Union => union(&mut inputs, aggregate),
            Self::Intersection => intersection(&mut inputs, aggregate).collect(),
            Self::Difference => difference(inputs[0], &inputs[1..]),
        }
    }
}

/// The size of the intersection, counted no further than `limit` unless that is 0.
pub fn intersection_len(mut inputs: Vec<Input>, limit: usize) -> usize {
    let limit = if limit == 0 { usize::MAX } else { limit };
    intersection(&mut inputs, Aggregate::Sum).take(limit).count()
}

/// Reads the options of `SINTERCARD` and `ZINTERCARD`.
pub fn parse_limit(mut options: Args) -> Result<usize, Error> {
    let mut limit = 0;
    while options.take_token("LIMIT") {
        limit = options.count_or(0, Error::new("ERR LIMIT can't be negative"))?;
    }
    options.finish().map(|()| limit)
}

fn intersection<'a>(
    inputs: &mut [Input<'a>],
    aggregate: Aggregate,
) -> impl Iterator<Item = Scored<'a>> {
    inputs.sort_by_key(Input::len);
    inputs[0].members().filter_map(move |(member, score)| {
        let add =
            |total, other: &Input| Some(aggregate.apply(total, other.weighted_score(member)?));
        Some((member, inputs[1..].iter().try_fold(score, add)?))
    })
}

fn union<'a>(inputs: &mut [Input<'a>], aggregate: Aggregate) -> Vec<Scored<'a>> {
    // Sums are rounded, so they are formed in the same order as in Redis.
    inputs.sort_by_key(Input::len);
    let mut totals = HashMap::with_capacity(inputs.last().map_or(0, Input::len));
    for (member, score) in inputs.iter().flat_map(|input| input.members()) {
        let total = totals.entry(member.compact());
        total.and_modify(|total| *total = aggregate.apply(*total, score)).or_insert(score);
    }
    totals.into_iter().collect()
}

fn difference<'a>(first: Input<'a>, others: &[Input]) -> Vec<Scored<'a>> {
    // Asking each input about each member would be quadratic if many of them are small.
    let is_small = |other: &&Input| others.len() > 2 && other.len() < first.len() / 2;
    let (small, large): (Vec<&Input>, Vec<&Input>) = others.iter().partition(is_small);
    let excluded: HashSet<Item> = small
        .iter()
        .flat_map(|input| input.members())
        .map(|(member, _)| member.compact())
        .collect();
    let is_kept = |&(member, _): &Scored| {
        !excluded.contains(&member.compact())
            && large.iter().all(|other| other.weighted_score(member).is_none())
    };
    first.members().filter(is_kept).collect()
}
