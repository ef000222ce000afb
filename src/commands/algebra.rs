//! Union, intersection and difference, of sets and sorted sets alike. A set's members score 1.
//!
//! Results borrow their members from the inputs, so nothing is copied until one is stored.

use either::Either;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use super::prelude::*;
use crate::base::hash::hash;
use crate::base::vector::integers;
use crate::collections::intset::IntSet;
use crate::collections::packed::Item;
use crate::value::{Scored, Set, SortedSet};

/// A small collection is searched item by item. Beyond this many comparisons, indexing it first is cheaper.
const MAX_COMPARISONS: usize = 1500;
/// Integers are merged, unless a set is so many times larger than the first that a search for each is cheaper.
const MAX_MERGE_RATIO: usize = 32;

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

    fn ints(&self) -> Option<&'a IntSet> {
        if let Source::Set(set) = self.source { set.ints() } else { None }
    }

    fn is_packed(&self) -> bool {
        match self.source {
            Source::Missing => false,
            Source::Set(set) => set.encoding() == "listpack",
            Source::Sorted(set) => set.encoding() == "listpack",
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

/// Members with scores, which are found by name and stay in the order in which they came.
struct Index<'a> {
    members: Vec<Scored<'a>>,
    /// The place and the hash of each.
    places: HashTable<(usize, u64)>,
}

impl<'a> Index<'a> {
    fn of(
        inputs: impl Iterator<Item = Input<'a>> + Clone,
        merge: impl Fn(f64, f64) -> f64,
    ) -> Self {
        let len = inputs.clone().map(|input| input.len()).max().unwrap_or(0);
        let room = inputs.clone().map(|input| input.len()).sum::<usize>().min(2 * len);
        let (mut members, mut places) =
            (Vec::<Scored>::with_capacity(room), HashTable::with_capacity(room));
        for input in inputs {
            input.members().for_each(|(member, score)| {
                let (member, hash) = Self::identify(member);
                let is_it = |&(place, _): &(usize, u64)| members[place].0 == member;
                match places.entry(hash, is_it, |&(_, hash)| hash) {
                    Entry::Occupied(entry) => {
                        let total = &mut members[entry.get().0].1;
                        *total = merge(*total, score);
                    }
                    Entry::Vacant(entry) => {
                        entry.insert((members.len(), hash));
                        members.push((member, score));
                    }
                }
            });
        }
        Self { members, places }
    }

    fn score(&self, member: Item) -> Option<f64> {
        let (member, hash) =
            Some(member).filter(|_| !self.members.is_empty()).map(Self::identify)?;
        let &(place, _) = self.places.find(hash, |&(place, _)| self.members[place].0 == member)?;
        Some(self.members[place].1)
    }

    fn identify(member: Item) -> (Item, u64) {
        match member.compact() {
            Item::Int(value) => (Item::Int(value), hash(&value.to_le_bytes())),
            Item::Bytes(bytes) => (member, hash(bytes)),
        }
    }
}

/// An input that is about to be asked for many members.
struct Asked<'a>(Input<'a>, Option<Index<'a>>);

impl<'a> Asked<'a> {
    fn new(input: Input<'a>, questions: usize) -> Self {
        // An index has 0 for the product of 0 and an infinity, where an intersection wants NaN.
        let is_slow = input.is_packed()
            && input.weight.is_normal()
            && questions * input.len() > MAX_COMPARISONS;
        Self(input, is_slow.then(|| Index::of(std::iter::once(input), f64::max)))
    }

    fn weighted_score(&self, member: Item) -> Option<f64> {
        match &self.1 {
            Some(index) => index.score(member),
            None => self.0.weighted_score(member),
        }
    }
}

impl Operation {
    /// The result in order, if all inputs are sets of integers and of like sizes.
    pub fn apply_to_ints(self, inputs: &[Input]) -> Option<Vec<i64>> {
        let (first, others) = (inputs[0].ints()?, inputs[1..].iter().map(Input::ints));
        let is_like = |other: &IntSet| other.len() <= MAX_MERGE_RATIO * first.len();
        others.clone().all(|other| other.is_some_and(is_like)).then_some(())?;
        let (mut values, others) = (first.to_vec(), others.flatten().map(IntSet::to_vec));
        match self {
            // Merging many one by one would be quadratic, and gathering them all would take as much memory again.
            Self::Union if inputs.len() > 4 => {
                let (mut others, mut distinct_len) = (others.peekable(), values.len());
                while let Some(other) = others.next() {
                    values.extend(other);
                    if values.len() > 2 * distinct_len || others.peek().is_none() {
                        values.sort_unstable();
                        values.dedup();
                        distinct_len = values.len();
                    }
                }
            }
            Self::Union => others.for_each(|other| values = integers::union(&values, &other)),
            _ => others.for_each(|other| {
                integers::retain_by_presence(&mut values, &other, self == Self::Intersection)
            }),
        }
        Some(values)
    }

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
    match Operation::Intersection.apply_to_ints(&inputs) {
        Some(values) => values.len().min(limit),
        None => intersection(&mut inputs, Aggregate::Sum).take(limit).count(),
    }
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
    let first = inputs[0];
    // Few members may be left for the later ones, so only the second is indexed.
    let questions = [first.len()].into_iter().chain(std::iter::repeat(0));
    let others: Vec<_> = inputs[1..]
        .iter()
        .zip(questions)
        .map(|(&input, questions)| Asked::new(input, questions))
        .collect();
    first.members().filter_map(move |(member, score)| {
        let add =
            |total, other: &Asked| Some(aggregate.apply(total, other.weighted_score(member)?));
        Some((member, others.iter().try_fold(score, add)?))
    })
}

fn union<'a>(inputs: &mut [Input<'a>], aggregate: Aggregate) -> Vec<Scored<'a>> {
    // Sums are rounded, so they are formed in the same order as in Redis.
    inputs.sort_by_key(Input::len);
    Index::of(inputs.iter().copied(), |total, score| aggregate.apply(total, score)).members
}

fn difference<'a>(first: Input<'a>, others: &[Input<'a>]) -> Vec<Scored<'a>> {
    // Asking each input about each member would be quadratic if many of them are small.
    let is_small = |other: &Input| others.len() > 2 && other.len() < first.len() / 2;
    let excluded = Index::of(others.iter().copied().filter(is_small), f64::max);
    let mut kept: Vec<_> =
        first.members().filter(|&(member, _)| excluded.score(member).is_none()).collect();
    for &other in others.iter().filter(|other| !is_small(other)) {
        let other = Asked::new(other, kept.len());
        kept.retain(|&(member, _)| other.weighted_score(member).is_none());
    }
    kept
}
