//! Scores the documents that a query has matched. Each term that a document has adds its share.

use std::collections::BTreeMap;

use roaring::RoaringBitmap;

use super::matching::Matcher;
use super::plan::{Plan, Step};
use super::proximity::Positions;
use crate::config::search::Scorer;
use crate::types::search::budget::Exhausted;
use crate::types::search::index::{DocId, Posting};
use crate::types::search::text::is_stem;

/// BM25's constants, at the precision at which Redis has them.
const K1: f32 = 1.2;
const B: f32 = 0.75;
const OLDER_B: f32 = 0.5;

/// What one term or condition adds to the score of one document.
pub struct Share<'a> {
    pub doc: DocId,
    pub score: f64,
    pub term: Option<&'a [u8]>,
}

#[derive(Clone, Copy)]
pub struct Scoring<'a> {
    matcher: Matcher<'a>,
    scorer: Scorer,
    doc_count: f64,
    mean_length: f64,
}

impl<'a> Scoring<'a> {
    pub fn new(matcher: Matcher<'a>, scorer: Scorer) -> Self {
        let doc_count = matcher.index.documents().len() as f64;
        Self {
            matcher,
            scorer,
            doc_count,
            mean_length: matcher.index.text().total_length() as f64 / doc_count,
        }
    }

    fn is_standard_bm25(self) -> bool {
        matches!(self.scorer, Scorer::Bm25Std | Scorer::Bm25StdNorm | Scorer::Bm25StdTanh)
    }

    /// In the order of `docs`, all of which match the plan.
    pub fn scores(
        self,
        plan: &Plan<'a>,
        docs: &RoaringBitmap,
        tanh_factor: f64,
    ) -> Result<Vec<f64>, Exhausted> {
        let (ids, mut place) = (Vec::from_iter(docs), 0);
        let mut scores = vec![0.0; ids.len()];
        if !matches!(self.scorer, Scorer::DocScore | Scorer::Hamming) {
            self.shares(plan, docs, 1.0, &mut |share| {
                place = seek(&ids, place, share.doc);
                scores[place] += share.score;
            })?;
        }
        self.finish(plan, &ids, &mut scores)?;
        match self.scorer {
            Scorer::Bm25StdTanh => {
                scores.iter_mut().for_each(|score| *score = (*score / tanh_factor).tanh())
            }
            Scorer::Bm25StdNorm => {
                let best = scores.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
                scores.iter_mut().for_each(|score| *score /= best);
            }
            _ => {}
        }
        Ok(scores)
    }

    /// Brings in what belongs to the whole document.
    fn finish(self, plan: &Plan, ids: &[DocId], scores: &mut [f64]) -> Result<(), Exhausted> {
        let Matcher { index, budget } = self.matcher;
        let parts = match &plan.step {
            Step::And(parts, _) | Step::Or(parts) if parts.len() > 1 => &parts[..],
            _ => &[],
        };
        let mut positions = Positions::new(index, parts, budget);
        let mut spread = |doc| match parts {
            [] => Ok(1.0),
            _ => positions.read(doc).and_then(|()| positions.spread(parts)),
        };
        budget.spend(ids.len())?;
        let is_common = index.definition().score_field.is_none();
        let common_score =
            ids.first().filter(|_| is_common).map(|&doc| index.documents().score(doc));
        for (&doc, score) in ids.iter().zip(scores) {
            let own = common_score.unwrap_or_else(|| index.documents().score(doc));
            let per = |count: u32| if count == 0 { 0.0 } else { own * *score / f64::from(count) };
            *score = match self.scorer {
                Scorer::Bm25Std | Scorer::Bm25StdNorm | Scorer::Bm25StdTanh => own * *score,
                Scorer::TfIdf => per(index.text().highest_frequency(doc).max(1)) / spread(doc)?,
                Scorer::TfIdfDocNorm => per(index.text().length(doc)) / spread(doc)?,
                Scorer::Bm25 => own * *score / spread(doc)?,
                Scorer::DocScore => own,
                Scorer::DisMax | Scorer::Hamming => *score,
            };
        }
        Ok(())
    }

