//! A run of samples in the order of their times: the unit that is shared, saved, and dropped by retention.
//!
//! Its size says when it is full, and follows Redis's, so that the same samples outlive their retention. Memory is
//! taken only for what it holds.

use std::iter;

use either::Either;

use super::packed::Packed;
use super::sample::{Sample, Span};
use crate::base::alloc::size_class;
use crate::collections::shared::Node;
use crate::config::time_series::{CHUNK_BYTES, ChunkEncoding};

pub const SAMPLE_BYTES: usize = size_of::<Sample>();
/// A compressed chunk that a late sample overfills grows by a multiple of this.
const GROWTH_BYTES: usize = 32;

#[derive(Clone)]
pub struct Chunk {
    size_bytes: usize,
    body: Body,
}

#[derive(Clone)]
enum Body {
    Plain(Vec<Sample>),
    Packed(Option<Packed>),
}

impl Node for Chunk {
    fn heap_bytes(&self) -> usize {
        size_class(match &self.body {
            Body::Plain(samples) => samples.capacity() * SAMPLE_BYTES,
            Body::Packed(packed) => packed.as_ref().map_or(0, |it| it.words().capacity() * 8),
        })
    }
}

impl Chunk {
    pub fn new(encoding: ChunkEncoding, size_bytes: usize) -> Self {
        let body = match encoding {
            ChunkEncoding::Compressed => Body::Packed(None),
            ChunkEncoding::Uncompressed => Body::Plain(Vec::new()),
        };
        Self { size_bytes, body }
    }

    /// Reads what [`bytes`](Self::bytes) has given. `None` unless that is `len` samples whose times rise.
    pub fn from_bytes(
        encoding: ChunkEncoding,
        size_bytes: usize,
        (len, first): (usize, Sample),
        bytes: &[u8],
    ) -> Option<Self> {
        let body = match encoding {
            ChunkEncoding::Compressed if len == 0 => Body::Packed(None),
            ChunkEncoding::Compressed => Body::Packed(Some(Packed::from_bytes(first, len, bytes)?)),
            ChunkEncoding::Uncompressed => {
                let pairs = bytes.as_chunks::<8>().0.as_chunks().0.get(..len)?;
                let sample = |&[time, value]: &[[u8; 8]; 2]| Sample {
                    at_ms: u64::from_le_bytes(time),
                    value: f64::from_le_bytes(value),
                };
                let samples: Vec<_> = pairs.iter().map(sample).collect();
                samples.is_sorted_by(|a, b| a.at_ms < b.at_ms).then_some(Body::Plain(samples))?
            }
        };
        // A save fills a chunk up to its size.
        let size_bytes = size_bytes.clamp(8, 2 * CHUNK_BYTES.end()).next_multiple_of(8);
        let mut chunk = Self { size_bytes, body };
        chunk.size_bytes = size_bytes.max(chunk.used_bytes().next_multiple_of(8));
        Some(chunk)
    }

    pub fn bytes(&self) -> Vec<u8> {
        match &self.body {
            Body::Plain(samples) => {
                let words = samples.iter().flat_map(|it| [it.at_ms, it.value.to_bits()]);
                words.flat_map(u64::to_le_bytes).collect()
            }
            Body::Packed(packed) => {
                packed.iter().flat_map(Packed::words).flat_map(|it| it.to_le_bytes()).collect()
            }
        }
    }

    pub fn encoding(&self) -> ChunkEncoding {
        match self.body {
            Body::Plain(_) => ChunkEncoding::Uncompressed,
            Body::Packed(_) => ChunkEncoding::Compressed,
        }
    }

    #[inline]
    pub fn packed(&self) -> Option<&Packed> {
        if let Body::Packed(packed) = &self.body { packed.as_ref() } else { None }
    }

    pub fn size_bytes(&self) -> usize {
        self.size_bytes
    }

    fn used_bytes(&self) -> usize {
        self.packed().map_or(self.len() * SAMPLE_BYTES, |packed| packed.end().bits.div_ceil(8))
    }

    #[inline]
    pub fn len(&self) -> usize {
        match &self.body {
            Body::Plain(samples) => samples.len(),
            Body::Packed(packed) => packed.as_ref().map_or(0, Packed::len),
        }
    }

    pub fn first(&self) -> Option<Sample> {
        match &self.body {
            Body::Plain(samples) => samples.first().copied(),
            Body::Packed(packed) => packed.as_ref().map(Packed::first),
        }
    }

