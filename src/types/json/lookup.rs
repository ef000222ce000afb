//! What search needs of a document: the values at a path, and their text.

use std::cell::RefCell;

use super::commands::reply::{self, Expansion};
use super::limits::{Budget, Limit};
use super::path::Path;
use super::store::Document;
pub use super::store::{Shape, Value};
use super::text::Style;
pub use super::text::push_compact;
use crate::resp::{Error, Reply};

fn parse<'a>(path: &'a [u8], budget: &Budget) -> Option<Path<'a>> {
    Path::parse(str::from_utf8(path).ok()?, budget.max_path_bytes).ok()
}

pub fn is_valid_path(path: &[u8]) -> bool {
    parse(path, &Budget::new(0)).is_some()
}

/// Whether it can match no more than one value.
pub fn is_single(path: &[u8]) -> bool {
    parse(path, &Budget::new(0)).is_some_and(|path| path.is_static())
}

/// Follows paths into one document. Together they may cost what one command may.
pub struct Reader<'a> {
    pub document: &'a Document,
    /// What is left, or the limit that a path has exceeded.
    budget: RefCell<Result<Budget, Limit>>,
}

impl<'a> Reader<'a> {
    pub fn new(document: &'a Document) -> Self {
        let mut budget = Budget::new(0);
        budget.allow_for(document.heap_bytes());
        Self { document, budget: RefCell::new(Ok(budget)) }
    }

    /// Nothing for a path that is malformed, nor once [`check`](Self::check) fails.
    pub fn select(&self, path: &[u8]) -> Vec<Value<'a>> {
        let (mut state, mut matches) = (self.budget.borrow_mut(), Vec::new());
        if let Ok(budget) = &mut *state
            && let Some(path) = parse(path, budget)
            && let Err(limit) = path.select(self.document.root(), budget, |value, _, budget| {
                matches.push(value);
                budget.spend_match(0).and_then(|()| budget.spend_reply(value.memory_bytes()))
            })
        {
            (*state, matches) = (Err(limit), Vec::new());
        }
        matches
    }

    pub fn check(&self) -> Result<(), Error> {
        self.budget.borrow().as_ref().map(drop).map_err(|&limit| limit.into())
    }
}

/// Writes a value in RESP3's own types.
pub fn reply_expanded(reply: &mut Reply, value: Value) {
    let mut budget = Budget::UNLIMITED;
    _ = reply::expanded(reply, value, (Expansion::All, Style::default()), &mut budget);
}
