//! A string with an allocation of its own, which requests and replies can share.
//!
//! A snapshot walks a long one page by page, so that editing it copies only the pages that the edit touches.

use std::mem;
use std::ops::{ControlFlow, Deref, Range};

use bytes::Bytes;

use super::walk::{Orphan, Piece, TrackerLink, Visit, Walkable};
use crate::base::alloc::size_class;
use crate::base::exempt::{Exemption, Reason};

const PAGE_BYTES: usize = 4096;
/// The most pages in one piece.
const RUN_PAGES: usize = 16;
/// A deleted string gives back its memory in steps of this much.
const SHRINK_BYTES: usize = 256 * 1024;

pub struct Blob {
    bytes: Bytes,
    walk: Option<Box<Walk>>,
}

/// It goes from the end to the start, since an allocation can only be given back from its end.
struct Walk {
    tracker: TrackerLink,
    /// The length that the string had when the walk began.
    len: usize,
    /// For each page that the walk has not reached, whether it has been copied.
    is_copied: Vec<bool>,
    /// Pages with their offsets.
    copies: Vec<(usize, Box<[u8]>, Exemption)>,
}

impl Blob {
    pub fn new(bytes: Bytes) -> Box<Self> {
        Box::new(Self { bytes, walk: None })
    }

    pub fn memory_bytes(&self) -> usize {
        size_class(size_of::<Self>()) + size_class(self.bytes.len())
    }

    /// Lends the bytes to `edit`, which may append to them, and may change those in `touched` and no others.
    pub fn edit<R>(
        &mut self,
        touched: impl IntoIterator<Item = Range<usize>>,
        edit: impl FnOnce(&mut Vec<u8>) -> R,
    ) -> R {
        if let Some(walk) = &mut self.walk {
            touched.into_iter().for_each(|range| walk.copy_pages(&self.bytes, range));
        }
        // This copies only if a reply still holds the string.
        let mut bytes = Vec::from(mem::take(&mut self.bytes));
        let result = edit(&mut bytes);
        self.bytes = bytes.into();
        result
    }
}

impl Deref for Blob {
    type Target = Bytes;

    #[inline]
    fn deref(&self) -> &Bytes {
        &self.bytes
    }
}

impl Clone for Blob {
    /// If two keys shared their bytes, deleting one would seem to free memory, and free none.
    fn clone(&self) -> Self {
        Self { bytes: Bytes::copy_from_slice(&self.bytes), walk: None }
    }
}

impl Drop for Blob {
    #[inline]
    fn drop(&mut self) {
        if let Some(walk) = self.walk.take() {
            let exemption = Exemption::new(Reason::SnapshotCopy, self.bytes.len());
            let (tracker, bytes) = (walk.tracker.clone(), mem::take(&mut self.bytes));
            tracker.adopt(Deleted { bytes, walk, exemption });
        }
    }
}

impl Walk {
    fn span_of(&self, pages: Range<usize>) -> Range<usize> {
        pages.start * PAGE_BYTES..self.len.min(pages.end * PAGE_BYTES)
    }

    fn copy_pages(&mut self, bytes: &[u8], range: Range<usize>) {
        let end = range.end.div_ceil(PAGE_BYTES).min(self.is_copied.len());
        for page in range.start / PAGE_BYTES..end {
            if !mem::replace(&mut self.is_copied[page], true) {
                let span = self.span_of(page..page + 1);
                let exemption = Exemption::new(Reason::SnapshotCopy, PAGE_BYTES);
                self.copies.push((span.start, bytes[span].into(), exemption));
                self.tracker.set_has_copies(true);
            }
        }
    }

    fn visit_copies(&mut self, visit: Visit) -> ControlFlow<()> {
        while let Some((offset, bytes, _)) = self.copies.pop() {
            visit(Piece::Bytes { offset, bytes: &bytes })?;
        }
        self.tracker.set_has_copies(false);
        ControlFlow::Continue(())
    }

