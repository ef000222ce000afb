//! An array of bytes with a fixed length, which takes memory only where it has been written to.
//!
//! A short one is a single allocation. A long one is in pages, which a snapshot shares until they change.

use std::ops::Range;

use crate::base::alloc::size_class;
use crate::base::prefetch::prefetch;
use crate::collections::shared::{Node, Shared};
use crate::value::Digest;
use crate::value::registered::{ReadFields, Unreadable};

/// With its reference counts, a page fills a size class. No counter lies across two pages.
pub const PAGE_BYTES: usize = PAGE_MEMORY_BYTES - 32;
const PAGE_MEMORY_BYTES: usize = 16 * 1024;

#[derive(Clone)]
pub struct Page(pub(super) [u8; PAGE_BYTES]);

impl Node for Page {
    fn heap_bytes(&self) -> usize {
        0
    }
}

type Spine = Vec<Option<Shared<Page>>>;

#[derive(Clone)]
pub struct Pages {
    len: usize,
    store: Store,
}

enum Store {
    /// Empty until the first write.
    Short(Box<[u8]>),
    /// The spine ends with the last page that is written.
    Long { spine: Spine, written_pages: usize },
}

/// A copy has pages of its own. Were they shared, a small write could copy them all, unseen by `maxmemory`.
impl Clone for Store {
    fn clone(&self) -> Self {
        match self {
            Self::Short(bytes) => Self::Short(bytes.clone()),
            Self::Long { spine, written_pages } => {
                let copy = |page: &Option<Shared<Page>>| {
                    page.as_ref().map(|page| Shared::new(Page(page.0)))
                };
                Self::Long {
                    spine: spine.iter().map(copy).collect(),
                    written_pages: *written_pages,
                }
            }
        }
    }
}

impl Pages {
    /// A file holds the array as one string, and has none that is longer.
    pub const MAX_LEN: usize = u32::MAX as usize;

    /// All zeros; `None` if the product of the `factors` is too much.
    pub fn new(factors: &[u64]) -> Option<Self> {
        let len = factors.iter().try_fold(1, |len: u64, &factor| len.checked_mul(factor))?;
        (len <= Self::MAX_LEN as u64).then(|| Self::of_len(len as usize))
    }

    pub fn of_len(len: usize) -> Self {
        let store = match len {
            ..=PAGE_BYTES => Store::Short(Box::default()),
            _ => Store::Long { spine: Vec::new(), written_pages: 0 },
        };
        Self { len, store }
    }

    pub fn load(input: &mut dyn ReadFields) -> Result<Self, Unreadable> {
        let (mut pages, mut at) = (Self::of_len(0), 0);
        input.string_in_pieces(&mut |len, piece| {
            if at == 0 {
                pages = Self::of_len(len);
            }
            pages.write(at, piece);
            at += piece.len();
        })?;
        Ok(pages)
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// The `N` bytes from a multiple of `N`, which is 8 at most.
    #[inline]
    pub fn get<const N: usize>(&self, at: usize) -> [u8; N] {
        let bytes = self.page(at / PAGE_BYTES).and_then(|page| page.get(at % PAGE_BYTES..));
        bytes.and_then(<[u8]>::first_chunk).copied().unwrap_or([0; N])
    }

    #[inline]
    pub fn set<const N: usize>(&mut self, at: usize, bytes: [u8; N]) {
        self.page_mut(at / PAGE_BYTES)[at % PAGE_BYTES..][..N].copy_from_slice(&bytes);
    }

    #[inline]
    pub fn byte(&self, at: usize) -> u8 {
        match &self.store {
            Store::Short(bytes) => bytes.get(at).copied().unwrap_or(0),
            Store::Long { .. } => {
                self.shared_page(at / PAGE_BYTES).map_or(0, |page| page.0[at % PAGE_BYTES])
            }
        }
    }

    #[inline]
    pub fn set_bits(&mut self, at: usize, mask: u8) {
        self.page_mut(at / PAGE_BYTES)[at % PAGE_BYTES] |= mask;
    }

    /// Prefetches a byte that is about to be changed, and the reference counts before its page.
    #[inline]
    pub fn prefetch(&self, at: usize) {
        if let Some(page) = self.shared_page(at / PAGE_BYTES) {
            [0, at % PAGE_BYTES].into_iter().for_each(|at| prefetch(&raw const page.0[at]));
        }
    }

    pub fn read(&self, range: Range<usize>) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(range.len());
        for (index, within) in by_page(range) {
            match self.page(index) {
                Some(page) => bytes.extend_from_slice(&page[within]),
                None => bytes.resize(bytes.len() + within.len(), 0),
            }
        }
        bytes
    }

