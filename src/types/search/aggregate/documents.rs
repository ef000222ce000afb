//! Reads the fields of a row's document.

use std::collections::BTreeSet;

use bytes::Bytes;

use super::allowance::{Allowance, Stop};
use super::row::{Column, Row};
use crate::keyspace::Keyspace;
use crate::types::search::expression::Value;
use crate::types::search::index::SearchIndex;
use crate::types::search::source::{Found, Source};

/// The property that is a document's key.
pub const KEY: &[u8] = b"__key";
pub const SCORE: &[u8] = b"__score";

pub struct Load {
    /// The name of a field in the schema, or else a path.
    pub name: Box<[u8]>,
    pub column: Column,
    pub form: Form,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    Plain,
    /// As a sortable field is sorted.
    Lowercase,
    /// The reply has the stored text, also for a number.
    Verbatim,
}

#[derive(Clone, Copy)]
pub struct Documents<'a> {
    pub db: &'a Keyspace,
    pub index: &'a SearchIndex,
}

impl<'a> Documents<'a> {
    fn source(self, key: &[u8]) -> Option<Source<'a>> {
        self.index.source_at(key, self.db)
    }

    /// Whether the key exists, and the index lists it.
    pub fn has(self, key: &[u8]) -> bool {
        self.index.documents().find(key).is_some() && self.source(key).is_some()
    }

    pub fn load(self, row: &mut Row, loads: &[Load], allowance: &Allowance) -> Result<(), Stop> {
        let (Some(key), definition) = (row.key.clone(), self.index.definition()) else {
            return Ok(());
        };
        let Some(source) = self.source(&key) else { return Ok(()) };
        for Load { name, column, form } in loads {
            let value = if **name == *KEY {
                Some(Value::text(&key))
            } else {
                source.value_named(definition, name)
            };
            match value {
                Some(Value::Text(text)) if *form == Form::Lowercase => {
                    row.set(*column, lowercase(&text))
                }
                Some(value) => row.set(*column, value),
                None => {}
            }
            if *form == Form::Verbatim
                && let Some(found) = source.get_named(definition, name)
            {
                row.show_as(*column, Value::text(found.whole_text()));
            }
            source.check_with_timeout(allowance.budget)?;
            allowance.charge(row.size_bytes())?;
        }
        Ok(())
    }

    /// A field fills the column of its name, unless that is `settled`. A number there stays one for later steps.
    pub fn load_all(
        self,
        row: &mut Row,
        (names, settled): (&[Bytes], &BTreeSet<Column>),
        shows_all_matches: bool,
        allowance: &Allowance,
    ) -> Result<(), Stop> {
        let Some(source) = row.key.as_ref().and_then(|key| self.source(key)) else { return Ok(()) };
        let text_of = |found: &Found| match shows_all_matches {
            true => Value::text(found.whole_text()),
            false => found.first_text().map_or(Value::Null, Value::text),
        };
        for (name, found) in source.all() {
            let value = text_of(&found);
            allowance.budget.spend(names.len() + value.size_bytes())?;
            match names.iter().position(|known| **known == *name) {
                Some(column) => match row.get(column) {
                    Some(_) if settled.contains(&column) => {}
                    Some(Value::Number(_)) => row.show_as(column, value),
                    _ => row.set(column, value),
                },
                None => row.add_other(Bytes::copy_from_slice(&name), value),
            }
        }
        allowance.charge(row.size_bytes())
    }
}

fn lowercase(text: &[u8]) -> Value {
    Value::Text(
        str::from_utf8(text)
            .map_or_else(|_| text.to_ascii_lowercase(), |it| it.to_lowercase().into())
            .into(),
    )
}
