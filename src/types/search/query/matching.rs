//! Finds the documents that a plan matches.

use roaring::{MultiOps, RoaringBitmap};

use super::plan::{Plan, Step, bitmap_of};
use super::proximity::Positions;
use super::syntax::{Circle, Proximity};
use crate::types::search::budget::{Budget, Exhausted};
use crate::types::search::index::{DocId, Numbers, SearchIndex};
use crate::value::geo::{Area, Point, Shape};

/// A wide union is merged this many parts at a time, which bounds the memory that waits.
const PARTS_PER_MERGE: usize = 32;

#[derive(Clone, Copy)]
pub struct Matcher<'a> {
    pub index: &'a SearchIndex,
    pub budget: &'a Budget,
}

impl Matcher<'_> {
    /// Those of `among` that match.
    pub fn docs(self, plan: &Plan, among: &RoaringBitmap) -> Result<RoaringBitmap, Exhausted> {
        if among.is_empty() || plan.max_docs == 0 {
            return Ok(RoaringBitmap::new());
        }
        self.budget.spend(16 + plan.max_docs.min(among.len() as usize * 8))?;
        Ok(match &plan.step {
            Step::All | Step::Optional(_) => among.clone(),
            Step::Term(term, fields) => {
                let mut docs = Vec::new();
                self.index.text().terms().item(*term).for_each_in(among, |own| {
                    docs.extend(
                        own.iter().find(|posting| fields.has(posting.field)).map(|it| it.doc),
                    );
                });
                bitmap_of(docs)
            }
            Step::Tag(_, docs) => docs.among(among),
            Step::Range(numbers, range) => {
                let listed = numbers.between(range.min.value, range.max.value);
                self.by_numbers(numbers, listed, |number| range.contains(number), among)?
            }
            Step::Near(numbers, circle) => self.near(numbers, *circle, among)?,
            Step::Missing(present) => among - *present,
            Step::Listed(docs) => docs & among,
            Step::And(parts, proximity) => self.intersection(parts, *proximity, among)?,
            Step::Or(parts) => self.union(parts, among)?,
            Step::Not(part) => among - self.docs(part, among)?,
        })
    }

    fn union(self, parts: &[Plan], among: &RoaringBitmap) -> Result<RoaringBitmap, Exhausted> {
        let mut docs = RoaringBitmap::new();
        for parts in parts.chunks(PARTS_PER_MERGE) {
            docs |= parts.iter().map(|part| self.docs(part, among)).union()?;
        }
        Ok(docs)
    }

    fn intersection(
        self,
        parts: &[Plan],
        proximity: Proximity,
        among: &RoaringBitmap,
    ) -> Result<RoaringBitmap, Exhausted> {
        let mut rarest_first: Vec<_> = parts.iter().collect();
        rarest_first.sort_by_key(|part| part.max_docs);
        let mut docs = None;
        for part in rarest_first {
            docs = Some(self.docs(part, docs.as_ref().unwrap_or(among))?);
        }
        let docs = docs.unwrap_or_default();
        if proximity == Proximity::default() {
            return Ok(docs);
        }
        let (mut near, mut positions) =
            (Vec::new(), Positions::new(self.index, parts, self.budget));
        for doc in docs {
            positions.read(doc)?;
            near.extend(positions.of_all(parts, proximity)?.map(|_| doc));
        }
        Ok(bitmap_of(near))
    }

    /// Goes through the numbers that are `listed` as candidates, or else through the documents, whichever are fewer.
    fn by_numbers(
        self,
        numbers: &Numbers,
        listed: impl Iterator<Item = (f64, DocId)>,
        fits: impl Fn(f64) -> bool,
        among: &RoaringBitmap,
    ) -> Result<RoaringBitmap, Exhausted> {
        let (mut docs, most_listed) = (Vec::new(), among.len() as usize);
        for (count, (number, doc)) in listed.enumerate() {
            self.budget.spend(1)?;
            if count == most_listed {
                docs.clear();
                for doc in among {
                    self.budget.spend(1 + numbers.of(doc).len())?;
                    docs.extend(numbers.of(doc).iter().any(|&number| fits(number)).then_some(doc));
                }
                break;
            }
            docs.extend(fits(number).then_some(doc));
        }
        Ok(bitmap_of(docs) & among)
    }

    fn near(
        self,
        numbers: &Numbers,
        circle: Circle,
        among: &RoaringBitmap,
    ) -> Result<RoaringBitmap, Exhausted> {
        let area =
            Area { center: circle.center, shape: Shape::Circle { radius_m: circle.radius_m } };
        let listed = area
            .score_ranges()
            .into_iter()
            .flat_map(|range| numbers.between(range.start, range.end));
        self.by_numbers(
            numbers,
            listed,
            |score| area.distance_within_m(Point::from_score(score)).is_some(),
            among,
        )
    }
}
