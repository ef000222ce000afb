//! The reply of `FT.SEARCH`, in both protocols.

use std::borrow::Cow;
use std::cmp::Ordering;

use super::options::{Search, Shown};
use crate::base::number::FloatText;
use crate::keyspace::Keyspace;
use crate::resp::{Error, Reply};
use crate::types::common::reply_with_double;
use crate::types::search::budget::Budget;
use crate::types::search::commands::envelope;
use crate::types::search::errors::{Code, no_such_property, unknown_sort_key};
use crate::types::search::expression::Value;
use crate::types::search::index::{DocId, SearchIndex};
use crate::types::search::query::{Answer, Distances};
use crate::types::search::schema::FieldId;
use crate::types::search::source::Source;
use crate::types::search::text::shown_term;

/// What all results together may take beyond their [`justified_bytes`].
const BASE_REPLY_BYTES: usize = 128 << 20;
/// Smaller results are not counted, since their number is limited.
const SMALL_RESULT_BYTES: usize = 1024;
const RESULT_BYTES_PER_BYTE: usize = 8;

/// What a result may take in any case: some times the memory of its key.
pub(super) fn justified_bytes(source: Option<&Source>) -> usize {
    RESULT_BYTES_PER_BYTE * source.map_or(0, Source::memory_bytes)
}

pub(super) fn too_large() -> Error {
    Code::Limit.says("The reply is too large")
}

pub struct Results<'a> {
    pub search: &'a Search<'a>,
    pub index: &'a SearchIndex,
    pub answer: &'a Answer<'a>,
    pub db: &'a Keyspace,
    pub budget: &'a Budget,
    /// With whether the order is descending.
    pub sort_by: Option<(SortBy<'a>, bool)>,
}

#[derive(Clone, Copy)]
pub enum SortBy<'a> {
    Field(FieldId),
    Distance(&'a Distances),
}

pub struct Hit<'a> {
    pub doc: DocId,
    pub score: f64,
    pub sort_key: Option<SortKey<'a>>,
}

/// Those of one query are all of one kind.
#[derive(PartialEq)]
pub enum SortKey<'a> {
    Number(f64),
    Text(Cow<'a, [u8]>),
}

impl Eq for SortKey<'_> {}

impl Ord for SortKey<'_> {
    fn cmp(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Number(own), Self::Number(other)) => {
                Value::Number(*own).cmp(&Value::Number(*other))
            }
            (Self::Text(own), Self::Text(other)) => own.cmp(other),
            _ => Ordering::Equal,
        }
    }
}

impl PartialOrd for SortKey<'_> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Search<'_> {
    /// Writes what surrounds the hits, which `write` writes. RESP2 has no room for a warning.
    pub(super) fn reply_around(
        &self,
        reply: &mut Reply,
        (total, hits): (u64, usize),
        warning: Option<&str>,
        write: impl FnOnce(&mut Reply) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let is_expanded = self.shown.contains(Shown::_EXPANDED);
        if !reply.is_resp3() {
            if is_expanded {
                return Err(Code::BadValue.says("EXPAND format is only supported with RESP3"));
            }
            reply.array(1 + hits * self.parts_of_hit());
            reply.int(total);
            return write(reply);
        }
        envelope::begin(reply, if is_expanded { "EXPAND" } else { "STRING" }, hits);
        write(reply)?;
        envelope::end(reply, total, warning);
        Ok(())
    }

    fn parts_of_hit(&self) -> usize {
        let optional = self.shown & (Shown::WITHSCORES | Shown::WITHPAYLOADS | Shown::WITHSORTKEYS);
        1 + optional.bits().count_ones() as usize
            + usize::from(!self.shown.contains(Shown::NOCONTENT))
    }
}

