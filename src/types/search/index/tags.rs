//! The values of a tag field, each with its documents.

use roaring::RoaringBitmap;
use smallvec::SmallVec;

use super::column::{Column, DocId};
use super::vocabulary::Vocabulary;

/// Many tags, such as ids, belong to one document.
#[derive(Default)]
pub enum DocSet {
    #[default]
    Empty,
    One(DocId),
    Many(RoaringBitmap),
}

impl DocSet {
    pub fn len(&self) -> usize {
        match self {
            Self::Empty => 0,
            Self::One(_) => 1,
            Self::Many(docs) => docs.len() as usize,
        }
    }

    pub fn among(&self, others: &RoaringBitmap) -> RoaringBitmap {
        match self {
            Self::One(doc) if others.contains(*doc) => RoaringBitmap::from([*doc]),
            Self::Empty | Self::One(_) => RoaringBitmap::new(),
            Self::Many(docs) => docs & others,
        }
    }

    fn insert(&mut self, doc: DocId) {
        match self {
            Self::Empty => *self = Self::One(doc),
            Self::One(other) => *self = Self::Many(RoaringBitmap::from([*other, doc])),
            Self::Many(docs) => _ = docs.insert(doc),
        }
    }

    /// For a document that it has.
    fn remove(&mut self, doc: DocId) {
        match self {
            Self::Many(docs) if docs.len() > 1 => _ = docs.remove(doc),
            _ => *self = Self::Empty,
        }
    }
}

type TagIds = SmallVec<[u32; 2]>;

#[derive(Default)]
pub struct Tags {
    tags: Vocabulary<DocSet>,
    /// In order.
    by_doc: Column<TagIds>,
    listing_count: usize,
}

impl Tags {
    pub fn vocabulary(&self) -> &Vocabulary<DocSet> {
        &self.tags
    }

    pub fn listing_count(&self) -> usize {
        self.listing_count
    }

    pub fn memory_bytes(&self) -> usize {
        self.tags.memory_bytes()
            + self.by_doc.memory_bytes()
            + self.listing_count * size_of::<u32>()
    }

    pub(super) fn set(&mut self, doc: DocId, tags: &[impl AsRef<[u8]>]) {
        let mut new: TagIds =
            tags.iter().map(|tag| self.tags.find_or_add(tag.as_ref(), true)).collect();
        new.sort_unstable();
        new.dedup();
        let old = self
            .by_doc
            .set(doc, Some(new.clone()).filter(|new| !new.is_empty()))
            .unwrap_or_default();
        self.listing_count = self.listing_count + new.len() - old.len();
        for &tag in new.iter().filter(|tag| old.binary_search(tag).is_err()) {
            self.tags.item_mut(tag).insert(doc);
        }
        for &tag in old.iter().filter(|tag| new.binary_search(tag).is_err()) {
            self.tags.item_mut(tag).remove(doc);
            if let DocSet::Empty = self.tags.item(tag) {
                self.tags.remove(tag);
            }
        }
    }
}
