//! Reads the fields of a hash or a JSON document, both to index them and to reply with them.

use std::borrow::Cow;
use std::cell::Cell;

use super::budget::{Budget, Exhausted};
use super::errors::Code;
use super::expression;
use super::options::parse_number;
use super::schema::{Definition, FieldKind, KeyType};
use crate::base::clock::UnixMs;
use crate::collections::packed::Text;
use crate::resp::Error;
use crate::types::json::Document;
use crate::types::json::lookup::{self, Shape};
use crate::value::{Field, Hash, Typed, Value};

/// A schema or a query can name one field under many aliases, and each makes a copy. So what is read of a hash may come
/// to this much, and some times its memory.
const BASE_READ_BYTES: usize = 16 << 20;
const READ_BYTES_PER_BYTE: usize = 16;

/// The value of a key, as it is at one moment.
pub struct Source<'a> {
    content: Content<'a>,
    now: UnixMs,
    /// The earliest deadline of the fields that have been read.
    holds_until: Cell<Option<UnixMs>>,
    /// Of the values of a hash.
    read_bytes: Cell<usize>,
}

enum Content<'a> {
    Hash(&'a Hash),
    Json(lookup::Reader<'a>),
}

/// What lies at a path.
#[derive(Clone)]
pub enum Found<'a> {
    Text(Cow<'a, [u8]>),
    /// At least one match.
    Json(Vec<lookup::Value<'a>>),
}

fn bytes_of(text: Text<'_>) -> Cow<'_, [u8]> {
    match text {
        Text::Borrowed(bytes) => Cow::Borrowed(bytes),
        Text::Digits(digits) => Cow::Owned(digits.to_vec()),
    }
}

impl KeyType {
    #[inline]
    pub fn is_of(self, value: &Value) -> bool {
        match self {
            Self::Hash => Hash::of(value).is_some(),
            Self::Json => Document::of(value).is_some(),
        }
    }
}

impl<'a> Source<'a> {
    /// `None` for another type, and for a hash whose fields have all expired.
    pub fn new(key_type: KeyType, value: &'a Value, now: UnixMs) -> Option<Self> {
        let content = match key_type {
            KeyType::Hash => Content::Hash(Hash::of(value)?),
            KeyType::Json => Content::Json(lookup::Reader::new(Document::of(value)?)),
        };
        let source = Self { content, now, holds_until: Cell::new(None), read_bytes: Cell::new(0) };
        if let Content::Hash(hash) = source.content
            && hash.earliest_deadline().is_some()
        {
            hash.iter().find(|field| source.is_live(field))?;
        }
        Some(source)
    }

    fn is_live(&self, field: &Field) -> bool {
        let is_live = !field.is_expired(self.now);
        if is_live && let Some(deadline) = field.deadline {
            self.holds_until.set(Some(self.holds_until.get().unwrap_or(deadline).min(deadline)));
        }
        is_live
    }

    /// The last moment at which the key surely exists, and reads as it has so far, if nobody writes to it.
    pub fn holds_until(&self) -> Option<UnixMs> {
        self.holds_until.get()
    }

    fn has_read_too_much(&self) -> bool {
        let excess_bytes = self.read_bytes.get().saturating_sub(BASE_READ_BYTES);
        excess_bytes > 0 && excess_bytes > READ_BYTES_PER_BYTE * self.memory_bytes()
    }

    /// Fails if the reads have cost too much, so that what they found is not all there is.
    pub fn check(&self) -> Result<(), Error> {
        match &self.content {
            Content::Json(reader) => reader.check(),
            Content::Hash(_) if self.has_read_too_much() => {
                Err(Code::Limit.says("What is read from one hash is too large"))
            }
            Content::Hash(_) => Ok(()),
        }
    }

    /// As [`check`](Self::check), and also fails if the query has timed out, since a path may have walked a document of
    /// any size.
    pub fn check_with_timeout(&self, budget: &Budget) -> Result<(), Error> {
        let is_late = matches!(self.content, Content::Json(_)) && budget.is_spent();
        if is_late { Err(Exhausted::Time.into()) } else { self.check() }
    }

    pub fn memory_bytes(&self) -> usize {
        match &self.content {
            Content::Hash(hash) => hash.memory_bytes(),
            Content::Json(reader) => reader.document.heap_bytes(),
        }
    }

    pub fn get(&self, path: &[u8]) -> Option<Found<'a>> {
        match &self.content {
            Content::Hash(hash) => {
                let field = hash.get(path).filter(|field| self.is_live(field))?;
                let text = bytes_of(field.value.text());
                self.read_bytes.set(self.read_bytes.get() + text.len());
                (!self.has_read_too_much()).then_some(Found::Text(text))
            }
            Content::Json(reader) => {
                Some(reader.select(path)).filter(|it| !it.is_empty()).map(Found::Json)
            }
        }
    }

    /// By the name of a field in the schema, or else by a path. A document's must begin with `$`.
    pub fn get_named(&self, definition: &Definition, name: &[u8]) -> Option<Found<'a>> {
        match definition.field_named(name) {
            Some((_, field)) => self.get(&field.path),
            None if definition.key_type == KeyType::Json && !name.starts_with(b"$") => None,
            None => self.get(name),
        }
    }

    /// The same for an expression, to which a numeric field is a number.
    pub fn value_named(&self, definition: &Definition, name: &[u8]) -> Option<expression::Value> {
        let is_numeric =
            definition.field_named(name).is_some_and(|it| it.1.kind == FieldKind::Numeric);
        let found = self.get_named(definition, name)?;
        Some(match &found {
            Found::Text(text) if is_numeric => expression::Value::Number(parse_number(text)?),
            Found::Json(values) => match values[0].shape() {
                Shape::Null => expression::Value::Null,
                Shape::Number(number) => expression::Value::Number(number.to_f64()),
                Shape::Bool(is_true) => is_true.into(),
                Shape::String(_) | Shape::Container(_) => {
                    expression::Value::text(found.first_text()?)
                }
            },
            Found::Text(text) => expression::Value::text(text),
        })
    }

    pub fn payload(&self, definition: &Definition) -> Option<Cow<'a, [u8]>> {
        self.get(definition.payload_field.as_ref()?)?.first_text()
    }

    /// Every field of a hash, or the whole document as `$`.
    pub fn all(&self) -> Vec<(Cow<'a, [u8]>, Found<'a>)> {
        match &self.content {
            Content::Hash(hash) => {
                let pair = |it: Field<'a>| {
                    (bytes_of(it.name.text()), Found::Text(bytes_of(it.value.text())))
                };
                hash.iter().filter(|field| self.is_live(field)).map(pair).collect()
            }
            Content::Json(reader) => {
                vec![(Cow::Borrowed(&b"$"[..]), Found::Json(vec![reader.document.root()]))]
            }
        }
    }
}

impl<'a> Found<'a> {
    /// As dialects 1 and 2 give it: the first match, and a string without its quotes. `None` for a null.
    pub fn first_text(&self) -> Option<Cow<'a, [u8]>> {
        let first = match self {
            Self::Text(text) => return Some(text.clone()),
            Self::Json(values) => values[0],
        };
        Some(match first.shape() {
            Shape::Null => return None,
            Shape::Bool(is_true) => Cow::Borrowed(if is_true { b"1" } else { b"0" }),
            Shape::String(text) => Cow::Borrowed(text),
            Shape::Number(_) | Shape::Container(_) => {
                let mut text = Vec::new();
                lookup::push_compact(&mut text, first);
                Cow::Owned(text)
            }
        })
    }

    /// As later dialects give it: the matches in a document as an array of JSON.
    pub fn whole_text(&self) -> Cow<'a, [u8]> {
        let values = match self {
            Self::Text(text) => return text.clone(),
            Self::Json(values) => values,
        };
        let mut text = Vec::new();
        for &value in values {
            text.push(if text.is_empty() { b'[' } else { b',' });
            lookup::push_compact(&mut text, value);
        }
        text.push(b']');
        Cow::Owned(text)
    }
}