    /// Zeros take no new page.
    pub fn write(&mut self, at: usize, mut bytes: &[u8]) {
        for (index, within) in by_page(at..at + bytes.len()) {
            let piece;
            (piece, bytes) = bytes.split_at(within.len());
            if self.page(index).is_some() || !is_blank(piece) {
                self.page_mut(index)[within].copy_from_slice(piece);
            }
        }
    }

    pub fn page_count(&self) -> usize {
        self.len.div_ceil(PAGE_BYTES)
    }

    /// The bytes that a page stands for.
    pub fn span(&self, index: usize) -> Range<usize> {
        index * PAGE_BYTES..self.len.min((index + 1) * PAGE_BYTES)
    }

    /// `None` for one that has not been written to. The last may be longer than its span.
    #[inline]
    pub fn page(&self, index: usize) -> Option<&[u8]> {
        match &self.store {
            Store::Short(bytes) => (!bytes.is_empty()).then_some(bytes),
            Store::Long { .. } => self.shared_page(index).map(|page| &page.0[..]),
        }
    }

    #[inline]
    pub(super) fn shared_page(&self, index: usize) -> Option<&Shared<Page>> {
        let Store::Long { spine, .. } = &self.store else { return None };
        spine.get(index)?.as_ref()
    }

    #[inline]
    fn page_mut(&mut self, index: usize) -> &mut [u8] {
        if self.page(index).is_none() {
            self.allocate(index);
        }
        match &mut self.store {
            Store::Short(bytes) => bytes,
            Store::Long { spine, .. } => {
                &mut spine[index].as_mut().expect("it has just been allocated").make_mut().0
            }
        }
    }

    #[cold]
    fn allocate(&mut self, index: usize) {
        match &mut self.store {
            Store::Short(bytes) => *bytes = vec![0; self.len].into(),
            Store::Long { spine, written_pages } => {
                spine.resize(spine.len().max(index + 1), None);
                spine[index] = Some(Shared::new(Page([0; PAGE_BYTES])));
                *written_pages += 1;
            }
        }
    }

    pub fn written_pages(&self) -> usize {
        match &self.store {
            Store::Short(bytes) => usize::from(!bytes.is_empty()),
            Store::Long { written_pages, .. } => *written_pages,
        }
    }

    pub fn memory_bytes(&self) -> usize {
        match &self.store {
            Store::Short(bytes) => size_class(bytes.len()),
            Store::Long { spine, written_pages } => {
                written_pages * PAGE_MEMORY_BYTES
                    + size_class(spine.capacity() * size_of::<usize>())
            }
        }
    }

    /// The most memory that writing to so many places can take.
    pub fn growth_bytes(&self, writes: usize) -> usize {
        let new_pages = writes.min(self.page_count() - self.written_pages());
        match &self.store {
            Store::Short(_) => new_pages * self.len,
            Store::Long { spine, .. } => {
                let new_places = self.page_count().saturating_sub(spine.capacity());
                new_pages * PAGE_MEMORY_BYTES + new_places * size_of::<usize>()
            }
        }
    }

    pub fn digest(&self, digest: &mut Digest) {
        digest.append(&self.len.to_le_bytes());
        for index in 0..self.page_count() {
            if let Some(page) = self.page(index).filter(|page| !is_blank(page)) {
                digest.append(&index.to_le_bytes());
                digest.append(page);
            }
        }
    }
}

/// The index of each page that a range meets, with the range within that page.
fn by_page(range: Range<usize>) -> impl Iterator<Item = (usize, Range<usize>)> {
    let indexes = range.start / PAGE_BYTES..range.end.div_ceil(PAGE_BYTES);
    indexes.map(move |index| {
        let start = index * PAGE_BYTES;
        (index, range.start.saturating_sub(start)..PAGE_BYTES.min(range.end - start))
    })
}

/// It does not stop early, so that it is compiled to vector instructions.
fn is_blank(bytes: &[u8]) -> bool {
    bytes.iter().fold(0, |any, byte| any | byte) == 0
}