impl<'a> Results<'a> {
    pub fn new(
        search: &'a Search,
        index: &'a SearchIndex,
        answer: &'a Answer,
        db: &'a Keyspace,
        budget: &'a Budget,
    ) -> Result<Self, Error> {
        let find = |name: &[u8]| {
            let distance = answer.distances.iter().find(|it| it.name == name).map(SortBy::Distance);
            distance
                .or_else(|| Some(SortBy::Field(index.definition().field_named(name)?.0)))
                .ok_or_else(|| unknown_sort_key(name))
        };
        let sort_by = search
            .sort_by
            .map(|(name, is_descending)| find(name).map(|it| (it, is_descending)))
            .transpose()?;
        let tagged = search.tags.iter().flat_map(|it| it.names());
        for name in tagged.chain(search.summaries.iter().flat_map(|it| it.names())) {
            budget.spend(index.definition().fields.len())?;
            find(name).map_err(|_| no_such_property(name))?;
        }
        Ok(Self { search, index, answer, db, budget, sort_by })
    }

    pub fn reply(&self, reply: &mut Reply, hits: &[Hit]) -> Result<(), Error> {
        self.search.reply_around(
            reply,
            (self.answer.docs.len(), hits.len()),
            self.answer.warning,
            |reply| self.reply_hits(reply, hits),
        )
    }

    fn reply_hits(&self, reply: &mut Reply, hits: &[Hit]) -> Result<(), Error> {
        let mut spare_bytes = BASE_REPLY_BYTES;
        for hit in hits {
            let start = reply.mark();
            self.reply_hit(reply, hit)?;
            let bytes = reply.bytes_since(start);
            self.budget.spend(64 + bytes / 8)?;
            if bytes > SMALL_RESULT_BYTES {
                let own_bytes = justified_bytes(self.index.source(hit.doc, self.db).as_ref());
                let excess_bytes = bytes.saturating_sub(own_bytes);
                spare_bytes = spare_bytes.checked_sub(excess_bytes).ok_or_else(too_large)?;
            }
        }
        Ok(())
    }

    fn reply_hit(&self, reply: &mut Reply, hit: &Hit) -> Result<(), Error> {
        let shown = self.search.shown;
        let label = |reply: &mut Reply, name| reply.is_resp3().then(|| reply.status(name));
        let source = || self.index.source(hit.doc, self.db);
        if reply.is_resp3() {
            reply.map(1 + self.search.parts_of_hit());
        }
        label(reply, "id");
        reply.bulk(self.index.documents().key(hit.doc));
        if shown.contains(Shown::WITHSCORES) {
            label(reply, "score");
            self.reply_score(reply, hit)?;
        }
        if shown.contains(Shown::WITHPAYLOADS) {
            label(reply, "payload");
            reply.bulk_or_null(source().and_then(|source| source.payload(self.index.definition())));
        }
        if shown.contains(Shown::WITHSORTKEYS) {
            label(reply, "sortkey");
            reply.bulk_or_null(hit.sort_key.as_ref().map(|key| match key {
                SortKey::Number(number) => [b"#", FloatText::new(*number).as_bytes()].concat(),
                SortKey::Text(text) => [b"$", &**text].concat(),
            }));
        }
        if !shown.contains(Shown::NOCONTENT) {
            label(reply, "extra_attributes");
            self.reply_content(reply, hit.doc, source())?;
        }
        if label(reply, "values").is_some() {
            reply.array(0);
        }
        Ok(())
    }

    fn reply_score(&self, reply: &mut Reply, hit: &Hit) -> Result<(), Error> {
        if !self.search.shown.contains(Shown::EXPLAINSCORE) {
            reply_with_double(reply, hit.score);
            return Ok(());
        }
        let shares = self.answer.shares(hit.doc, self.search.request.scorer)?;
        let (sum, own) =
            (shares.iter().map(|it| it.score).sum::<f64>(), self.index.documents().score(hit.doc));
        reply.array(2);
        reply.double(hit.score);
        reply.array(2);
        reply.status(format!(
            "Final {:.2} from terms {sum:.2} and document score {own:.2}",
            hit.score
        ));
        reply.array(shares.len());
        for share in shares {
            reply.status(format!(
                "{}: {:.2}",
                share.term.map_or("condition".into(), shown_term),
                share.score
            ));
        }
        Ok(())
    }
}
