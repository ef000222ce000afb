//! All samples of a series: a spine of chunks, which copies and snapshots share. It knows nothing of retention.

use std::collections::VecDeque;
use std::ops::Range;

use either::Either;

use super::chunk::Chunk;
use super::sample::{Order, Sample, Span};
use crate::base::alloc::size_class;
use crate::collections::shared::{Node, Shared};

#[derive(Clone)]
pub struct Samples {
    /// There is at least one, and it is empty only if it is the only one.
    chunks: VecDeque<Shared<Chunk>>,
    len: usize,
    chunks_bytes: usize,
    /// A copy of the last sample, which every write asks for.
    last: Option<Sample>,
}

impl Samples {
    pub fn new(chunk: Chunk) -> Self {
        let mut samples =
            Self { chunks: VecDeque::with_capacity(1), len: 0, chunks_bytes: 0, last: None };
        samples.insert(0, chunk);
        samples
    }

    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn last(&self) -> Option<Sample> {
        self.last
    }

    pub fn chunks(&self) -> &VecDeque<Shared<Chunk>> {
        &self.chunks
    }

    pub fn memory_bytes(&self) -> usize {
        self.chunks_bytes + size_class(self.chunks.capacity() * size_of::<Shared<Chunk>>())
    }

    pub fn get(&self, at_ms: u64) -> Option<Sample> {
        let last = self.last.filter(|last| last.at_ms == at_ms);
        last.or_else(|| {
            self.within(Span { from_ms: at_ms, to_ms: at_ms }, Order::OldestFirst).next()
        })
    }

    pub fn within(&self, span: Span, order: Order) -> impl Iterator<Item = Sample> {
        let chunks = self.chunks.range(self.overlapping(span));
        match order {
            Order::OldestFirst => Either::Left(chunks.flat_map(move |chunk| chunk.within(span))),
            Order::NewestFirst => {
                Either::Right(chunks.rev().flat_map(move |it| it.within_reversed(span)))
            }
        }
    }

    /// It decodes one chunk at most.
    pub fn count_before(&self, at_ms: u64) -> usize {
        let whole = self.chunks_before(at_ms);
        let partial = self.chunks.get(whole).map_or(0, |it| it.within(Span::before(at_ms)).count());
        self.chunks.range(..whole).map(|chunk| chunk.len()).sum::<usize>() + partial
    }

    /// The number of chunks that end before this time.
    fn chunks_before(&self, at_ms: u64) -> usize {
        self.chunks.partition_point(|chunk| chunk.last().is_some_and(|last| last.at_ms < at_ms))
    }

    /// The number of chunks that begin no later than this time.
    fn chunks_begun(&self, at_ms: u64) -> usize {
        self.chunks.partition_point(|chunk| chunk.first().is_some_and(|first| first.at_ms <= at_ms))
    }

    fn overlapping(&self, span: Span) -> Range<usize> {
        let start = self.chunks_before(span.from_ms);
        start..self.chunks_begun(span.to_ms).max(start)
    }
}

/// Changes.
impl Samples {
    /// Adds a sample that is later than all. Returns whether the last chunk had room.
    #[inline]
    pub fn push(&mut self, sample: Sample) -> bool {
        self.edit(self.chunks.len() - 1, |chunk| chunk.push(sample))
    }

    /// Returns whether its samples are later than all. If not, nothing changes.
    pub fn push_chunk(&mut self, chunk: Chunk) -> bool {
        match (self.last, chunk.first()) {
            (Some(last), Some(first)) if first.at_ms <= last.at_ms => return false,
            (Some(_), Some(_)) => self.insert(self.chunks.len(), chunk),
            (Some(_), None) => {}
            (None, _) => *self = Self::new(chunk),
        }
        true
    }

    /// Adds a sample that is not later than all, or replaces one. A chunk that late samples have made a fifth larger than
    /// `chunk_bytes` is split first.
    pub fn put(&mut self, sample: Sample, chunk_bytes: usize) {
        let place = |samples: &Self| samples.chunks_begun(sample.at_ms).saturating_sub(1);
        let index = place(self);
        if self.chunks[index].size_bytes() * 5 > chunk_bytes * 6 && self.chunks[index].len() > 1 {
            let [earlier, later] = self.chunks[index].halves();
            self.replace(index, earlier);
            self.insert(index + 1, later);
        }
        self.edit(place(self), |chunk| chunk.put(sample));
    }

    /// Returns the number of samples removed.
    pub fn remove(&mut self, span: Span) -> usize {
        let (len, mut emptied) = (self.len, self.overlapping(span));
        let is_within = |sample: Option<Sample>| sample.is_some_and(|it| span.contains(it.at_ms));
        // Only the two chunks at the ends can keep samples.
        for index in [emptied.clone().next(), emptied.clone().next_back()].into_iter().flatten() {
            let chunk = &self.chunks[index];
            if emptied.contains(&index) && !(is_within(chunk.first()) && is_within(chunk.last())) {
                if chunk.within(span).next().is_some() {
                    self.replace(index, chunk.without(span));
                }
                _ = if index == emptied.start { emptied.next() } else { emptied.next_back() };
            }
        }
        self.remove_chunks(emptied);
        len - self.len
    }

    /// Removes the chunks that end before this time.
    pub fn trim(&mut self, at_ms: u64) {
        self.remove_chunks(0..self.chunks_before(at_ms));
    }

    fn remove_chunks(&mut self, indexes: Range<usize>) {
        if indexes.len() == self.chunks.len() {
            let last = &self.chunks[indexes.end - 1];
            return *self = Self::new(Chunk::new(last.encoding(), last.size_bytes()));
        }
        for chunk in self.chunks.drain(indexes) {
            self.len -= chunk.len();
            self.chunks_bytes -= chunk.memory_bytes();
        }
        self.chunks.shrink_to(4 * self.chunks.len());
        self.note_last();
    }

    fn insert(&mut self, index: usize, chunk: Chunk) {
        let chunk = Shared::new(chunk);
        self.len += chunk.len();
        self.chunks_bytes += chunk.memory_bytes();
        self.chunks.insert(index, chunk);
        self.note_last();
    }

    fn replace(&mut self, index: usize, chunk: Chunk) {
        let (old, new) = (&mut self.chunks[index], Shared::new(chunk));
        self.len = self.len - old.len() + new.len();
        self.chunks_bytes = self.chunks_bytes - old.memory_bytes() + new.memory_bytes();
        *old = new;
        self.note_last();
    }

    #[inline]
    fn edit<R>(&mut self, index: usize, change: impl FnOnce(&mut Chunk) -> R) -> R {
        let chunk = &mut self.chunks[index];
        let (len, bytes) = (chunk.len(), chunk.heap_bytes());
        let result = change(chunk.make_mut());
        self.len = self.len - len + chunk.len();
        self.chunks_bytes = self.chunks_bytes - bytes + chunk.heap_bytes();
        self.note_last();
        result
    }

    #[inline]
    fn note_last(&mut self) {
        self.last = self.chunks.back().and_then(|chunk| chunk.last());
    }
}
