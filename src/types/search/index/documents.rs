//! The keys that an index lists, and which of them have expired.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::Arc;

use roaring::RoaringBitmap;

use super::column::DocId;
use super::names::Names;
use crate::base::clock::UnixMs;

#[derive(Clone, Copy)]
struct Document {
    /// It is higher for a later write. Results that are otherwise equal come in this order, as in Redis.
    version: u64,
    deadline: UnixMs,
    score: f32,
}

#[derive(Default)]
pub struct Documents {
    by_key: Names<Document>,
    all: RoaringBitmap,
    last_version: u64,
    deadlines: BTreeSet<(UnixMs, DocId)>,
    /// The documents whose deadline lies before `judged_at`. Their keys wait for active expiry, or for the master's
    /// `DEL`.
    expired: RoaringBitmap,
    judged_at: UnixMs,
}

impl Documents {
    /// Those that had not expired at the last [`set_time`](Self::set_time).
    pub fn live(&self) -> Cow<'_, RoaringBitmap> {
        match self.expired.is_empty() {
            true => Cow::Borrowed(&self.all),
            false => Cow::Owned(&self.all - &self.expired),
        }
    }

    pub fn live_len(&self) -> usize {
        self.len() - self.expired.len() as usize
    }

    pub fn len(&self) -> usize {
        self.by_key.len()
    }

    pub fn last_version(&self) -> u64 {
        self.last_version
    }

    pub fn memory_bytes(&self) -> usize {
        self.by_key.memory_bytes() + self.deadlines.len() * 2 * size_of::<(UnixMs, DocId)>()
    }

    pub fn find(&self, key: &[u8]) -> Option<DocId> {
        self.by_key.find(key)
    }

    pub fn key(&self, doc: DocId) -> &Arc<[u8]> {
        self.by_key.name(doc)
    }

    #[inline]
    pub fn version(&self, doc: DocId) -> u64 {
        self.by_key.item(doc).version
    }

    #[inline]
    pub fn score(&self, doc: DocId) -> f64 {
        self.by_key.item(doc).score.into()
    }

    pub(super) fn set_time(&mut self, now: UnixMs) {
        if now < self.judged_at {
            (self.expired, self.judged_at) = (RoaringBitmap::new(), UnixMs(i64::MIN));
        }
        self.expired.extend(self.deadlines.range((self.judged_at, 0)..(now, 0)).map(|it| it.1));
        self.judged_at = now;
    }

    pub(super) fn write(&mut self, key: &[u8], deadline: Option<UnixMs>, score: f32) -> DocId {
        self.last_version += 1;
        let document = Document {
            version: self.last_version,
            deadline: deadline.unwrap_or(UnixMs::NEVER),
            score,
        };
        let doc = self.find(key).unwrap_or_else(|| self.by_key.insert(key, document));
        self.forget_deadline(doc);
        *self.by_key.item_mut(doc) = document;
        self.all.insert(doc);
        self.deadlines.extend(deadline.map(|deadline| (deadline, doc)));
        if document.deadline < self.judged_at {
            self.expired.insert(doc);
        }
        doc
    }

    pub(super) fn remove(&mut self, doc: DocId) {
        self.forget_deadline(doc);
        self.by_key.remove(doc);
        self.all.remove(doc);
    }

    fn forget_deadline(&mut self, doc: DocId) {
        if self.deadlines.remove(&(self.by_key.item(doc).deadline, doc)) {
            self.expired.remove(doc);
        }
    }
}
