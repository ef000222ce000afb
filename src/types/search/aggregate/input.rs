//! The rows that a pipeline has yet to take in.

use std::collections::VecDeque;
use std::sync::Arc;

use super::documents::Documents;
use super::row::Row;
use crate::types::search::expression::Value;
use crate::types::search::index::DocId;

pub enum Input {
    Hits(Hits),
    /// What a sort or a grouping has made.
    Rows(VecDeque<Row>),
}

/// What a query has found. It becomes a row only when its turn comes.
#[derive(Default)]
pub struct Hits {
    docs: VecDeque<DocId>,
    /// They take the place of `docs` in a cursor, since an id may pass to another key.
    keys: VecDeque<Arc<[u8]>>,
    /// The distances and scores, `width` for each hit, which fill the first columns. NaN stands for a missing one.
    numbers: VecDeque<f64>,
    width: usize,
    /// A list for each, if an expression asks for the terms that matched.
    terms: VecDeque<Value>,
}

impl Hits {
    /// Each hit has as many numbers as the others.
    pub fn push(&mut self, doc: DocId, numbers: impl IntoIterator<Item = Option<f64>>) {
        let old_len = self.numbers.len();
        self.docs.push_back(doc);
        self.numbers.extend(numbers.into_iter().map(|number| number.unwrap_or(f64::NAN)));
        self.width = self.numbers.len() - old_len;
    }

    pub fn push_terms(&mut self, terms: Value) {
        self.terms.push_back(terms);
    }

    fn next(&mut self, documents: Documents) -> Option<Row> {
        let key = self.docs.pop_front().map(|doc| documents.index.documents().key(doc).clone());
        let mut row = Row::of(key.or_else(|| self.keys.pop_front())?);
        for (column, number) in
            self.numbers.drain(..self.width).enumerate().filter(|it| !it.1.is_nan())
        {
            row.set(column, Value::Number(number));
        }
        row.matched_terms = self.terms.pop_front().unwrap_or_default();
        Some(row)
    }
}

impl Input {
    pub fn len(&self) -> usize {
        match self {
            Self::Hits(hits) => hits.docs.len() + hits.keys.len(),
            Self::Rows(rows) => rows.len(),
        }
    }

    pub fn next(&mut self, documents: Documents) -> Option<Row> {
        match self {
            Self::Hits(hits) => hits.next(documents),
            Self::Rows(rows) => rows.pop_front(),
        }
    }

    /// Lets it outlast changes to the index. Returns the bytes that it holds.
    pub fn detach(&mut self, documents: Documents) -> usize {
        match self {
            Self::Hits(Hits { docs, keys, numbers, terms, .. }) => {
                let key_of = |doc| documents.index.documents().key(doc).clone();
                keys.extend(std::mem::take(docs).into_iter().map(key_of));
                let terms_bytes: usize = terms.iter().map(Value::size_bytes).sum();
                let keys_bytes = keys.capacity() * size_of::<Arc<[u8]>>();
                keys_bytes + numbers.capacity() * size_of::<f64>() + terms_bytes
            }
            Self::Rows(rows) => rows.iter().map(Row::size_bytes).sum(),
        }
    }
}
