//! Writes the definitions of indexes as `ft_index0`.

use super::format::{self, algorithm, index, kind};
use crate::collections::vectors::Algorithm;
use crate::types::json::lookup;
use crate::types::search::catalog::Catalog;
use crate::types::search::options::name_of;
use crate::types::search::schema::{
    DEFAULT_EPSILON, Definition, ELEMENTS, Field, FieldFlags, FieldKind, KeyType, METRICS, Options,
    SURFACES, VectorField,
};
use crate::types::search::text::StopWords;
use crate::value::registered;

/// The place among the sortable fields, and among the indexed texts, of a field that is neither.
const NOT_SORTABLE: u64 = u64::MAX;
const NOT_INDEXED: u64 = 0xffff;
/// What Redis writes for an index that is not `TEMPORARY`.
const NO_IDLE_LIMIT_MS: i64 = -1000;
/// The vectors that older versions of Redis make room for at a time.
const RESERVED_VECTORS: u64 = 1024;

/// The oldest version of the format that can hold the definition, so that Redis Stack reads most files too.
pub fn version_for(definition: &Definition) -> u16 {
    let has_epsilon =
        |it: &Field| matches!(it.kind, FieldKind::Vector(it) if it.epsilon != DEFAULT_EPSILON);
    match definition.indexes_all || definition.fields.iter().any(has_epsilon) {
        true => format::WITH_EPSILON,
        false => format::WITH_SHAPES,
    }
}

pub fn catalog(catalog: &Catalog, version: u16, out: &mut dyn FnMut(registered::Field)) {
    let mut out = Writer(out);
    out.number(catalog.indexes().len());
    for definition in catalog.indexes().map(|index| index.definition()) {
        out.text(&definition.name);
        out.number(index_flags(definition));
        out.fields(definition, version);
        out.options(definition, version);
        out.number(NO_IDLE_LIMIT_MS.cast_unsigned());
        let aliases = catalog.aliases().filter(|(_, name)| **name == *definition.name);
        out.texts(&Vec::from_iter(aliases.map(|(alias, _)| alias)));
    }
}

fn bits(flags: impl IntoIterator<Item = (u64, bool)>) -> u64 {
    flags.into_iter().filter_map(|(bit, is_set)| is_set.then_some(bit)).sum()
}

fn index_flags(definition: &Definition) -> u64 {
    let Definition { options, fields, .. } = definition;
    let any = |test: fn(&Field) -> bool| fields.iter().any(test);
    let skips_empty = |it: &Field| {
        matches!(it.kind, FieldKind::Text { .. } | FieldKind::Tag { .. })
            && !it.has(FieldFlags::INDEXEMPTY)
    };
    bits(format::STORED_UNLESS.map(|(bit, option)| (bit, !options.contains(option))))
        | bits([
            (index::HAS_STOP_WORDS, definition.stop_words != StopWords::English),
            (index::WIDE, options.contains(Options::MAXTEXTFIELDS)),
            (index::HAS_SYNONYMS, definition.synonyms.iter().len() > 0),
            (index::SKIPS_SCAN, options.contains(Options::SKIPINITIALSCAN)),
            (index::HAS_RENAMED_FIELD, any(|it| it.name != it.path)),
            (index::HAS_PHONETIC_FIELD, any(Field::is_phonetic)),
            (index::HAS_VECTORS, any(|it| matches!(it.kind, FieldKind::Vector(_)))),
            (index::HAS_SUFFIXES, any(|it| it.is_text() && it.has(FieldFlags::WITHSUFFIXTRIE))),
            (index::HAS_SHAPES, any(|it| matches!(it.kind, FieldKind::Shape(_)))),
            (index::SKIPS_EMPTY, any(skips_empty)),
        ])
}

pub struct Writer<'a>(pub &'a mut dyn FnMut(registered::Field));

