//! Runs a query, and tells what there is to know of the documents that it has found.

use roaring::RoaringBitmap;

use super::matching::Matcher;
use super::plan::{Distances, Plan, Planner, Step};
use super::request::Request;
use super::scoring::{Scoring, Share};
use super::syntax::Query;
use crate::config::search::Scorer;
use crate::keyspace::Keyspace;
use crate::resp::Error;
use crate::types::search::budget::{Budget, Exhausted};
use crate::types::search::errors::Code;
use crate::types::search::index::{DocId, SearchIndex};

/// A short pattern can stand for a long term, and a query can repeat it. So the terms that one document has matched are
/// bounded before they are copied or compared.
const MAX_MATCHED_BYTES: usize = 64 << 20;

pub struct Answer<'a> {
    pub docs: RoaringBitmap,
    pub distances: Vec<Distances>,
    /// Why it may lack documents. Only a request that accepts a part of the answer gets one.
    pub warning: Option<&'static str>,
    plan: Plan<'a>,
    matcher: Matcher<'a>,
}

impl<'a> Answer<'a> {
    pub fn find(
        query: &Query,
        index: &'a SearchIndex,
        request: &Request,
        budget: &'a Budget,
    ) -> Result<Self, Error> {
        let (matcher, mut planner) =
            (Matcher { index, budget }, Planner::new(index, request, budget));
        let mut plan = planner.plan(&query.root)?;
        let mut docs = matcher.docs(&plan, &index.documents().live())?;
        if let Some((count, vector)) = &query.nearest {
            docs = planner.nearest(*count, vector, &docs)?;
            if let Step::All = plan.step {
                plan.weight = 0.0;
            }
        }
        let warning = planner.is_cut_short.then_some("Max prefix expansions limit was reached");
        Ok(Self { docs, distances: planner.distances, warning, plan, matcher })
    }

    /// In the order of `docs`, which must be among the answer's.
    pub fn scores(
        &self,
        docs: &RoaringBitmap,
        request: &Request,
        db: &Keyspace,
    ) -> Result<Vec<f64>, Exhausted> {
        if request.scorer != Scorer::Hamming {
            return Scoring::new(self.matcher, request.scorer).scores(
                &self.plan,
                docs,
                request.tanh_factor,
            );
        }
        let score = |doc| {
            self.matcher.budget.spend(64 + request.payload.len())?;
            let index = self.matcher.index;
            let payload =
                index.source(doc, db).and_then(|source| source.payload(index.definition()));
            let Some(payload) =
                payload.filter(|it| !it.is_empty() && it.len() == request.payload.len())
            else {
                return Ok(0.0);
            };
            let bits =
                payload.iter().zip(request.payload).map(|(own, other)| (own ^ other).count_ones());
            Ok(1.0 / (1.0 + bits.map(f64::from).sum::<f64>()))
        };
        docs.iter().map(score).collect()
    }

    /// What each term and condition has added to a document's score.
    pub fn shares(&self, doc: DocId, scorer: Scorer) -> Result<Vec<Share<'a>>, Error> {
        let mut shares = Vec::new();
        Scoring::new(self.matcher, scorer)
            .shares(&self.plan, &[doc].into(), 1.0, &mut |it| shares.push(it))?;
        let bytes: usize = shares.iter().filter_map(|share| share.term).map(<[u8]>::len).sum();
        if bytes > MAX_MATCHED_BYTES {
            return Err(Code::Limit.says(format_args!(
                "The terms that one document matches are limited to {MAX_MATCHED_BYTES} bytes"
            )));
        }
        self.matcher.budget.spend(bytes / 16)?;
        Ok(shares)
    }

    /// The terms and tags of the query that a document has. A stem has its mark.
    pub fn matched_terms(&self, doc: DocId) -> Result<Vec<&'a [u8]>, Error> {
        Ok(self.shares(doc, Scorer::Bm25Std)?.into_iter().filter_map(|share| share.term).collect())
    }
}