    #[inline]
    pub fn last(&self) -> Option<Sample> {
        match &self.body {
            Body::Plain(samples) => samples.last().copied(),
            Body::Packed(packed) => packed.as_ref().map(|packed| packed.end().sample),
        }
    }

    pub fn within(&self, span: Span) -> impl Iterator<Item = Sample> + Clone {
        let is_early = move |sample: &Sample| sample.at_ms < span.from_ms;
        let samples = match &self.body {
            Body::Plain(all) => Either::Left(all[all.partition_point(is_early)..].iter().copied()),
            Body::Packed(all) => {
                Either::Right(all.iter().flat_map(Packed::iter).skip_while(is_early))
            }
        };
        samples.take_while(move |sample| sample.at_ms <= span.to_ms)
    }

    /// The codes can only be read forwards, and millions of samples may be in them. So one pass notes where each block
    /// begins, and the blocks are then decoded one at a time.
    pub fn within_reversed(&self, span: Span) -> impl Iterator<Item = Sample> {
        const BLOCK_LEN: usize = if cfg!(test) { 5 } else { 4096 };
        let blocks = iter::successors(Some(self.within(span)), move |block| {
            let mut next = (self.len() > BLOCK_LEN).then(|| block.clone())?;
            next.nth(BLOCK_LEN - 1).map(|_| next)
        });
        let blocks = Vec::from_iter(blocks).into_iter().rev();
        blocks.flat_map(|block| Vec::from_iter(block.take(BLOCK_LEN)).into_iter().rev())
    }

    /// Adds a sample that is later than all. Returns whether it had room.
    #[inline]
    pub fn push(&mut self, sample: Sample) -> bool {
        self.push_within(sample, self.size_bytes)
    }

    #[inline]
    fn push_within(&mut self, sample: Sample, max_bytes: usize) -> bool {
        match &mut self.body {
            Body::Packed(Some(packed)) => return packed.push(sample, max_bytes),
            Body::Packed(none) => *none = Some(Packed::new(sample)),
            Body::Plain(samples) => {
                let room = max_bytes / SAMPLE_BYTES - samples.len();
                if room == 0 {
                    return false;
                }
                if samples.len() == samples.capacity() {
                    samples.reserve_exact(room.min(samples.len() / 2 + 1));
                }
                samples.push(sample);
            }
        }
        true
    }

    /// Adds a sample, or replaces the one at its time. The chunk grows if it must.
    pub fn put(&mut self, sample: Sample) {
        let at_ms = sample.at_ms;
        match &mut self.body {
            Body::Plain(samples) => match samples.binary_search_by_key(&at_ms, |it| it.at_ms) {
                Ok(index) => samples[index] = sample,
                Err(index) => {
                    samples.reserve_exact(1);
                    samples.insert(index, sample);
                }
            },
            Body::Packed(Some(packed)) if packed.end().sample.at_ms == at_ms => {
                packed.set_last_value(sample.value);
            }
            Body::Packed(_) => {
                let (earlier, later) = (Span::before(at_ms), Span::after(at_ms));
                *self = self.with(self.within(earlier).chain([sample]).chain(self.within(later)));
            }
        }
        self.grow_to_fit();
    }

    pub fn without(&self, span: Span) -> Self {
        self.with(self.within(Span::ALL).filter(|sample| !span.contains(sample.at_ms)))
    }

    /// Each is just large enough.
    pub fn halves(&self) -> [Self; 2] {
        let (all, middle) = (|| self.within(Span::ALL), self.len().div_ceil(2));
        [self.with(all().take(middle)), self.with(all().skip(middle))].map(|mut half| {
            half.size_bytes = match half.packed() {
                Some(_) => (half.used_bytes() + 2).next_multiple_of(8).min(half.size_bytes),
                None => half.used_bytes(),
            };
            half
        })
    }

    /// A chunk of this one's kind and size, or larger.
    fn with(&self, samples: impl Iterator<Item = Sample>) -> Self {
        let mut chunk = Self::new(self.encoding(), self.size_bytes);
        samples.for_each(|sample| _ = chunk.push_within(sample, usize::MAX));
        match &mut chunk.body {
            Body::Plain(samples) => samples.shrink_to_fit(),
            Body::Packed(packed) => packed.iter_mut().for_each(Packed::shrink_to_fit),
        }
        chunk.grow_to_fit();
        chunk
    }

    fn grow_to_fit(&mut self) {
        let step_bytes = if self.packed().is_some() { GROWTH_BYTES } else { SAMPLE_BYTES };
        self.size_bytes +=
            self.used_bytes().saturating_sub(self.size_bytes).next_multiple_of(step_bytes);
    }
}
