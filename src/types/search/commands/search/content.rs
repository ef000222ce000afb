//! The fields that a result of `FT.SEARCH` comes with.

use std::borrow::Cow;
use std::collections::HashSet;

use super::options::{ForFields, Shown};
use super::results::{Results, justified_bytes, too_large};
use crate::resp::{Error, Reply};
use crate::types::json::lookup;
use crate::types::search::expression::Value;
use crate::types::search::highlight::Matches;
use crate::types::search::index::DocId;
use crate::types::search::options::parse_number;
use crate::types::search::schema::{FieldFlags, FieldKind};
use crate::types::search::source::{Found, Source};

/// `RETURN` can name a large field any number of times, and tags can be longer than the words in them. So one result may
/// take this much, and some times the memory of its key.
const BASE_RESULT_BYTES: usize = 16 << 20;

type Content<'a> = Vec<(Cow<'a, [u8]>, Found<'a>)>;

fn printed(number: f64) -> Found<'static> {
    Found::Text(Cow::Owned(Value::Number(number).to_text().into_owned()))
}

impl<'a> Results<'a> {
    pub(super) fn reply_content(
        &self,
        reply: &mut Reply,
        doc: DocId,
        source: Option<Source<'a>>,
    ) -> Result<(), Error> {
        let content = match (&source, &self.search.returned) {
            (None, _) => Vec::new(),
            (Some(source), None) => self.all_fields(doc, source),
            (Some(source), Some(returned)) => self.named_fields(doc, source, returned)?,
        };
        source.iter().try_for_each(|source| source.check_with_timeout(self.budget))?;
        let most_bytes = BASE_RESULT_BYTES + justified_bytes(source.as_ref());
        let is_marked = !self.search.tags.is_empty() || !self.search.summaries.is_empty();
        let mut terms = if is_marked { self.answer.matched_terms(doc)? } else { Vec::new() };
        terms.sort_unstable();
        let (start, is_expanded) = (reply.mark(), self.search.shown.contains(Shown::_EXPANDED));
        let mut count = 0;
        for (name, found) in content {
            if let (Found::Json(values), true) = (&found, is_expanded) {
                reply.bulk(name);
                reply.array(values.len());
                values.iter().for_each(|&value| lookup::reply_expanded(reply, value));
            } else if let Some(text) = if self.search.request.dialect < 3 {
                found.first_text()
            } else {
                Some(found.whole_text())
            } {
                reply.bulk(&name);
                reply.bulk(if is_marked {
                    self.marked(&name, text, &terms, most_bytes)?
                } else {
                    text
                });
            } else {
                continue;
            }
            count += 1;
            if reply.bytes_since(start) > most_bytes || reply.is_overflowed() {
                return Err(too_large());
            }
        }
        reply.insert_at(start, |reply| reply.map(count));
        Ok(())
    }

    fn distances(&self, doc: DocId) -> impl Iterator<Item = (&'a [u8], Found<'a>)> {
        self.answer
            .distances
            .iter()
            .filter_map(move |it| Some((&it.name[..], printed(*it.by_doc.get(&doc)?))))
    }

    /// The distances and what it is sorted by come first.
    fn all_fields(&self, doc: DocId, source: &Source<'a>) -> Content<'a> {
        let definition = self.index.definition();
        let sorted = self.search.sort_by.and_then(|(name, _)| {
            Some((
                name,
                self.bare_if_sortable(name, source.get(&definition.field_named(name)?.1.path)?),
            ))
        });
        let mut content: Content =
            self.distances(doc).chain(sorted).map(|(name, found)| (name.into(), found)).collect();
        let is_left_out = |name: &[u8]| {
            content.iter().any(|(first, _)| **first == *name) || definition.is_hidden(name)
        };
        let mut rest = source.all();
        rest.retain(|(name, _)| !is_left_out(name));
        content.extend(rest);
        content
    }

    fn named_fields(
        &self,
        doc: DocId,
        source: &Source<'a>,
        returned: &[[&'a [u8]; 2]],
    ) -> Result<Content<'a>, Error> {
        let (definition, mut content, mut seen) =
            (self.index.definition(), Content::new(), HashSet::new());
        let mut distances: Vec<_> = self.distances(doc).collect();
        let sorted_name = self.search.sort_by.map(|(name, _)| name);
        let is_early = |[path, _]: &&[&[u8]; 2]| {
            sorted_name == Some(path) || self.answer.distances.iter().any(|it| it.name == *path)
        };
        for &[path, name] in
            returned.iter().filter(is_early).chain(returned.iter().filter(|it| !is_early(it)))
        {
            let distance = distances
                .iter()
                .position(|(own, _)| *own == path)
                .map(|place| distances.remove(place).1);
            let is_numeric = definition
                .field_named(path)
                .is_some_and(|(_, field)| field.kind == FieldKind::Numeric);
            let key = (path == b"__key")
                .then(|| Found::Text(Cow::Borrowed(self.index.documents().key(doc))));
            let found = distance.or(key).or_else(|| match source.get_named(definition, path)? {
                _ if definition.is_hidden(path) => None,
                Found::Text(text) if is_numeric => parse_number(&text).map(printed),
                found => Some(self.bare_if_sortable(path, found)),
            });
            self.budget.spend(64)?;
            content.extend(found.filter(|_| seen.insert(name)).map(|found| (name.into(), found)));
        }
        Ok(content)
    }

    /// As in Redis, the one string or number of a sortable field comes without an array in any dialect.
    fn bare_if_sortable(&self, name: &[u8], found: Found<'a>) -> Found<'a> {
        let field = self.index.definition().field_named(name);
        let is_bare = field.is_some_and(|(_, field)| field.has(FieldFlags::SORTABLE))
            && !self.search.shown.contains(Shown::_EXPANDED)
            && matches!(&found, Found::Json(values) if values.len() == 1
                && matches!(values[0].shape(), lookup::Shape::String(_) | lookup::Shape::Number(_)));
        is_bare.then(|| found.first_text()).flatten().map_or(found, Found::Text)
    }

    /// Only the text fields of the schema are highlighted and summarized.
    fn marked(
        &self,
        name: &[u8],
        text: Cow<'a, [u8]>,
        terms: &[&[u8]],
        most_bytes: usize,
    ) -> Result<Cow<'a, [u8]>, Error> {
        let definition = self.index.definition();
        if !definition
            .field_named(name)
            .is_some_and(|(_, field)| field.is_text() && !field.has(FieldFlags::NOINDEX))
        {
            return Ok(text);
        }
        let (tags, summaries) = (&self.search.tags, &self.search.summaries);
        let tagged = tags.iter().flat_map(|it| it.names());
        self.budget.spend(tagged.chain(summaries.iter().flat_map(|it| it.names())).count())?;
        let (tags, summary) = (ForFields::find(tags, name), ForFields::find(summaries, name));
        if tags.is_none() && summary.is_none() {
            return Ok(text);
        }
        let language = self.search.request.language.unwrap_or(definition.language);
        let matches = Matches::find(&text, terms, language, self.budget)?;
        if matches.most_added_bytes(tags, summary) > most_bytes {
            return Err(too_large());
        }
        Ok(Cow::Owned(summary.map_or_else(
            || matches.highlighted(tags),
            |summary| matches.summarized(summary, tags),
        )))
    }
}
