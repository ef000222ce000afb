//! The words of all text fields: for each term its documents, and for each document its terms in order.
//!
//! The second gives the positions that a phrase needs, and tells what to remove when the document changes.

use std::borrow::Cow;
use std::num::NonZeroU32;

use super::column::{Column, DocId};
use super::postings::{Posting, Postings};
use super::vocabulary::Vocabulary;
use crate::base::alloc::size_class;
use crate::base::hash::hash;
use crate::config::Config;
use crate::types::search::schema::{Definition, FieldFlags, FieldId};
use crate::types::search::text::{
    Language, Tokens, is_phonetic_term, is_stem, phonetic_term, stem_term,
};

pub type TermId = u32;
/// A document's texts, each with its field, in the order of the schema.
pub type Texts<'a> = Vec<(FieldId, Cow<'a, [u8]>)>;

/// The directives that decide how a text is indexed. An index goes by those of its creation.
#[derive(Clone, Copy)]
pub struct Settings {
    pub min_stem_bytes: usize,
    pub min_phonetic_bytes: usize,
    /// In positions, between the strings of an array. At least 1.
    pub gap_between_values: u32,
}

impl Settings {
    pub fn of(config: &Config) -> Self {
        Self {
            min_stem_bytes: config.search_min_stem_len,
            min_phonetic_bytes: config.search_min_phonetic_len,
            gap_between_values: config.search_multi_text_slop,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Occurrence {
    pub term: TermId,
    pub field: FieldId,
    /// Stop words are not counted. A stem or a phonetic code has the position of its word.
    pub position: u32,
}

#[derive(Default)]
pub struct TextIndex {
    terms: Vocabulary<Postings>,
    bodies: Column<Body>,
    /// The number of words, by the weights of their fields. Scoring reads it for each match, so it lies close together.
    lengths: Column<NonZeroU32>,
    total_length: u64,
    posting_count: usize,
    body_bytes: usize,
}

struct Body {
    occurrences: Box<[u8]>,
    /// A hash of the texts, which are not indexed again while they stay the same.
    fingerprint: u64,
    /// The frequency of its commonest term, by the weights of the fields.
    highest_frequency: u32,
}

/// Reading.
impl TextIndex {
    pub fn terms(&self) -> &Vocabulary<Postings> {
        &self.terms
    }

    pub fn total_length(&self) -> u64 {
        self.total_length
    }

    pub fn posting_count(&self) -> usize {
        self.posting_count
    }

    pub fn inverted_bytes(&self) -> usize {
        self.terms.memory_bytes() + self.posting_count * size_of::<Posting>()
    }

    pub fn position_bytes(&self) -> usize {
        self.bodies.memory_bytes() + self.lengths.memory_bytes() + self.body_bytes
    }

    #[inline]
    pub fn length(&self, doc: DocId) -> u32 {
        self.lengths.get(doc).map_or(0, |length| length.get())
    }

    pub fn highest_frequency(&self, doc: DocId) -> u32 {
        self.bodies.get(doc).map_or(0, |body| body.highest_frequency)
    }

    pub fn occurrences(&self, doc: DocId) -> impl Iterator<Item = Occurrence> {
        decode(self.bodies.get(doc).map_or(&[], |body| &body.occurrences))
    }
}

/// Writing.
impl TextIndex {
    pub(super) fn set(
        &mut self,
        doc: DocId,
        (texts, language): (&Texts, Language),
        definition: &Definition,
        settings: Settings,
    ) {
        let fingerprint =
            texts.iter().fold(hash(language.name().as_bytes()), |so_far, (field, text)| {
                hash([so_far, u64::from(*field), hash(text)].map(u64::to_le_bytes).as_flattened())
            });
        if self.bodies.get(doc).is_some_and(|body| body.fingerprint == fingerprint) {
            return;
        }
        self.remove(doc);
        if texts.is_empty() {
            return;
        }
        let mut all = self.analyze(texts, language, definition, settings);
        let weight = |it: &Occurrence, is_stem| definition.field(it.field).term_weight(is_stem);
        let words = all.chunk_by(|first, second| first.position == second.position);
        let length = words.map(|word| weight(&word[0], false)).fold(0, u32::saturating_add);
        let mut body = Body { occurrences: encode(&all), fingerprint, highest_frequency: 1 };
        all.sort_unstable_by_key(|it| (it.term, it.field));
        let mut postings = Vec::new();
        for of_term in all.chunk_by(|first, second| first.term == second.term) {
            postings.clear();
            postings.extend(of_term.chunk_by(|first, second| first.field == second.field).map(
                |run| Posting {
                    doc,
                    field: run[0].field,
                    count: run.len().try_into().unwrap_or(u16::MAX),
                },
            ));
            self.terms.item_mut(of_term[0].term).insert(&postings);
            self.posting_count += postings.len();
            let is_stem = is_stem(self.terms.word(of_term[0].term));
            let frequency =
                of_term.iter().map(|it| weight(it, is_stem)).fold(0, u32::saturating_add);
            body.highest_frequency = body.highest_frequency.max(frequency);
        }
        self.total_length += u64::from(length);
        self.body_bytes += size_class(body.occurrences.len());
        self.lengths.set(doc, NonZeroU32::new(length));
        self.bodies.set(doc, Some(body));
    }

    /// Adds the terms that are new, as yet without postings.
    fn analyze(
        &mut self,
        texts: &Texts,
        language: Language,
        definition: &Definition,
        settings: Settings,
    ) -> Vec<Occurrence> {
        let (mut all, mut position, mut last_field) = (Vec::new(), 0_u32, None);
        for &(field, ref text) in texts {
            if last_field.replace(field) == Some(field) {
                position = position.saturating_add(settings.gap_between_values - 1);
            }
            let flags = definition.field(field).flags;
            let empty = (text.is_empty() && flags.contains(FieldFlags::INDEXEMPTY))
                .then_some(Cow::default());
            let words = Tokens::new(text).map(|token| token.word).chain(empty);
            for word in words.filter(|word| !definition.stop_words.contains(word)) {
                position = position.saturating_add(1);
                let mut add = |term: &[u8]| {
                    all.push(Occurrence {
                        term: self
                            .terms
                            .find_or_add(term, !is_stem(term) && !is_phonetic_term(term)),
                        field,
                        position,
                    });
                };
                add(&word);
                if word.len() >= settings.min_stem_bytes
                    && !flags.contains(FieldFlags::NOSTEM)
                    && let Cow::Owned(stem) = language.stem(&word)
                {
                    add(&stem_term(&stem));
                }
                if word.len() >= settings.min_phonetic_bytes
                    && definition.field(field).is_phonetic()
                {
                    phonetic_term(&word).iter().for_each(|term| add(term));
                }
            }
        }
        all
    }

    pub(super) fn remove(&mut self, doc: DocId) {
        let Some(body) = self.bodies.set(doc, None) else { return };
        self.total_length -= u64::from(self.lengths.set(doc, None).map_or(0, NonZeroU32::get));
        self.body_bytes -= size_class(body.occurrences.len());
        let mut terms: Vec<_> = decode(&body.occurrences).map(|it| it.term).collect();
        terms.sort_unstable();
        terms.dedup();
        for term in terms {
            let postings = self.terms.item_mut(term);
            self.posting_count -= postings.remove(doc);
            if postings.doc_count() == 0 {
                self.terms.remove(term);
            }
        }
    }
}

/// A body is a row of numbers of varying length. The lowest two bits of each say what the others are.
const NEXT_WORD: u64 = 0;
const SAME_WORD: u64 = 1;
const FIELD: u64 = 2;
const GAP: u64 = 3;

fn encode(all: &[Occurrence]) -> Box<[u8]> {
    let (mut bytes, mut field, mut position) = (Vec::with_capacity(2 * all.len()), 0, 0);
    let mut push = |kind, value: u32| {
        let mut number = u64::from(value) << 2 | kind;
        while number >= 0x80 {
            bytes.push(number as u8 | 0x80);
            number >>= 7;
        }
        bytes.push(number as u8);
    };
    for occurrence in all {
        if occurrence.field != field {
            push(FIELD, occurrence.field.into());
        }
        let step = occurrence.position - position;
        if step > 1 {
            push(GAP, step - 1);
        }
        push(if step == 0 { SAME_WORD } else { NEXT_WORD }, occurrence.term);
        (field, position) = (occurrence.field, occurrence.position);
    }
    bytes.into()
}

fn decode(bytes: &[u8]) -> impl Iterator<Item = Occurrence> {
    let (mut field, mut position) = (0, 0);
    bytes.split_inclusive(|&byte| byte < 0x80).filter_map(move |digits| {
        let number = digits.iter().rfold(0, |number, digit| number << 7 | u64::from(digit & 0x7f));
        let (kind, value) = (number & 3, (number >> 2) as u32);
        match kind {
            FIELD => field = value as FieldId,
            GAP => position += value,
            _ => position += u32::from(kind == NEXT_WORD),
        }
        matches!(kind, NEXT_WORD | SAME_WORD).then_some(Occurrence { term: value, field, position })
    })
}
