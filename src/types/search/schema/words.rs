//! Turns a definition back into the words of `FT.CREATE`.

use super::definition::{Definition, KeyType};
use super::field::{ELEMENTS, Field, FieldFlags, FieldKind, METRICS, SURFACES, VectorField};
use crate::collections::vectors::Algorithm;
use crate::types::search::options::name_of;
use crate::types::search::text::StopWords;

#[derive(Default)]
struct Words(Vec<Vec<u8>>);

impl Words {
    fn push(&mut self, word: impl AsRef<[u8]>) {
        self.0.push(word.as_ref().into());
    }

    fn option(&mut self, name: &str, value: impl AsRef<[u8]>) {
        self.push(name);
        self.push(value);
    }

    fn list(&mut self, name: &str, items: impl ExactSizeIterator<Item: AsRef<[u8]>>) {
        self.option(name, items.len().to_string());
        items.for_each(|item| self.push(item));
    }

    fn field(&mut self, field: &Field) {
        self.push(&field.path);
        self.option("AS", &field.name);
        self.push(field.kind.name());
        match &field.kind {
            FieldKind::Text { weight, .. } => self.option("WEIGHT", weight.to_string()),
            FieldKind::Tag { separator: Some(separator) } => self.option("SEPARATOR", [*separator]),
            FieldKind::Tag { separator: None } | FieldKind::Numeric | FieldKind::Geo => {}
            FieldKind::Shape(coordinates) => self.push(name_of(&SURFACES, *coordinates)),
            FieldKind::Vector(vector) => self.vector(vector),
        }
        if field.is_phonetic() {
            self.option("PHONETIC", "dm:en");
        }
        // Redis takes these three only after the others.
        let is_last = |name: &&str| ["SORTABLE", "UNF", "NOINDEX"].contains(name);
        let (last, first): (Vec<_>, Vec<_>) =
            field.flags.iter_names().map(|it| it.0).partition(is_last);
        first.into_iter().chain(last).for_each(|name| self.push(name));
    }

    fn vector(&mut self, vector: &VectorField) {
        let mut own = Self::default();
        own.option("TYPE", name_of(&ELEMENTS, vector.element));
        own.option("DIM", vector.dimensions.to_string());
        own.option("DISTANCE_METRIC", name_of(&METRICS, vector.metric));
        let Algorithm::Hnsw { m, ef_construction } = vector.algorithm else {
            return self.list("FLAT", own.0.iter());
        };
        own.option("M", m.to_string());
        own.option("EF_CONSTRUCTION", ef_construction.to_string());
        own.option("EF_RUNTIME", vector.ef_runtime.to_string());
        own.option("EPSILON", vector.epsilon.to_string());
        self.list("HNSW", own.0.iter());
    }
}

impl Definition {
    /// The commands that add the fields from this one on, and with the first the index, in a form that Redis takes too.
    /// They do nothing where those exist, and say nothing of synonyms.
    pub fn to_commands(&self, first_field: usize) -> Vec<Vec<Vec<u8>>> {
        let mut commands: Vec<Words> = Vec::new();
        for (place, field) in self.fields.iter().enumerate().skip(first_field) {
            if place == first_field || looks_like_option(&field.path) {
                commands.push(if place == 0 {
                    self.start_of_creation()
                } else {
                    self.start_of_change()
                });
            }
            commands.last_mut().into_iter().for_each(|words| words.field(field));
        }
        commands.into_iter().map(|words| words.0).collect()
    }

    fn start_of_change(&self) -> Words {
        let mut words = Words::default();
        words.option("FT._ALTERIFNX", &self.name);
        words.option("SCHEMA", "ADD");
        words
    }

    fn start_of_creation(&self) -> Words {
        let mut words = Words::default();
        words.option("FT._CREATEIFNX", &self.name);
        words.option("ON", name_of(&KeyType::NAMES, self.key_type));
        words.list("PREFIX", self.prefixes.iter());
        words.option("LANGUAGE", self.language.name());
        words.option("SCORE", self.score.to_string());
        let texts = [
            ("FILTER", self.filter.as_ref().map(|filter| &filter.text)),
            ("LANGUAGE_FIELD", self.language_field.as_ref()),
            ("SCORE_FIELD", self.score_field.as_ref()),
            ("PAYLOAD_FIELD", self.payload_field.as_ref()),
        ];
        for (name, text) in texts {
            text.into_iter().for_each(|text| words.option(name, text));
        }
        if self.indexes_all {
            words.option("INDEXALL", "ENABLE");
        }
        if let StopWords::Listed(listed) = &self.stop_words {
            words.list("STOPWORDS", listed.iter());
        }
        self.options.iter_names().for_each(|(name, _)| words.push(name));
        words.push("SCHEMA");
        words
    }
}

/// Such a field needs a command of its own, or it would be taken for an option of the field before it.
fn looks_like_option(path: &[u8]) -> bool {
    let flags = FieldFlags::all().iter_names().map(|(name, _)| name);
    flags
        .chain(["WEIGHT", "SEPARATOR", "PHONETIC"])
        .any(|it| path.eq_ignore_ascii_case(it.as_bytes()))
}