    /// Continues if the walk has ended.
    fn visit_rest(&mut self, bytes: &[u8], visit: Visit) -> ControlFlow<()> {
        self.visit_copies(visit)?;
        while let Some(last) = self.is_copied.iter().rposition(|&is_copied| !is_copied) {
            let run = self.is_copied[..=last].iter().rev().take(RUN_PAGES);
            let first = last + 1 - run.take_while(|&&is_copied| !is_copied).count();
            self.is_copied.truncate(first);
            let span = self.span_of(first..last + 1);
            visit(Piece::Bytes { offset: span.start, bytes: &bytes[span] })?;
        }
        ControlFlow::Continue(())
    }
}

impl Walkable for Blob {
    fn begin_walk(&mut self, tracker: TrackerLink) {
        let len = self.bytes.len();
        let is_copied = vec![false; len.div_ceil(PAGE_BYTES)];
        self.walk = Some(Box::new(Walk { tracker, len, is_copied, copies: Vec::new() }));
    }

    fn tracker(&self) -> Option<&TrackerLink> {
        Some(&self.walk.as_ref()?.tracker)
    }

    fn visit_copies(&mut self, visit: Visit) -> ControlFlow<()> {
        self.walk.as_mut().map_or(ControlFlow::Continue(()), |walk| walk.visit_copies(visit))
    }

    fn visit_next(&mut self, visit: Visit) -> bool {
        self.walk.take_if(|walk| walk.visit_rest(&self.bytes, visit).is_continue());
        self.walk.is_none()
    }

    fn abandon_walk(&mut self) -> Box<dyn Send> {
        Box::new(self.walk.take())
    }
}

struct Deleted {
    bytes: Bytes,
    walk: Box<Walk>,
    exemption: Exemption,
}

impl Orphan for Deleted {
    fn drain(&mut self, visit: Visit) -> bool {
        let has_ended = self.walk.visit_rest(&self.bytes, visit).is_continue();
        let needed_len = self.walk.is_copied.len() * PAGE_BYTES;
        if !has_ended && self.bytes.len() > needed_len + SHRINK_BYTES && self.bytes.is_unique() {
            // The allocator shrinks a large block where it lies.
            let mut bytes = Vec::from(mem::take(&mut self.bytes));
            bytes.truncate(needed_len);
            bytes.shrink_to_fit();
            self.bytes = bytes.into();
            self.exemption.set(needed_len);
        }
        has_ended
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::collections::walk::Tracker;

    #[test]
    fn a_walk_gives_each_old_byte_once_whatever_is_edited_or_dropped_meanwhile() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..100 {
            let old: Vec<u8> = (0..rng.usize(1..600_000)).map(|at| (at % 251) as u8 + 1).collect();
            let (mut blob, tracker) = (Some(Blob::new(old.clone().into())), Tracker::new(0));
            blob.as_mut().unwrap().begin_walk(tracker.link());
            let (mut seen, mut orphan) = (vec![0; old.len()], None);
            let visit = &mut |piece: Piece| {
                let Piece::Bytes { offset, bytes } = piece else { panic!("not of a string") };
                let place = &mut seen[offset..offset + bytes.len()];
                assert!(place.iter().all(|&byte| byte == 0) && !bytes.is_empty());
                place.copy_from_slice(bytes);
                ControlFlow::Break(())
            };
            loop {
                blob.take_if(|_| rng.u8(..12) == 0);
                let has_ended = match &mut blob {
                    Some(blob) => {
                        let start = rng.usize(..blob.len() + 100);
                        let range = start..start + rng.usize(..3000);
                        blob.edit([range.clone()], |bytes| {
                            bytes.resize(bytes.len().max(range.end), 0);
                            bytes[range].fill(255);
                        });
                        blob.visit_next(visit)
                    }
                    None => {
                        orphan.get_or_insert_with(|| tracker.take_orphan().unwrap()).drain(visit)
                    }
                };
                if has_ended {
                    break;
                }
            }
            assert!(seen == old);
        }
    }
}
