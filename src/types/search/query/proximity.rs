//! Where the parts of a query stand in a document, and whether they are near enough to one another.

use std::cell::Cell;

use smallvec::SmallVec;

use super::plan::{Plan, Step};
use super::syntax::Proximity;
use crate::types::search::budget::{Budget, Exhausted};
use crate::types::search::index::{DocId, Occurrence, SearchIndex, TermId};

/// Each part of a query lists its own positions in a document, so their number grows with the query times the text.
const MAX_LISTED_POSITIONS: usize = 1 << 25;

/// In order.
type List = SmallVec<[u32; 8]>;

/// The occurrences of some terms in one document at a time.
pub struct Positions<'a> {
    index: &'a SearchIndex,
    budget: &'a Budget,
    /// In order.
    terms: Vec<TermId>,
    /// In the order of their terms, and then of their positions.
    occurrences: Vec<Occurrence>,
    /// The positions in the lists that wait for those of further parts.
    held: Cell<usize>,
}

fn collect_terms(plan: &Plan, terms: &mut Vec<TermId>) {
    match &plan.step {
        Step::Term(term, _) => terms.push(*term),
        Step::And(parts, _) | Step::Or(parts) => {
            parts.iter().for_each(|it| collect_terms(it, terms))
        }
        Step::Optional(part) => collect_terms(part, terms),
        _ => {}
    }
}

fn merged(lists: impl IntoIterator<Item = List>) -> List {
    let mut all: List = lists.into_iter().flatten().collect();
    all.sort_unstable();
    all.dedup();
    all
}

impl<'a> Positions<'a> {
    pub fn new(index: &'a SearchIndex, parts: &[Plan], budget: &'a Budget) -> Self {
        let mut terms = Vec::new();
        parts.iter().for_each(|part| collect_terms(part, &mut terms));
        terms.sort_unstable();
        Self { index, budget, terms, occurrences: Vec::new(), held: Cell::new(0) }
    }

    pub fn read(&mut self, doc: DocId) -> Result<(), Exhausted> {
        let mut count = 0;
        let all = self.index.text().occurrences(doc).inspect(|_| count += 1);
        self.occurrences.clear();
        self.occurrences.extend(all.filter(|it| self.terms.binary_search(&it.term).is_ok()));
        self.occurrences.sort_unstable_by_key(|it| (it.term, it.position));
        self.budget.spend(16 + count)
    }

    /// `None` if the document lacks its words. A part that is not about words has no position.
    pub fn of(&self, plan: &Plan) -> Result<Option<List>, Exhausted> {
        let list = match &plan.step {
            Step::Term(term, fields) => {
                let later =
                    &self.occurrences[self.occurrences.partition_point(|it| it.term < *term)..];
                let own = later
                    .iter()
                    .take_while(|it| it.term == *term)
                    .filter(|it| fields.has(it.field));
                Some(own.map(|it| it.position).collect::<List>()).filter(|list| !list.is_empty())
            }
            Step::And(parts, proximity) => self.of_all(parts, *proximity)?,
            Step::Or(parts) => {
                Some(self.of_each(parts)?).filter(|lists| !lists.is_empty()).map(merged)
            }
            Step::Optional(part) => Some(self.of(part)?.unwrap_or_default()),
            _ => Some(List::new()),
        };
        self.budget.spend(4 + list.as_ref().map_or(0, List::len)).map(|()| list)
    }

    /// The positions of each of the parts that match.
    fn of_each(&self, parts: &[Plan]) -> Result<Vec<List>, Exhausted> {
        let (held_before, mut lists) = (self.held.get(), Vec::new());
        for part in parts {
            let Some(list) = self.of(part)? else { continue };
            self.held.set(self.held.get() + list.len());
            if self.held.get() > MAX_LISTED_POSITIONS {
                return Err(Exhausted::Memory);
            }
            lists.push(list);
        }
        self.held.set(held_before);
        Ok(lists)
    }

    pub fn of_all(&self, parts: &[Plan], proximity: Proximity) -> Result<Option<List>, Exhausted> {
        let mut lists = self.of_each(parts)?;
        let has_all = lists.len() == parts.len();
        lists.retain(|list| !list.is_empty());
        self.budget.spend(lists.len() * lists.iter().map(List::len).sum::<usize>())?;
        Ok((has_all && are_near(&lists, proximity)).then(|| merged(lists)))
    }

    /// How far apart neighbouring parts of the query stand at their nearest, which the older scorers divide by.
    pub fn spread(&self, parts: &[Plan]) -> Result<f64, Exhausted> {
        let mut lists = self.of_each(parts)?;
        let gaps = lists.len().saturating_sub(1).max(1);
        lists.retain(|list| !list.is_empty());
        let squares: f64 = lists
            .windows(2)
            .map(|pair| f64::from(least_distance(&pair[0], &pair[1])).powi(2))
            .sum();
        Ok(if squares > 0.0 { squares.sqrt().floor() } else { gaps as f64 })
    }
}

fn least_distance(first: &[u32], second: &[u32]) -> u32 {
    let nearest = |&position: &u32| {
        let place = second.partition_point(|&other| other < position);
        second[place.saturating_sub(1)..].iter().take(2).map(move |other| other.abs_diff(position))
    };
    first.iter().flat_map(nearest).min().unwrap_or(0)
}

/// Whether one position can be taken from each list so that they lie as asked. None is empty.
fn are_near(lists: &[List], Proximity { slop, is_in_order, is_phrase }: Proximity) -> bool {
    let [first, rest @ ..] = lists else { return true };
    let widest = slop.map_or(u64::MAX, |slop| u64::from(slop) + rest.len() as u64);
    let first_from = |list: &List, from: u64| {
        list.get(list.partition_point(|&position| u64::from(position) < from))
            .map(|&it| u64::from(it))
    };
    let ends_near = |start: u64, end: Option<u64>| end.is_some_and(|end| end - start <= widest);
    if is_in_order {
        // Outside a phrase, Redis lets one word of the text stand for two of the query.
        let end_from = |start| {
            rest.iter().try_fold(start, |at, list| first_from(list, at + u64::from(is_phrase)))
        };
        return first.iter().any(|&start| ends_near(start.into(), end_from(start.into())));
    }
    let end_from = |start| {
        lists.iter().try_fold(start, |end: u64, list| Some(end.max(first_from(list, start)?)))
    };
    lists.iter().flatten().any(|&start| ends_near(start.into(), end_from(start.into())))
}
