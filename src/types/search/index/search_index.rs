//! One index, and how it follows a key.

use std::time::{Duration, Instant};

use roaring::RoaringBitmap;

use super::column::{Column, DocId};
use super::documents::Documents;
use super::entry::{Entry, FieldEntry, passes_filter};
use super::numbers::Numbers;
use super::tags::Tags;
use super::text::{Settings, TextIndex};
use crate::base::clock::UnixMs;
use crate::base::hash::Key;
use crate::collections::vectors::VectorIndex;
use crate::keyspace::Keyspace;
use crate::resp::Error;
use crate::types::search::schema::{Definition, Field, FieldId, FieldKind, Synonyms};
use crate::types::search::shapes::ShapeIndex;
use crate::types::search::source::Source;
use crate::value::registered::{Keys, Stored};

/// What finds the documents by the values of one field.
pub enum Values {
    /// All text fields share the index's [`TextIndex`].
    Text,
    Tags(Tags),
    Numbers(Numbers),
    Vectors(VectorIndex),
    Shapes(ShapeIndex),
}

pub struct FieldIndex {
    pub values: Values,
    /// The documents that have the field.
    pub present: RoaringBitmap,
    pub failures: Failures,
    sort_keys: Column<Box<[u8]>>,
}

/// A walk through the keys that were there before the index, or before some of its fields.
#[derive(Default)]
struct Scan {
    cursor: u64,
    visited: usize,
    /// From 0 to 1.
    progress: f64,
}

/// The keys that could not be indexed.
#[derive(Default)]
pub struct Failures {
    pub count: u64,
    pub last: Option<(Box<[u8]>, Error)>,
}

impl Failures {
    fn note(&mut self, key: &[u8], error: Error) {
        *self = Self { count: self.count + 1, last: Some((key.into(), error)) };
    }
}

/// The commands that have asked an index something.
#[derive(Clone, Copy, Default)]
pub struct Uses {
    pub count: u64,
    /// A bit for each.
    dialects: u8,
}

impl Uses {
    pub fn has_dialect(self, dialect: u8) -> bool {
        self.dialects & 1 << dialect != 0
    }
}

pub struct SearchIndex {
    definition: Definition,
    settings: Settings,
    documents: Documents,
    text: TextIndex,
    fields: Vec<FieldIndex>,
    scan: Option<Scan>,
    failures: Failures,
    indexing_time: Duration,
    uses: Uses,
}

impl FieldIndex {
    fn new(field: &Field) -> Self {
        let values = match field.kind {
            FieldKind::Text { .. } => Values::Text,
            FieldKind::Shape(_) => Values::Shapes(ShapeIndex::default()),
            FieldKind::Tag { .. } => Values::Tags(Tags::default()),
            FieldKind::Numeric | FieldKind::Geo => Values::Numbers(Numbers::default()),
            FieldKind::Vector(it) => Values::Vectors(VectorIndex::new(
                it.element,
                it.dimensions,
                it.metric,
                it.algorithm,
            )),
        };
        Self {
            values,
            present: RoaringBitmap::new(),
            failures: Failures::default(),
            sort_keys: Column::default(),
        }
    }

    fn set(&mut self, doc: DocId, entry: FieldEntry) {
        match &mut self.values {
            Values::Text => {}
            Values::Shapes(shapes) => shapes.set(doc, entry.shapes),
            Values::Tags(tags) => tags.set(doc, &entry.strings),
            Values::Numbers(numbers) => numbers.set(doc, &entry.numbers),
            Values::Vectors(vectors) => {
                vectors.set(doc, &entry.strings.iter().map(|blob| &**blob).collect::<Vec<_>>());
            }
        }
        _ = if entry.is_present { self.present.insert(doc) } else { self.present.remove(doc) };
        self.sort_keys.set(doc, entry.sort_key);
    }

    /// Only for a field that is sortable and not numeric.
    pub fn sort_key(&self, doc: DocId) -> Option<&[u8]> {
        self.sort_keys.get(doc).map(|key| &**key)
    }

    pub fn sort_key_bytes(&self) -> usize {
        /// About the least that an allocation takes.
        const BYTES_PER_KEY: usize = 16;
        self.sort_keys.memory_bytes() + self.sort_keys.len() * BYTES_PER_KEY
    }
}

/// Reading.
impl SearchIndex {
    pub fn definition(&self) -> &Definition {
        &self.definition
    }

    pub fn settings(&self) -> Settings {
        self.settings
    }

    pub fn documents(&self) -> &Documents {
        &self.documents
    }

    pub fn text(&self) -> &TextIndex {
        &self.text
    }

    pub fn field(&self, id: FieldId) -> &FieldIndex {
        &self.fields[usize::from(id)]
    }

