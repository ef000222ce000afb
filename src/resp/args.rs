//! The words of one request, borrowed or owned.

use bytes::Bytes;

use super::LARGE_BYTES;
use crate::base::hash::Key;
use crate::base::short;

/// Where one word lies: at an offset of the text, or, if it is large, at an index of the large words.
#[derive(Clone, Copy, Debug)]
pub(super) struct Span {
    pub start: u32,
    pub len: u32,
    /// The hash of a word that is a key; 0 if it has not been computed.
    pub hash: u64,
}

impl Span {
    #[inline]
    pub fn is_large(self) -> bool {
        self.len as usize > LARGE_BYTES
    }
}

/// The words of any number of requests.
#[derive(Clone, Debug, Default)]
pub(super) struct Words {
    pub text: Vec<u8>,
    pub large: Vec<Bytes>,
    pub spans: Vec<Span>,
}

impl Words {
    #[inline]
    pub fn get(&self, span: Span) -> &[u8] {
        match span.is_large() {
            true => &self.large[span.start as usize],
            false => &self.text[span.start as usize..][..span.len as usize],
        }
    }

    #[inline]
    pub fn push_span(&mut self, start: usize, len: usize) {
        self.spans.push(Span { start: start as u32, len: len as u32, hash: 0 });
    }

    pub fn push_large(&mut self, word: Bytes) {
        self.push_span(self.large.len(), word.len());
        self.large.push(word);
    }

    pub fn push_copy(&mut self, word: &[u8]) {
        if word.len() > LARGE_BYTES {
            return self.push_large(Bytes::copy_from_slice(word));
        }
        self.push_span(self.text.len(), word.len());
        short::append(&mut self.text, word);
    }

    pub fn size_bytes(&self) -> usize {
        let large = self.large.iter().map(Bytes::len).sum::<usize>();
        self.text.capacity() + large + self.spans.capacity() * size_of::<Span>()
    }
}

/// Places among a request's words. Unlike `StepBy`, making one takes no division.
#[derive(Clone, Copy, Debug, Default)]
pub struct Indexes {
    pub next: u32,
    pub end: u32,
    pub step: u32,
}

impl Iterator for Indexes {
    type Item = usize;

    #[inline]
    fn next(&mut self) -> Option<usize> {
        let index = (self.next < self.end).then_some(self.next as usize)?;
        self.next += self.step;
        Some(index)
    }
}

/// The size of an array of these words on the wire.
pub fn wire_bytes<'a>(words: impl ExactSizeIterator<Item = &'a [u8]>) -> usize {
    let line_bytes = |number: usize| 4 + number.checked_ilog10().unwrap_or(0) as usize;
    line_bytes(words.len())
        + words.map(|word| line_bytes(word.len()) + word.len() + 2).sum::<usize>()
}

/// The `AUTH` that logs in to another server, without the user if that is empty. `None` without a password.
pub fn auth_words<'a>(user: &'a [u8], password: &'a [u8]) -> Option<Vec<&'a [u8]>> {
    let words = [b"AUTH", user, password].into_iter().filter(|word| !word.is_empty());
    (!password.is_empty()).then(|| words.collect())
}

/// A cursor over the words of a request. It is `Copy`, so a copy keeps a position.
#[derive(Clone, Copy)]
pub struct Args<'a> {
    pub(super) words: &'a Words,
    pub(super) spans: &'a [Span],
}

impl<'a> Args<'a> {
    /// The size of the words as a request on the wire.
    pub fn wire_bytes(self) -> usize {
        wire_bytes(self.iter())
    }

    /// A bound on [`wire_bytes`](Self::wire_bytes) that takes no look at the words.
    #[inline]
    pub fn most_bytes(self) -> usize {
        /// Around a short word, and for the count.
        const FRAME_BYTES: usize = 16;
        match self.words.large.is_empty() {
            true => self.words.text.len() + FRAME_BYTES * (self.len() + 1),
            false => usize::MAX,
        }
    }

    /// The number of words that are left.
    #[inline]
    pub fn len(self) -> usize {
        self.spans.len()
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.spans.is_empty()
    }

    /// The word `index` places ahead.
    #[inline]
    pub fn get(self, index: usize) -> Option<&'a [u8]> {
        self.spans.get(index).map(|&span| self.words.get(span))
    }

    #[inline]
    pub fn next_word(&mut self) -> Option<&'a [u8]> {
        self.spans.split_off_first().map(|&span| self.words.get(span))
    }

    #[inline(always)]
    pub fn next_key(&mut self) -> Option<Key<'a>> {
        let &span = self.spans.split_off_first()?;
        let bytes = self.words.get(span);
        Some(if span.hash == 0 { Key::new(bytes) } else { Key { hash: span.hash, bytes } })
    }

    /// How many of the words that are left were hashed by the parser.
    #[inline]
    pub fn hashed_keys(self) -> usize {
        self.spans.iter().filter(|span| span.hash != 0).count()
    }

    /// The allocation of the next word, if that word is large.
    #[inline]
    pub fn peek_large(self) -> Option<&'a Bytes> {
        let span = self.spans.first().filter(|span| span.is_large())?;
        Some(&self.words.large[span.start as usize])
    }

    /// Takes the next `count` words; `None` if there are fewer.
    #[inline]
    pub fn split_off(&mut self, count: usize) -> Option<Self> {
        Some(Self { words: self.words, spans: self.spans.split_off(..count)? })
    }

    /// The words after the next `count`.
    #[inline]
    pub fn skip(self, count: usize) -> Self {
        Self { words: self.words, spans: self.spans.get(count..).unwrap_or_default() }
    }

    /// The words that are left.
    #[inline]
    pub fn iter(self) -> impl DoubleEndedIterator<Item = &'a [u8]> + ExactSizeIterator + Clone {
        self.spans.iter().map(|&span| self.words.get(span))
    }

    /// The words that are left, as keys.
    #[inline]
    pub fn keys(mut self) -> impl Iterator<Item = Key<'a>> + Clone {
        std::iter::from_fn(move || self.next_key())
    }
}

/// A request that outlives the input that it came in.
#[derive(Clone, Debug, Default)]
pub struct Request(Words);

impl Request {
    pub fn args(&self) -> Args<'_> {
        Args { words: &self.0, spans: &self.0.spans }
    }

    #[inline]
    pub fn push(&mut self, word: &[u8]) {
        self.0.push_copy(word);
    }

    /// Empties it for another use, and keeps a little of its memory.
    #[inline]
    pub fn clear(&mut self) {
        self.0.large.clear();
        self.0.spans.clear();
        self.0.text.clear();
        self.0.text.shrink_to(4 * LARGE_BYTES);
    }

    pub fn size_bytes(&self) -> usize {
        self.0.size_bytes()
    }
}

impl From<Args<'_>> for Request {
    fn from(args: Args) -> Self {
        let mut words = Words { spans: Vec::with_capacity(args.len()), ..Words::default() };
        for (index, &span) in args.spans.iter().enumerate() {
            match args.skip(index).peek_large() {
                Some(large) => words.push_large(large.clone()),
                None => words.push_copy(args.words.get(span)),
            }
            words.spans[index].hash = span.hash;
        }
        Self(words)
    }
}

impl<Word: AsRef<[u8]>> FromIterator<Word> for Request {
    fn from_iter<I: IntoIterator<Item = Word>>(iter: I) -> Self {
        let mut words = Words::default();
        iter.into_iter().for_each(|word| words.push_copy(word.as_ref()));
        Self(words)
    }
}
