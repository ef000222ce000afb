//! Ties a query to an index: terms and tags are looked up, and patterns expanded.

use std::collections::HashMap;

use roaring::RoaringBitmap;

use super::request::Request;
use super::syntax::{Circle, Kind, Node, Proximity, Range, Tag, Term, TextFields, VectorQuery};
use crate::collections::vectors::VectorIndex;
use crate::resp::Error;
use crate::types::search::budget::{Budget, Exhausted};
use crate::types::search::errors::{Code, repeated_property, shown};
use crate::types::search::index::{
    DocId, DocSet, Numbers, SearchIndex, TermId, Values, Vocabulary,
};
use crate::types::search::schema::{FieldFlags, FieldId};
use crate::types::search::text::Pattern;

/// What all patterns of one query may expand to.
const MAX_EXPANSIONS: usize = 1 << 20;
/// How many conditions on shapes and vector ranges a query may have. Each holds a set of documents.
const MAX_LISTS: usize = 64;

pub struct Plan<'a> {
    pub step: Step<'a>,
    pub weight: f64,
    /// No more documents than this match.
    pub max_docs: usize,
}

pub enum Step<'a> {
    All,
    Term(TermId, TextFields),
    Tag(&'a [u8], &'a DocSet),
    Range(&'a Numbers, Range),
    Near(&'a Numbers, Circle),
    /// With the documents that have the field.
    Missing(&'a RoaringBitmap),
    Listed(RoaringBitmap),
    And(Vec<Plan<'a>>, Proximity),
    Or(Vec<Plan<'a>>),
    Not(Box<Plan<'a>>),
    Optional(Box<Plan<'a>>),
}

/// How far documents lie from a query's vector, under the name that the query gives to that.
pub struct Distances {
    pub name: Vec<u8>,
    pub by_doc: HashMap<DocId, f64>,
}

/// The set of some ids, which may come in any order and repeat.
pub fn bitmap_of(mut docs: Vec<DocId>) -> RoaringBitmap {
    let len_bytes = docs.iter().max().map_or(0, |&last| last as usize / 8 + 1);
    if docs.len() * 16 < len_bytes {
        docs.sort_unstable();
        return docs.into_iter().collect();
    }
    let mut bits = vec![0_u8; len_bytes];
    docs.iter().for_each(|&doc| bits[doc as usize / 8] |= 1 << (doc % 8));
    RoaringBitmap::from_lsb0_bytes(0, &bits)
}

pub(super) struct Planner<'a, 'q> {
    index: &'a SearchIndex,
    request: &'q Request<'q>,
    budget: &'q Budget,
    expansions: usize,
    lists: usize,
    pub distances: Vec<Distances>,
    /// Whether a pattern has more terms than it was expanded to.
    pub is_cut_short: bool,
}

impl<'a, 'q> Planner<'a, 'q> {
    pub fn new(index: &'a SearchIndex, request: &'q Request, budget: &'q Budget) -> Self {
        Self {
            index,
            request,
            budget,
            expansions: 0,
            lists: 0,
            distances: Vec::new(),
            is_cut_short: false,
        }
    }

    pub fn plan(&mut self, node: &Node) -> Result<Plan<'a>, Error> {
        let mut step = self.step(&node.kind)?;
        // As in Redis, the weight of a word is not that of its stems and synonyms.
        if let (Kind::Word(word, _), Step::Or(forms)) = (&node.kind, &mut step) {
            let own = self.index.text().terms().find(&word.text);
            let is_own =
                |form: &&mut Plan| matches!(form.step, Step::Term(id, _) if Some(id) == own);
            forms.iter_mut().filter(is_own).for_each(|form| form.weight = node.weight);
            return Ok(self.weigh(step));
        }
        Ok(Plan { weight: node.weight, ..self.weigh(step) })
    }

    fn weigh(&self, step: Step<'a>) -> Plan<'a> {
        let all = self.index.documents().len();
        let max_docs = match &step {
            Step::Term(term, _) => self.index.text().terms().item(*term).doc_count(),
            Step::Tag(_, docs) => docs.len(),
            Step::Listed(docs) => docs.len() as usize,
            Step::And(parts, _) => parts.iter().map(|part| part.max_docs).min().unwrap_or(0),
            Step::Or(parts) => parts.iter().map(|part| part.max_docs).sum(),
            _ => all,
        };
        Plan { step, weight: 1.0, max_docs: max_docs.min(all) }
    }

    fn any_of(&self, steps: impl IntoIterator<Item = Step<'a>>) -> Step<'a> {
        Step::Or(steps.into_iter().map(|step| self.weigh(step)).collect())
    }

    fn values(&self, field: FieldId) -> Option<&'a Values> {
        let is_indexed = !self.index.definition().field(field).has(FieldFlags::NOINDEX);
        is_indexed.then(|| &self.index.field(field).values)
    }

    fn step(&mut self, kind: &Kind) -> Result<Step<'a>, Error> {
        self.budget.spend(16)?;
        let (index, terms) = (self.index, self.index.text().terms());
        let mut all =
            |nodes: &[Node]| nodes.iter().map(|node| self.plan(node)).collect::<Result<_, _>>();
        Ok(match kind {
            Kind::All => Step::All,
            Kind::And(parts, proximity) => Step::And(all(parts)?, *proximity),
            Kind::Or(parts) => Step::Or(all(parts)?),
            Kind::Not(part) => Step::Not(Box::new(self.plan(part)?)),
            Kind::Optional(part) => Step::Optional(Box::new(self.plan(part)?)),
            Kind::Word(word, others) => {
                let step =
                    |term: &Term| Some(Step::Term(terms.find(&term.text)?, term.fields.clone()));
                self.any_of([word].into_iter().chain(others).filter_map(step))
            }
            Kind::Pattern(pattern, fields) => {
                let found = self.expand(terms, pattern)?;
                self.any_of(found.into_iter().map(|term| Step::Term(term, fields.clone())))
            }
            Kind::Missing(field) => Step::Missing(&index.field(*field).present),
            Kind::Keys(keys) => {
                Step::Listed(keys.iter().filter_map(|key| index.documents().find(key)).collect())
            }
            Kind::VectorRange(radius, query) => Step::Listed(self.within(*radius, query)?),
            Kind::Nothing => Step::Or(Vec::new()),
            Kind::Tags(field, _)
            | Kind::Range(field, _)
            | Kind::Near(field, _)
            | Kind::Shape(field, ..) => self.step_on_field(kind, *field)?,
        })
    }

    fn step_on_field(&mut self, kind: &Kind, field: FieldId) -> Result<Step<'a>, Error> {
        Ok(match (kind, self.values(field)) {
            (Kind::Tags(_, wanted), Some(Values::Tags(tags))) => {
                self.tags(tags.vocabulary(), wanted)?
            }
            (Kind::Range(_, range), Some(Values::Numbers(numbers))) => Step::Range(numbers, *range),
            (Kind::Near(_, circle), Some(Values::Numbers(numbers))) => Step::Near(numbers, *circle),
            (Kind::Shape(_, relation, shape), Some(Values::Shapes(shapes))) => {
                self.count_list()?;
                Step::Listed(
                    shapes
                        .find(*relation, shape, &mut || self.budget.is_spent())
                        .ok_or(Exhausted::Time)?,
                )
            }
            _ => Step::Or(Vec::new()),
        })
    }

    fn tags(&mut self, tags: &'a Vocabulary<DocSet>, wanted: &[Tag]) -> Result<Step<'a>, Error> {
        let mut found = Vec::new();
        for tag in wanted {
            match tag {
                Tag::Exact(tag) => found.extend(tags.find(tag)),
                Tag::Pattern(pattern) => found.extend(self.expand(tags, pattern)?),
            }
        }
        Ok(self.any_of(found.into_iter().map(|id| Step::Tag(tags.word(id), tags.item(id)))))
    }

    fn expand<T: Default>(
        &mut self,
        words: &Vocabulary<T>,
        pattern: &Pattern,
    ) -> Result<Vec<u32>, Error> {
        let is_affix =
            matches!(pattern, Pattern::Prefix(_) | Pattern::Suffix(_) | Pattern::Infix(_));
        if is_affix && pattern.text().len() < self.request.min_prefix {
            return Ok(Vec::new());
        }
        let (mut found, limit) =
            (Vec::new(), self.request.max_expansions.min(MAX_EXPANSIONS - self.expansions));
        for (word, id) in words.starting_with(pattern.fixed_start()) {
            self.budget.spend(pattern.cost(word))?;
            match pattern.matches(word) {
                false => {}
                true if found.len() < limit => found.push(id),
                true if self.request.accepts_partial => {
                    self.is_cut_short = true;
                    break;
                }
                true => {
                    return Err(Code::Limit.says(format_args!(
                        "`{}` stands for more than {limit} terms. See search-max-prefix-expansions",
                        shown(pattern.text())
                    )));
                }
            }
        }
        self.expansions += found.len();
        Ok(found)
    }

    fn count_list(&mut self) -> Result<(), Error> {
        self.lists += 1;
        (self.lists <= MAX_LISTS).then_some(()).ok_or_else(|| {
            Code::Limit.says(format_args!(
                "A query is limited to {MAX_LISTS} shapes and ranges of vectors"
            ))
        })
    }

    /// Keeps the distances that `search` finds, and returns their documents.
    fn search_vectors(
        &mut self,
        query: &VectorQuery,
        search: impl FnOnce(&VectorIndex, &mut dyn FnMut() -> bool) -> Option<Vec<(DocId, f64)>>,
    ) -> Result<RoaringBitmap, Error> {
        let Some(Values::Vectors(vectors)) = self.values(query.field) else {
            return Ok(RoaringBitmap::new());
        };
        let found = search(vectors, &mut || self.budget.is_spent()).ok_or(Exhausted::Time)?;
        let docs = bitmap_of(found.iter().map(|&(doc, _)| doc).collect());
        if let Some(name) = query.distance_name.clone() {
            if self.distances.iter().any(|known| known.name == name) {
                return Err(repeated_property(Code::IndexExists, &name));
            }
            self.distances.push(Distances { name, by_doc: found.into_iter().collect() });
        }
        Ok(docs)
    }

    fn within(&mut self, radius: f64, query: &VectorQuery) -> Result<RoaringBitmap, Error> {
        self.count_list()?;
        self.search_vectors(query, |vectors, is_late| {
            vectors.within(&query.blob, radius, query.epsilon, None, is_late)
        })
    }

    pub fn nearest(
        &mut self,
        count: usize,
        query: &VectorQuery,
        among: &RoaringBitmap,
    ) -> Result<RoaringBitmap, Error> {
        let filter = Some(among).filter(|among| among.len() < self.index.documents().len() as u64);
        let count = count.min(among.len() as usize);
        self.search_vectors(query, |vectors, is_late| {
            vectors.nearest(&query.blob, count, query.ef, filter, is_late)
        })
    }
}