    /// What a document's key holds. Its database must be selected.
    pub fn source<'a>(&self, doc: DocId, db: &'a Keyspace) -> Option<Source<'a>> {
        self.source_at(self.documents.key(doc), db)
    }

    /// What a key holds, if that is of the index's type.
    pub fn source_at<'a>(&self, key: &[u8], db: &'a Keyspace) -> Option<Source<'a>> {
        Source::new(self.definition.key_type, db.peek(Key::new(key))?.value()?, db.expiry_cutoff())
    }

    pub fn uses(&self) -> Uses {
        self.uses
    }

    pub fn failures(&self) -> &Failures {
        &self.failures
    }

    pub fn indexing_time(&self) -> Duration {
        self.indexing_time
    }

    /// From 0 to 1; `None` once it has seen every key.
    pub fn scan_progress(&self) -> Option<f64> {
        self.scan.as_ref().map(|scan| scan.progress)
    }
}

/// Writing.
impl SearchIndex {
    /// It knows no key, and looks for none until [`begin_scan`](Self::begin_scan).
    pub fn new(definition: Definition, settings: Settings) -> Self {
        Self {
            fields: definition.fields.iter().map(FieldIndex::new).collect(),
            definition,
            settings,
            documents: Documents::default(),
            text: TextIndex::default(),
            scan: None,
            failures: Failures::default(),
            indexing_time: Duration::ZERO,
            uses: Uses::default(),
        }
    }

    pub fn begin_scan(&mut self) {
        self.scan = Some(Scan::default());
    }

    /// The definition must be this one's, with more fields at its end.
    pub fn extend(&mut self, definition: Definition) {
        self.fields.extend(definition.fields[self.fields.len()..].iter().map(FieldIndex::new));
        self.definition = definition;
    }

    pub fn synonyms_mut(&mut self) -> &mut Synonyms {
        &mut self.definition.synonyms
    }

    /// `dialect` is 0 for a command that has no query.
    pub fn note_use(&mut self, dialect: u8) {
        self.uses =
            Uses { count: self.uses.count + 1, dialects: self.uses.dialects | 1 << dialect };
    }

    /// Hides the documents whose keys have expired by then.
    pub fn set_time(&mut self, now: UnixMs) {
        self.documents.set_time(now);
    }

    /// Indexes a key anew, or removes it. Returns the earliest deadline of the hash fields that it has read, after
    /// which it must be called again.
    pub fn update(&mut self, key: &[u8], stored: Option<Stored>, now: UnixMs) -> Option<UnixMs> {
        if !self.definition.has_prefix_of(key) {
            return None;
        }
        let started_at = Instant::now();
        let source =
            stored.and_then(|stored| Source::new(self.definition.key_type, stored.value, now));
        let wanted = source.as_ref().filter(|source| passes_filter(&self.definition, key, source));
        match wanted.map(|source| Entry::read(&self.definition, source)) {
            Some(Ok(entry)) => self.write(key, entry, stored.and_then(|stored| stored.deadline)),
            Some(Err((field, error))) => {
                self.fields[usize::from(field)].failures.note(key, error.clone());
                self.failures.note(key, error);
                self.remove(key);
            }
            None => self.remove(key),
        }
        self.indexing_time += started_at.elapsed();
        source?.holds_until()
    }

    fn write(&mut self, key: &[u8], entry: Entry, deadline: Option<UnixMs>) {
        let doc = self.documents.write(key, deadline, entry.score);
        self.text.set(doc, (&entry.texts, entry.language), &self.definition, self.settings);
        self.fields.iter_mut().zip(entry.fields).for_each(|(field, entry)| field.set(doc, entry));
    }

    fn remove(&mut self, key: &[u8]) {
        let Some(doc) = self.documents.find(key) else { return };
        self.text.remove(doc);
        self.fields.iter_mut().for_each(|field| field.set(doc, FieldEntry::default()));
        self.documents.remove(doc);
    }

    /// Takes in the next few keys of the scan, and tells `note` what [`update`](Self::update) returns for each.
    pub fn scan_step(&mut self, keys: &dyn Keys, mut note: impl FnMut(&[u8], UnixMs)) {
        let Some(mut scan) = self.scan.take() else { return };
        scan.cursor = keys.scan(scan.cursor, &mut |key, stored| {
            scan.visited += 1;
            self.update(key, stored, keys.now()).into_iter().for_each(|until| note(key, until));
        });
        /// The end is not claimed before it is reached, however many keys are deleted meanwhile.
        const MOST_PROGRESS: f64 = 0.99;
        let share = scan.visited as f64 / keys.count().max(1) as f64;
        scan.progress = share.clamp(scan.progress, MOST_PROGRESS);
        self.scan = (scan.cursor != 0).then_some(scan);
    }
}
