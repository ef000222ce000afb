//! The documents that have a term, in the order of their ids.

use roaring::RoaringBitmap;
use smallvec::SmallVec;

use super::column::DocId;
use crate::types::search::schema::FieldId;

/// A change moves one block at most.
const BLOCK_LEN: usize = 256;
/// Looking a document up costs about as much as passing over this many postings.
const POSTINGS_PER_LOOKUP: u64 = 8;

/// How often a term stands in one field of one document.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Posting {
    pub doc: DocId,
    pub field: FieldId,
    pub count: u16,
}

#[derive(Default)]
pub struct Postings {
    /// No block is empty, and all postings of a document lie in one.
    blocks: SmallVec<[Block; 1]>,
    doc_count: u32,
}

struct Block {
    /// No earlier block has this document or a later one, and this block has no earlier one.
    floor: DocId,
    postings: Vec<Posting>,
}

fn is_same_doc(first: &Posting, second: &Posting) -> bool {
    first.doc == second.doc
}

fn span_of(postings: &[Posting], doc: DocId) -> std::ops::Range<usize> {
    let start = postings.partition_point(|posting| posting.doc < doc);
    start..start + postings[start..].iter().take_while(|posting| posting.doc == doc).count()
}

impl Postings {
    pub fn doc_count(&self) -> usize {
        self.doc_count as usize
    }

    fn block_for(&self, doc: DocId) -> usize {
        match self.blocks.last() {
            Some(last) if last.floor <= doc => self.blocks.len() - 1,
            _ => self.blocks.partition_point(|block| block.floor <= doc).saturating_sub(1),
        }
    }

    /// Calls `visit` with the postings of each document that is among `docs`, in order.
    #[inline]
    pub fn for_each_in(&self, docs: &RoaringBitmap, mut visit: impl FnMut(&[Posting])) {
        if docs.len() * POSTINGS_PER_LOOKUP < u64::from(self.doc_count) {
            let of_doc = |doc| {
                let postings = &self.blocks[self.block_for(doc)].postings;
                &postings[span_of(postings, doc)]
            };
            return docs.iter().map(of_doc).filter(|own| !own.is_empty()).for_each(visit);
        }
        for Block { postings, .. } in &self.blocks {
            let has_all = docs.contains_range(postings[0].doc..=postings[postings.len() - 1].doc);
            for own in postings.chunk_by(is_same_doc) {
                if has_all || docs.contains(own[0].doc) {
                    visit(own);
                }
            }
        }
    }

    /// Adds all postings of one document, which must not be listed yet.
    pub(super) fn insert(&mut self, own: &[Posting]) {
        let (doc, place) = (own[0].doc, self.block_for(own[0].doc));
        self.doc_count += 1;
        let follows_full = |block: &Block| {
            block
                .postings
                .get(BLOCK_LEN - own.len()..)
                .is_some_and(|rest| rest.last().is_some_and(|last| last.doc < doc))
        };
        if place + 1 >= self.blocks.len() && self.blocks.last().is_none_or(follows_full) {
            return self.blocks.push(Block { floor: doc, postings: own.to_vec() });
        }
        let Block { floor, postings } = &mut self.blocks[place];
        *floor = doc.min(*floor);
        if postings.len() + own.len() > postings.capacity() {
            postings.reserve_exact(own.len() + postings.len() / 4);
        }
        match postings.last() {
            Some(last) if last.doc < doc => postings.extend(own),
            _ => drop(postings.splice(span_of(postings, doc), own.iter().copied())),
        }
        if postings.len() > 2 * BLOCK_LEN {
            let floor = postings[BLOCK_LEN].doc;
            let later = postings.split_off(span_of(postings, floor).start);
            postings.shrink_to_fit();
            self.blocks.insert(place + 1, Block { floor, postings: later });
        }
    }

    /// Returns how many postings the document had.
    pub(super) fn remove(&mut self, doc: DocId) -> usize {
        let place = self.block_for(doc);
        let Some(Block { postings, .. }) = self.blocks.get_mut(place) else { return 0 };
        let removed = postings.drain(span_of(postings, doc)).len();
        self.doc_count -= u32::from(removed > 0);
        if postings.is_empty() {
            self.blocks.remove(place);
        } else if postings.len() < postings.capacity() / 2 {
            postings.shrink_to_fit();
        }
        if self.blocks.len() < self.blocks.capacity() / 4 {
            self.blocks.shrink_to_fit();
        }
        removed
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn postings_agree_with_a_map() {
        let (mut rng, mut postings, mut model) =
            (fastrand::Rng::with_seed(1), Postings::default(), BTreeMap::new());
        for step in 0..30_000 {
            let doc = if step < 2000 { step * 2 } else { rng.u32(..4000) };
            assert_eq!(postings.remove(doc), model.remove(&doc).map_or(0, |own: Vec<_>| own.len()));
            if step < 15_000 || rng.u8(..20) == 0 {
                let fields = if rng.u8(..) == 0 { 128 } else { rng.u16(1..4) };
                let own: Vec<_> =
                    (0..fields).map(|field| Posting { doc, field, count: 1 }).collect();
                postings.insert(&own);
                model.insert(doc, own);
            }
            if step % 1000 == 0 {
                let docs = (0..4000).step_by([1, 3, 100][rng.usize(..3)]).collect();
                let mut seen = Vec::new();
                postings.for_each_in(&docs, |own| seen.push(own.to_vec()));
                assert!(seen.iter().eq(model.values().filter(|own| docs.contains(own[0].doc))));
                assert_eq!(postings.doc_count(), model.len());
            }
        }
    }
}
