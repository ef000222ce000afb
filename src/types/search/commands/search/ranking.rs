//! Picks the page of results that was asked for.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::ops::Range;

use roaring::RoaringBitmap;

use super::options::Shown;
use super::results::{Hit, Results, SortBy, SortKey};
use crate::config::search::Scorer;
use crate::resp::Error;
use crate::types::search::index::{DocId, Values};
use crate::types::search::schema::{FieldFlags, FieldKind};

impl<'a> Results<'a> {
    pub fn rank(&self) -> Result<Vec<Hit<'a>>, Error> {
        let (page, request, docs) =
            (self.search.page.clone(), &self.search.request, &self.answer.docs);
        if page.is_empty() {
            return Ok(Vec::new());
        }
        let age = |first: &Hit, second: &Hit| {
            self.index
                .documents()
                .version(first.doc)
                .cmp(&self.index.documents().version(second.doc))
        };
        let Some((sort_by, is_descending)) = self.sort_by else {
            let scores = self.answer.scores(docs, request, self.db)?;
            let hits =
                docs.iter().zip(scores).map(|(doc, score)| Ok(Hit { doc, score, sort_key: None }));
            return self.first_of(hits, page, |first, second| {
                second.score.total_cmp(&first.score).then_with(|| age(first, second))
            });
        };
        let hits = docs
            .iter()
            .map(|doc| Ok(Hit { doc, score: 0.0, sort_key: self.sort_key(sort_by, doc)? }));
        // Those without the field come last in either direction.
        let mut hits = self.first_of(hits, page, |first, second| {
            let order = first.sort_key.cmp(&second.sort_key).then_with(|| age(first, second));
            let order = if is_descending { order.reverse() } else { order };
            first.sort_key.is_none().cmp(&second.sort_key.is_none()).then(order)
        })?;
        if self.search.shown.contains(Shown::WITHSCORES) {
            let own = || Cow::Owned(hits.iter().map(|hit| hit.doc).collect::<RoaringBitmap>());
            let scored =
                if request.scorer == Scorer::Bm25StdNorm { Cow::Borrowed(docs) } else { own() };
            let scores = self.answer.scores(&scored, request, self.db)?;
            hits.iter_mut().for_each(|hit| hit.score = scores[scored.rank(hit.doc) as usize - 1]);
        }
        Ok(hits)
    }

    /// It keeps at most twice as many as the page needs, and passes over those that cannot reach it.
    fn first_of(
        &self,
        hits: impl Iterator<Item = Result<Hit<'a>, Error>>,
        page: Range<usize>,
        order: impl Fn(&Hit, &Hit) -> Ordering,
    ) -> Result<Vec<Hit<'a>>, Error> {
        let (mut kept, mut is_pruned, last) = (Vec::new(), false, page.end - 1);
        for hit in hits {
            let hit = self.budget.spend(8).map(|()| hit)??;
            if !is_pruned || order(&hit, &kept[last]).is_lt() {
                kept.push(hit);
            }
            if kept.len() == 2 * page.end {
                kept.select_nth_unstable_by(last, &order);
                kept.truncate(page.end);
                is_pruned = true;
            }
        }
        kept.sort_unstable_by(&order);
        Ok(kept.into_iter().take(page.end).skip(page.start).collect())
    }

    fn sort_key(&self, sort_by: SortBy<'a>, doc: DocId) -> Result<Option<SortKey<'a>>, Error> {
        let id = match sort_by {
            SortBy::Distance(distances) => {
                return Ok(distances.by_doc.get(&doc).copied().map(SortKey::Number));
            }
            SortBy::Field(id) => id,
        };
        let (field, own) = (self.index.definition().field(id), self.index.field(id));
        Ok(match (field.kind, &own.values) {
            (FieldKind::Numeric, Values::Numbers(numbers)) => {
                numbers.of(doc).first().copied().map(SortKey::Number)
            }
            _ if field.has(FieldFlags::SORTABLE) => {
                own.sort_key(doc).map(|key| SortKey::Text(key.into()))
            }
            _ => {
                let Some(source) = self.index.source(doc, self.db) else { return Ok(None) };
                let text = source.get(&field.path).and_then(|found| found.first_text());
                source.check_with_timeout(self.budget).map(|()| text.map(SortKey::Text))?
            }
        })
    }
}
