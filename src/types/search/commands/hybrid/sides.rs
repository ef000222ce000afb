//! Runs the two queries of `FT.HYBRID`.

use super::options::{Hybrid, Reach};
use crate::collections::vectors::Metric;
use crate::resp::Error;
use crate::types::search::aggregate::Documents;
use crate::types::search::budget::Budget;
use crate::types::search::errors::{Code, shown};
use crate::types::search::index::DocId;
use crate::types::search::profile::Profile;
use crate::types::search::query::{Answer, Kind, Purpose, Query, VectorQuery};
use crate::types::search::schema::{Definition, FieldKind};

/// Documents with their scores, the best first.
pub type Ranking = Vec<(DocId, f64)>;

impl Hybrid<'_> {
    pub(super) fn rank_by_text(
        &self,
        documents: Documents,
        budget: &Budget,
        profile: &mut Profile,
    ) -> Result<Ranking, Error> {
        let query = self.plain_query(self.text, "SEARCH", documents.index.definition(), budget)?;
        let answer = self.find(&query, documents, budget, profile)?;
        let scores = answer.scores(&answer.docs, &self.request, documents.db)?;
        profile.note("Scorer", scores.len());
        let ranking = self.best(answer.docs.iter().zip(scores).collect(), documents, budget)?;
        profile.note("Sorter", ranking.len());
        Ok(ranking)
    }

    pub(super) fn rank_by_vector(
        &self,
        documents: Documents,
        budget: &Budget,
        profile: &mut Profile,
    ) -> Result<Ranking, Error> {
        let definition = documents.index.definition();
        let mut query = self.plain_query(self.vector.filter, "VSIM FILTER", definition, budget)?;
        let (vector, metric) = self.vector_query(definition)?;
        match self.vector.reach {
            Reach::Nearest(count) => query.nearest = Some((count.min(self.window), vector)),
            Reach::Radius(radius) => query.require(Kind::VectorRange(radius, vector.into()).into()),
        }
        let answer = self.find(&query, documents, budget, profile)?;
        let closeness = |doc| Some((doc, -answer.distances.last()?.by_doc.get(&doc)?));
        let ranking =
            self.best(answer.docs.iter().filter_map(closeness).collect(), documents, budget)?;
        Ok(ranking
            .into_iter()
            .map(|(doc, closeness)| (doc, similarity(metric, -closeness)))
            .collect())
    }

    fn plain_query(
        &self,
        text: &[u8],
        part: &str,
        definition: &Definition,
        budget: &Budget,
    ) -> Result<Query, Error> {
        let query = Query::parse(text, definition, &self.request, budget)?;
        if query.nearest.is_some() {
            let text = format_args!("Vector expressions are not allowed in FT.HYBRID {part}");
            return Err(Code::VectorNotAllowed.says(text));
        }
        Ok(query)
    }

    fn vector_query(&self, definition: &Definition) -> Result<(VectorQuery, Metric), Error> {
        let no_vector = || {
            Code::Syntax
                .says(format_args!("Expected a VECTOR field `{}`", shown(self.vector.field)))
        };
        let (id, field) = definition.field_named(self.vector.field).ok_or_else(no_vector)?;
        let FieldKind::Vector(settings) = field.kind else { return Err(no_vector()) };
        let blob = self.request.parameter(self.vector.parameter)?;
        let mut query = VectorQuery::new(definition, id, blob).ok_or_else(no_vector)??;
        query.distance_name = Some(Vec::new());
        if let Some((name, value)) = self.vector.attribute {
            let purpose = if let Reach::Radius(_) = self.vector.reach {
                Purpose::Range
            } else {
                Purpose::Nearest
            };
            query.set(definition, purpose, name.as_bytes(), value)?;
        }
        Ok((query, settings.metric))
    }

    fn find<'a>(
        &self,
        query: &Query,
        documents: Documents<'a>,
        budget: &'a Budget,
        profile: &mut Profile,
    ) -> Result<Answer<'a>, Error> {
        profile.note_parsed(query);
        let answer = Answer::find(query, documents.index, &self.request, budget)?;
        profile.note("Index", answer.docs.len() as usize);
        profile.warning = answer.warning;
        Ok(answer)
    }

    /// As many as the window holds. Of two that tie, the one that was written earlier is better.
    fn best(
        &self,
        mut all: Ranking,
        documents: Documents,
        budget: &Budget,
    ) -> Result<Ranking, Error> {
        /// The cost of sorting, in the budget's steps for each document.
        const SORT_COST: usize = 32;
        let version = |doc| documents.index.documents().version(doc);
        let order = |a: &(DocId, f64), b: &(DocId, f64)| {
            b.1.total_cmp(&a.1).then_with(|| version(a.0).cmp(&version(b.0)))
        };
        budget.spend(all.len() + SORT_COST * all.len().min(self.window))?;
        if all.len() > self.window {
            all.select_nth_unstable_by(self.window, order);
            all.truncate(self.window);
        }
        all.sort_unstable_by(order);
        Ok(all)
    }
}

/// It is 1 at no distance, and falls from there.
fn similarity(metric: Metric, distance: f64) -> f64 {
    match metric {
        Metric::L2 => 1.0 / (1.0 + distance),
        Metric::Cosine | Metric::InnerProduct => 1.0 - distance / 2.0,
    }
}
