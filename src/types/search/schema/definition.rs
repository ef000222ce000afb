//! All that is saved of an index.

use super::field::{Field, FieldId};
use super::synonyms::Synonyms;
use crate::types::search::expression::Expression;
use crate::types::search::text::{Language, StopWords};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum KeyType {
    #[default]
    Hash,
    Json,
}

impl KeyType {
    pub const NAMES: [(&str, Self); 2] = [("HASH", Self::Hash), ("JSON", Self::Json)];
}

bitflags::bitflags! {
    /// All but the last let Redis save memory. Here they are only remembered, and the index is whole.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Options: u8 {
        const NOFREQS = 1;
        const NOFIELDS = 1 << 1;
        const NOOFFSETS = 1 << 2;
        const NOHL = 1 << 3;
        const MAXTEXTFIELDS = 1 << 4;
        const SKIPINITIALSCAN = 1 << 5;
    }
}

#[derive(Clone, Debug)]
pub struct Filter {
    pub text: Box<[u8]>,
    pub expression: Expression,
}

#[derive(Clone, Debug)]
pub struct Definition {
    pub name: Box<[u8]>,
    pub key_type: KeyType,
    /// At least one, which may be empty.
    pub prefixes: Vec<Box<[u8]>>,
    pub filter: Option<Filter>,
    pub language: Language,
    pub language_field: Option<Box<[u8]>>,
    pub score: f64,
    pub score_field: Option<Box<[u8]>>,
    pub payload_field: Option<Box<[u8]>>,
    pub options: Options,
    /// `INDEXALL`, which only tunes Redis. It is kept for `FT.INFO` and for files.
    pub indexes_all: bool,
    pub stop_words: StopWords,
    pub fields: Vec<Field>,
    pub synonyms: Synonyms,
}

impl Definition {
    /// A definition that covers all hashes, and has no field yet.
    pub fn new(name: &[u8]) -> Self {
        Self {
            name: name.into(),
            key_type: KeyType::Hash,
            prefixes: vec![Box::default()],
            filter: None,
            language: Language::default(),
            language_field: None,
            score: 1.0,
            score_field: None,
            payload_field: None,
            options: Options::empty(),
            indexes_all: false,
            stop_words: StopWords::English,
            fields: Vec::new(),
            synonyms: Synonyms::default(),
        }
    }

    #[inline]
    pub fn has_prefix_of(&self, key: &[u8]) -> bool {
        self.prefixes.iter().any(|prefix| key.starts_with(prefix))
    }

    /// Whether a path is that of the payload, the score or the language, which are not among a result's fields.
    pub fn is_hidden(&self, path: &[u8]) -> bool {
        [&self.payload_field, &self.score_field, &self.language_field]
            .iter()
            .any(|it| it.as_deref() == Some(path))
    }

    pub fn field(&self, id: FieldId) -> &Field {
        &self.fields[usize::from(id)]
    }

    pub fn fields_with_ids(&self) -> impl Iterator<Item = (FieldId, &Field)> {
        self.fields.iter().enumerate().map(|(id, field)| (id as FieldId, field))
    }

    pub fn field_named(&self, name: &[u8]) -> Option<(FieldId, &Field)> {
        self.fields_with_ids().find(|(_, field)| *field.name == *name)
    }
}