impl Writer<'_> {
    pub fn number(&mut self, number: impl TryInto<u64>) {
        self.0(registered::Field::Unsigned(number.try_into().unwrap_or(u64::MAX)));
    }

    pub fn double(&mut self, number: f64) {
        self.0(registered::Field::Double(number));
    }

    pub fn text(&mut self, text: &[u8]) {
        self.0(registered::Field::String(&[text, &[0]].concat()));
    }

    fn texts(&mut self, texts: &[impl AsRef<[u8]>]) {
        self.number(texts.len());
        texts.iter().for_each(|text| self.text(text.as_ref()));
    }

    /// Its count, 0 or 1, says whether it is there.
    fn optional_text(&mut self, text: Option<&[u8]>) {
        self.texts(text.as_slice());
    }

    fn one_of(&mut self, names: &str, name: &str) {
        self.number(names.split(' ').take_while(|known| *known != name).count());
    }

    fn options(&mut self, definition: &Definition, version: u16) {
        self.text(name_of(&KeyType::NAMES, definition.key_type).as_bytes());
        self.texts(&definition.prefixes);
        self.optional_text(definition.filter.as_ref().map(|filter| &*filter.text));
        for name in [&definition.language_field, &definition.score_field, &definition.payload_field]
        {
            self.optional_text(name.as_deref());
        }
        self.double(definition.score);
        self.one_of(format::LANGUAGE_NAMES, definition.language.name());
        if version >= format::WITH_INDEXALL {
            self.number(definition.indexes_all);
        }
        if let StopWords::Listed(words) = &definition.stop_words {
            self.number(words.len());
            words.iter().for_each(|word| self.0(registered::Field::String(word)));
        }
        if definition.synonyms.iter().len() > 0 {
            self.number(definition.synonyms.iter().len());
        }
        for (word, groups) in definition.synonyms.iter() {
            self.text(word);
            self.texts(groups);
        }
    }

    fn fields(&mut self, definition: &Definition, version: u16) {
        let (mut sortable_places, mut text_places) = (0.., 0..);
        self.number(definition.fields.len());
        for field in &definition.fields {
            self.text(&field.name);
            self.optional_text((field.path != field.name).then_some(&field.path));
            self.number(match field.kind {
                FieldKind::Text { .. } => kind::TEXT,
                FieldKind::Tag { .. } => kind::TAG,
                FieldKind::Numeric => kind::NUMERIC,
                FieldKind::Geo => kind::GEO,
                FieldKind::Shape(_) => kind::SHAPE,
                FieldKind::Vector(_) => kind::VECTOR,
            });
            let flags = format::FIELD_FLAGS.map(|(bit, flag)| (bit, field.has(flag)));
            self.number(bits(flags) | bits([(format::PHONETIC, field.is_phonetic())]));
            let place = field.has(FieldFlags::SORTABLE).then(|| sortable_places.next());
            self.number(place.flatten().unwrap_or(NOT_SORTABLE));
            match field.kind {
                FieldKind::Text { weight, .. } => {
                    let place = (!field.has(FieldFlags::NOINDEX)).then(|| text_places.next());
                    self.number(place.flatten().unwrap_or(NOT_INDEXED));
                    self.double(weight);
                }
                FieldKind::Tag { separator } => {
                    let is_sensitive = field.has(FieldFlags::CASESENSITIVE);
                    self.number(
                        format::USUAL_TAG_FLAGS | bits([(format::CASE_SENSITIVE, is_sensitive)]),
                    );
                    self.0(registered::Field::String(&[separator.unwrap_or(0)]));
                }
                FieldKind::Numeric | FieldKind::Geo => {}
                FieldKind::Shape(surface) => {
                    self.one_of(format::SURFACE_NAMES, name_of(&SURFACES, surface));
                }
                FieldKind::Vector(vector) => {
                    let is_multiple =
                        definition.key_type == KeyType::Json && !lookup::is_single(&field.path);
                    self.vector(&vector, is_multiple, version);
                }
            }
        }
    }

    fn vector(&mut self, vector: &VectorField, is_multiple: bool, version: u16) {
        self.number(vector.blob_bytes());
        match vector.algorithm {
            Algorithm::Flat => self.number(algorithm::FLAT),
            Algorithm::Hnsw { .. } => {
                [algorithm::TIERED, algorithm::HNSW, 0].into_iter().for_each(|it| self.number(it))
            }
        }
        self.one_of(format::ELEMENT_NAMES, name_of(&ELEMENTS, vector.element));
        self.number(vector.dimensions);
        self.one_of(format::METRIC_NAMES, name_of(&METRICS, vector.metric));
        self.number(is_multiple);
        if version < format::WITH_EPSILON {
            let sizes = if vector.algorithm == Algorithm::Flat { 2 } else { 1 };
            (0..sizes).for_each(|_| self.number(RESERVED_VECTORS));
        }
        if let Algorithm::Hnsw { m, ef_construction } = vector.algorithm {
            [m, ef_construction, vector.ef_runtime].into_iter().for_each(|it| self.number(it));
            if version >= format::WITH_EPSILON {
                self.double(vector.epsilon);
            }
        }
    }
}
