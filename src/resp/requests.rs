//! A connection's input: the requests that have been parsed, and the bytes that have not.

use std::mem;

use super::args::{Args, Span, Words};
use super::error::ProtocolError;
use crate::base::ids::CommandId;

/// Buffers that have grown beyond this are freed as soon as they are empty.
const KEPT_BYTES: usize = 512 * 1024;
const MAX_VERBATIM_BYTES: usize = 512 * 1024;
/// How far keys are looked for: about the words that one read of short requests brings.
pub(super) const MAX_WORDS_AHEAD: usize = 8192;

#[derive(Debug, Default)]
pub(super) enum Expecting {
    #[default]
    Request,
    /// This many more words of a request.
    Words(usize),
    /// The rest of a word that is `len` bytes with its CRLF, and then more words.
    LargeWord {
        received: Vec<u8>,
        len: usize,
        words_after: usize,
    },
    Nothing(ProtocolError),
    /// Bytes that are no requests, and that the connection's owner takes as they come.
    Verbatim,
}

/// A complete request.
#[derive(Clone, Copy, Debug)]
pub(super) struct Parsed {
    /// The index after its last span. It starts where the one before ends.
    pub spans_end: u32,
    pub command: Option<CommandId>,
}

#[derive(Debug, Default)]
pub struct Requests {
    pub(super) words: Words,
    pub(super) parsed: Vec<Parsed>,
    /// How much of `words.text` the parser has dealt with.
    pub(super) parsed_bytes: usize,
    pub(super) expecting: Expecting,
    /// The bytes in `words.large`.
    pub(super) large_bytes: usize,
    /// The size of the last large word, for as long as such words keep coming.
    pub(super) last_large_bytes: usize,
    /// How many of `parsed` have been run.
    done: usize,
}

/// The input of a link to a master, which is not parsed here.
impl Requests {
    pub fn verbatim() -> Self {
        Self { expecting: Expecting::Verbatim, ..Self::default() }
    }

    #[inline]
    pub fn is_verbatim(&self) -> bool {
        matches!(self.expecting, Expecting::Verbatim)
    }

    /// Whether no more should be read until the bytes have been taken.
    #[inline]
    pub fn is_full(&self) -> bool {
        self.is_verbatim() && self.words.text.len() >= MAX_VERBATIM_BYTES
    }

    /// Where more is read to, once a first read has shown that much is coming.
    pub fn verbatim_room(&mut self) -> &mut Vec<u8> {
        let text = &mut self.words.text;
        text.reserve_exact(MAX_VERBATIM_BYTES.saturating_sub(text.len()));
        text
    }

    pub fn take_bytes(&mut self) -> Vec<u8> {
        // They may be kept for long, as part of a huge command.
        self.words.text.shrink_to(2 * self.words.text.len());
        mem::take(&mut self.words.text)
    }
}

impl Requests {
    /// The oldest request that has not been run, and the command that it names.
    #[inline]
    pub fn front(&self) -> Option<(Option<CommandId>, Args<'_>)> {
        self.get(0)
    }

    /// The request that is so many places behind the front.
    #[inline]
    pub fn get(&self, places: usize) -> Option<(Option<CommandId>, Args<'_>)> {
        let (parsed, start) =
            (self.parsed.get(self.done + places)?, self.spans_before(self.done + places));
        let spans = &self.words.spans[start..parsed.spans_end as usize];
        Some((parsed.command, Args { words: &self.words, spans }))
    }

    #[inline]
    pub fn pop_front(&mut self) {
        self.done += 1;
    }

    /// The fault that follows the last complete request.
    pub fn error(&self) -> Option<ProtocolError> {
        match self.expecting {
            Expecting::Nothing(error) => Some(error),
            _ => None,
        }
    }

    /// The hashes of the keys in the next complete requests. The cost does not grow with a backlog.
    #[inline]
    pub fn key_hashes(&self) -> impl Iterator<Item = u64> {
        let start = self.spans_before(self.done);
        let end = self.spans_before(self.parsed.len()).min(start + MAX_WORDS_AHEAD);
        self.words.spans[start..end].iter().map(|span| span.hash).filter(|&hash| hash != 0)
    }

    #[inline]
    pub(super) fn spans_before(&self, request: usize) -> usize {
        request.checked_sub(1).map_or(0, |last| self.parsed[last].spans_end as usize)
    }

    /// The bytes received and not yet run, which `client-query-buffer-limit` bounds.
    pub fn pending_bytes(&self) -> usize {
        let arriving = match &self.expecting {
            Expecting::LargeWord { received, .. } => received.len(),
            _ => 0,
        };
        self.words.text.len() + self.large_bytes + arriving
    }

    pub fn spare_bytes(&self) -> usize {
        self.words.text.capacity() - self.words.text.len()
    }

    pub fn size_bytes(&self) -> usize {
        let index_bytes = self.words.spans.capacity() * size_of::<Span>()
            + self.parsed.capacity() * size_of::<Parsed>();
        self.pending_bytes() + self.spare_bytes() + index_bytes
    }

    /// Forgets the requests that have been run. The cost is in proportion to what is forgotten.
    #[inline]
    pub fn compact(&mut self) {
        let done_spans = self.spans_before(self.done);
        if done_spans < self.words.spans.len() {
            if done_spans * 2 >= self.words.spans.len()
                || self.done == self.parsed.len() && done_spans > 0
            {
                self.keep_from(done_spans);
            }
            return;
        }
        self.words.text.drain(..mem::take(&mut self.parsed_bytes));
        self.words.spans.clear();
        self.words.large.clear();
        self.parsed.clear();
        (self.done, self.large_bytes) = (0, 0);
        if self.size_bytes() > KEPT_BYTES {
            self.release_spare();
        }
    }

    /// Moves the words from `first_span` on to the front.
    fn keep_from(&mut self, first_span: usize) {
        let Words { text, large, spans } = &mut self.words;
        spans.drain(..first_span);
        let first = |is_large| spans.iter().find(|span| span.is_large() == is_large);
        let text_start = first(false).map_or(self.parsed_bytes, |span| span.start as usize);
        let large_start = first(true).map_or(large.len(), |span| span.start as usize);
        text.drain(..text_start);
        self.large_bytes -= large.drain(..large_start).map(|word| word.len()).sum::<usize>();
        for span in spans {
            span.start -= if span.is_large() { large_start } else { text_start } as u32;
        }
        self.parsed_bytes -= text_start;
        self.parsed.drain(..mem::take(&mut self.done));
        self.parsed.iter_mut().for_each(|parsed| parsed.spans_end -= first_span as u32);
    }

    /// Frees what the buffers do not use.
    pub fn release_spare(&mut self) {
        self.words.text.shrink_to_fit();
        self.words.spans.shrink_to_fit();
        self.words.large.shrink_to_fit();
        self.parsed.shrink_to_fit();
    }
}