    /// For `docs` that all match the plan.
    pub fn shares(
        self,
        plan: &Plan<'a>,
        docs: &RoaringBitmap,
        outer_weight: f64,
        add: &mut dyn FnMut(Share<'a>),
    ) -> Result<(), Exhausted> {
        let (weight, terms) = (outer_weight * plan.weight, self.matcher.index.text().terms());
        self.matcher.budget.spend(16 + plan.max_docs.min(docs.len() as usize * 8))?;
        match &plan.step {
            Step::Term(id, fields) => {
                let (term, postings) = (terms.word(*id), terms.item(*id));
                let idf = self.idf(postings.doc_count());
                postings.for_each_in(docs, |own| {
                    if own.iter().any(|posting| fields.has(posting.field)) {
                        let score = weight
                            * self.share(own[0].doc, self.frequency(own, is_stem(term)), idf);
                        add(Share { doc: own[0].doc, score, term: Some(term) });
                    }
                });
            }
            Step::Tag(tag, tagged) => {
                let idf = self.idf(tagged.len());
                for doc in tagged.among(docs) {
                    add(Share { doc, score: weight * self.share(doc, 1.0, idf), term: Some(tag) });
                }
            }
            Step::And(parts, _) => {
                parts.iter().try_for_each(|part| self.shares(part, docs, weight, add))?
            }
            Step::Or(parts) if self.scorer == Scorer::DisMax => {
                self.best_shares(parts, docs, weight, add)?
            }
            Step::Or(parts) => {
                parts.iter().try_for_each(|part| self.shares_of_some(part, docs, weight, add))?
            }
            Step::Optional(part) => self.shares_of_some(part, docs, weight, add)?,
            step if self.counts_once(step) => {
                docs.iter().for_each(|doc| {
                    add(Share { doc, score: weight * self.share(doc, 1.0, 1.0), term: None })
                });
            }
            _ => {}
        }
        Ok(())
    }

    /// Whether a step that is no term counts like one that stands once in each document.
    fn counts_once(self, step: &Step) -> bool {
        match step {
            Step::All => true,
            Step::Range(..) | Step::Near(..) | Step::Missing(_) => !self.is_standard_bm25(),
            _ => false,
        }
    }

    /// For `docs` of which only some may match.
    fn shares_of_some(
        self,
        plan: &Plan<'a>,
        docs: &RoaringBitmap,
        weight: f64,
        add: &mut dyn FnMut(Share<'a>),
    ) -> Result<(), Exhausted> {
        match &plan.step {
            Step::And(..) => self.shares(plan, &self.matcher.docs(plan, docs)?, weight, add),
            step if self.counts_once(step) => {
                self.shares(plan, &self.matcher.docs(plan, docs)?, weight, add)
            }
            _ => self.shares(plan, docs, weight, add),
        }
    }

    /// Only the best part of a union counts.
    fn best_shares(
        self,
        parts: &[Plan<'a>],
        docs: &RoaringBitmap,
        weight: f64,
        add: &mut dyn FnMut(Share<'a>),
    ) -> Result<(), Exhausted> {
        let mut best = BTreeMap::new();
        for part in parts {
            let mut sums = BTreeMap::new();
            self.shares_of_some(part, docs, weight, &mut |share| {
                *sums.entry(share.doc).or_insert(0.0) += share.score
            })?;
            for (doc, sum) in sums {
                best.entry(doc).and_modify(|best: &mut f64| *best = best.max(sum)).or_insert(sum);
            }
        }
        best.into_iter().for_each(|(doc, score)| add(Share { doc, score, term: None }));
        Ok(())
    }

    /// In all fields of the document, by their weights.
    fn frequency(self, own: &[Posting], is_stem: bool) -> f64 {
        let weighted = |posting: &Posting| {
            let weight = self.matcher.index.definition().field(posting.field).term_weight(is_stem);
            f64::from(posting.count) * f64::from(weight)
        };
        own.iter().map(weighted).sum()
    }

    /// The inverse document frequency of a term that so many documents have.
    fn idf(self, count: usize) -> f64 {
        let count = count as f64;
        match self.is_standard_bm25() {
            true => (1.0 + (self.doc_count - count + 0.5) / (count + 0.5)).ln(),
            false => (1.0 + (self.doc_count + 1.0) / count).log2().floor(),
        }
    }

    #[inline]
    fn share(self, doc: DocId, frequency: f64, idf: f64) -> f64 {
        let saturation =
            |b: f32, length: f64| f64::from(K1) * (f64::from(1.0 - b) + f64::from(b) * length);
        match self.scorer {
            Scorer::TfIdf | Scorer::TfIdfDocNorm => frequency * idf,
            Scorer::Bm25 => idf * frequency / (frequency + saturation(OLDER_B, self.mean_length)),
            Scorer::DisMax | Scorer::DocScore | Scorer::Hamming => frequency,
            Scorer::Bm25Std | Scorer::Bm25StdNorm | Scorer::Bm25StdTanh => {
                let length = f64::from(self.matcher.index.text().length(doc));
                let relative_length =
                    if self.mean_length > 0.0 { length / self.mean_length } else { 1.0 };
                idf * frequency * f64::from(K1 + 1.0) / (frequency + saturation(B, relative_length))
            }
        }
    }
}

/// The place of a document among sorted `ids`. It is mostly at or soon after the `last` one.
#[inline]
fn seek(ids: &[DocId], last: usize, doc: DocId) -> usize {
    let (mut start, mut reach) = (if ids[last] <= doc { last } else { 0 }, 1);
    while ids.get(start + reach).is_some_and(|&id| id <= doc) {
        (start, reach) = (start + reach, 2 * reach);
    }
    start + ids[start..ids.len().min(start + reach)].partition_point(|&id| id < doc)
}
