//! Turns bytes, cut anywhere, into requests. Memory grows with the bytes received, never with a length announced.

use std::mem;
use std::ops::RangeInclusive;

use bytes::Bytes;

use super::LARGE_BYTES;
use super::args::{Args, Indexes, Span};
use super::error::ProtocolError;
use super::requests::{Expecting, Parsed, Requests};
use crate::base::hash::Key;
use crate::base::ids::CommandId;
use crate::base::number::parse_i64;
use crate::base::words;

const MAX_LINE_BYTES: usize = 64 * 1024;
const MAX_WORDS: i64 = i32::MAX as i64;
/// Offsets and lengths are 32 bits wide.
const MAX_BYTES: usize = u32::MAX as usize - 2 * MAX_LINE_BYTES;
/// Words of these sizes are worth a read of their own. A client that has sent one is given as much room for the next.
const READ_AHEAD_BYTES: RangeInclusive<usize> = 32 * 1024..=1024 * 1024;
const MAX_WORDS_BEFORE_AUTH: i64 = 10;
const MAX_WORD_BYTES_BEFORE_AUTH: usize = 16 * 1024;

/// The command that a request names, and the positions of the keys worth hashing ahead.
pub type Resolution = (CommandId, Indexes);

#[derive(Clone, Copy)]
pub struct ParseRules {
    pub max_word_bytes: usize,
    pub resolve: fn(Args) -> Option<Resolution>,
    /// Whether the hashes of keys are to carry their slots.
    pub finds_slots: bool,
}

impl ParseRules {
    pub const fn new(max_word_bytes: usize, resolve: fn(Args) -> Option<Resolution>) -> Self {
        Self { max_word_bytes, resolve, finds_slots: false }
    }
}

/// `Ok(None)` means that more bytes are needed.
type Step<T> = Result<Option<T>, ProtocolError>;

impl Requests {
    /// Adds bytes from the connection.
    #[inline]
    pub fn feed(&mut self, mut bytes: &[u8]) {
        match &mut self.expecting {
            Expecting::LargeWord { received, len, .. } => {
                let part = bytes.split_off(..bytes.len().min(*len - received.len()));
                append_within(received, part.unwrap_or_default(), *len);
            }
            Expecting::Nothing(_) => return,
            _ if self.words.text.len() + bytes.len() > MAX_BYTES => {
                return self.expecting = Expecting::Nothing(ProtocolError::InputTooLong);
            }
            _ => {}
        }
        self.words.text.extend_from_slice(bytes);
    }

    /// A large word that is arriving. Reading straight into its spare capacity saves a copy.
    #[inline]
    pub fn arriving_word(&mut self) -> Option<&mut Vec<u8>> {
        let Expecting::LargeWord { received, len, .. } = &mut self.expecting else { return None };
        append_within(received, &[], *len);
        (received.capacity() - received.len() > MAX_LINE_BYTES / 4).then_some(received)
    }

    #[inline]
    pub fn is_within_large_word(&self) -> bool {
        matches!(self.expecting, Expecting::LargeWord { .. })
    }

    /// Whether another large word is likely, so that it pays to read only its header at first.
    #[inline]
    pub fn expects_large_word(&self) -> bool {
        self.last_large_bytes >= *READ_AHEAD_BYTES.start()
    }

    /// Parses all that it can. Before AUTH it stops at one request, since the limits may change after it.
    pub fn parse(&mut self, rules: &ParseRules, authenticated: bool) {
        while authenticated || self.front().is_none() {
            match self.parse_request(rules, authenticated) {
                Ok(Some(())) => self.complete_request(rules),
                Ok(None) => return,
                Err(error) => return self.expecting = Expecting::Nothing(error),
            }
        }
    }

    /// Parses one request, if a whole one has come, and returns the number of bytes that follow it.
    pub fn parse_one(&mut self, rules: &ParseRules) -> Option<usize> {
        let before = self.parsed.len();
        while self.parsed.len() == before {
            let step = self.parse_request(rules, true);
            step.inspect_err(|&error| self.expecting = Expecting::Nothing(error)).ok()??;
            self.complete_request(rules);
        }
        Some(self.words.text.len() - self.parsed_bytes)
    }

    pub fn has_unparsed_bytes(&self) -> bool {
        self.parsed_bytes < self.words.text.len()
    }

    #[inline]
    fn parse_request(&mut self, rules: &ParseRules, authenticated: bool) -> Step<()> {
        let count = match &mut self.expecting {
            Expecting::Request => match self.words.text.get(self.parsed_bytes) {
                None => None,
                Some(b'*') => self.parse_count(authenticated)?,
                Some(_) => return self.parse_inline(),
            },
            Expecting::Words(count) => Some(*count),
            Expecting::LargeWord { received, len, words_after } if received.len() == *len => {
                let (mut word, count) = (mem::take(received), *words_after);
                word.truncate(word.len() - 2);
                self.push_large(word.into());
                Some(count)
            }
            Expecting::LargeWord { .. } | Expecting::Nothing(_) | Expecting::Verbatim => None,
        };
        let Some(count) = count else { return Ok(None) };
        self.parse_words(count, rules.max_word_bytes.min(MAX_BYTES), authenticated)
    }

    #[inline]
    fn parse_count(&mut self, authenticated: bool) -> Step<usize> {
        let line = &self.words.text[self.parsed_bytes..];
        if let [_, count @ b'0'..=b'9', b'\r', _, ..] = *line {
            self.parsed_bytes += 4;
            return Ok(Some(usize::from(count - b'0')));
        }
        let header = header(line, ProtocolError::CountTooLong, ProtocolError::InvalidCount)?;
        let Some((count, line_len)) = header else { return Ok(None) };
        if count > MAX_WORDS {
            return Err(ProtocolError::InvalidCount);
        }
        if count > MAX_WORDS_BEFORE_AUTH && !authenticated {
            return Err(ProtocolError::CountBeforeAuth);
        }
        self.parsed_bytes += line_len;
        Ok(Some(count.max(0) as usize))
    }

    #[inline]
    fn parse_words(&mut self, mut count: usize, max_bytes: usize, authenticated: bool) -> Step<()> {
        loop {
            count -= self.parse_short_words(count);
            let Some(words_after) = count.checked_sub(1) else { return Ok(Some(())) };
            let rest = &self.words.text[self.parsed_bytes..];
            let Some((len, line_len)) = word_header(rest, max_bytes, authenticated)? else {
                self.expecting = Expecting::Words(words_after + 1);
                return Ok(None);
            };
            let start = self.parsed_bytes + line_len;
            if rest.len() < line_len + len + 2 {
                self.await_word(start, len, words_after);
                return Ok(None);
            }
            match len > LARGE_BYTES {
                true => self.push_large(Bytes::copy_from_slice(&rest[line_len..][..len])),
                false => self.words.push_span(start, len),
            }
            (self.parsed_bytes, count) = (start + len + 2, words_after);
        }
    }

    /// The usual case: up to `count` words below 1000 bytes that have arrived whole. Returns their number.
    #[inline(always)]
    fn parse_short_words(&mut self, count: usize) -> usize {
        let (text, spans) = (&self.words.text[..], &mut self.words.spans);
        let (mut at, mut parsed) = (self.parsed_bytes, 0);
        while parsed < count
            && let Some((len, line_len)) =
                text.get(at..).and_then(<[u8]>::first_chunk).and_then(short_header)
            && at + line_len + len + 2 <= text.len()
        {
            spans.push(Span { start: (at + line_len) as u32, len: len as u32, hash: 0 });
            (at, parsed) = (at + line_len + len + 2, parsed + 1);
        }
        self.parsed_bytes = at;
        parsed
    }

    /// Waits for the rest of a word. A small one is parsed anew from its header.
    #[cold]
    fn await_word(&mut self, start: usize, len: usize, words_after: usize) {
        if len <= LARGE_BYTES {
            return self.expecting = Expecting::Words(words_after + 1);
        }
        let mut received = Vec::with_capacity(self.last_large_bytes.min(len + 2));
        append_within(&mut received, &self.words.text[start..], len + 2);
        self.words.text.truncate(self.parsed_bytes);
        self.expecting = Expecting::LargeWord { received, len: len + 2, words_after };
    }

    fn push_large(&mut self, word: Bytes) {
        self.large_bytes += word.len();
        self.last_large_bytes = (word.len() + 2).min(*READ_AHEAD_BYTES.end());
        self.words.push_large(word);
    }

    /// Parses a line as a person would type it. Its words overwrite it, since they are never longer.
    #[cold]
    fn parse_inline(&mut self) -> Step<()> {
        let rest = &self.words.text[self.parsed_bytes..];
        let Some(end) = memchr::memchr(b'\n', rest) else {
            return incomplete(rest, ProtocolError::InlineTooLong);
        };
        let line = words::split(&rest[..end]).map_err(|_| ProtocolError::UnbalancedQuotes)?;
        let mut start = self.parsed_bytes;
        for word in line {
            if word.len() > LARGE_BYTES {
                self.push_large(word.into());
                continue;
            }
            self.words.text[start..][..word.len()].copy_from_slice(&word);
            self.words.push_span(start, word.len());
            start += word.len();
        }
        self.parsed_bytes += end + 1;
        Ok(Some(()))
    }

    /// Files the words just parsed as a request, unless there are none.
    #[inline]
    fn complete_request(&mut self, rules: &ParseRules) {
        if !matches!(self.expecting, Expecting::Request) {
            self.expecting = Expecting::Request;
        }
        let first = self.spans_before(self.parsed.len());
        let spans = &self.words.spans[first..];
        if spans.is_empty() {
            return;
        }
        if self.words.large.is_empty() {
            self.last_large_bytes = 0;
        }
        let command = (rules.resolve)(Args { words: &self.words, spans }).map(|(command, keys)| {
            for index in keys {
                let key = Key::new(self.words.get(self.words.spans[first + index]));
                let hash = if rules.finds_slots { key.with_slot().hash } else { key.hash };
                self.words.spans[first + index].hash = hash;
            }
            command
        });
        self.parsed.push(Parsed { spans_end: self.words.spans.len() as u32, command });
    }
}

/// Appends to a word of `len` bytes in all, with room for at most as much again as has arrived.
fn append_within(word: &mut Vec<u8>, part: &[u8], len: usize) {
    let arrived = word.len() + part.len();
    if arrived >= word.capacity() {
        word.reserve_exact(len.min(arrived * 2) - word.len());
    }
    word.extend_from_slice(part);
}

/// As [`word_header`], for a length of up to three digits.
#[inline(always)]
fn short_header(line: &[u8; 5]) -> Option<(usize, usize)> {
    let digit = |byte: u8| usize::from(byte - b'0');
    match *line {
        [b'$', a @ b'0'..=b'9', b'\r', ..] => Some((digit(a), 4)),
        [b'$', a @ b'1'..=b'9', b @ b'0'..=b'9', b'\r', _] => Some((digit(a) * 10 + digit(b), 5)),
        [b'$', a @ b'1'..=b'9', b @ b'0'..=b'9', c @ b'0'..=b'9', b'\r'] => {
            Some((digit(a) * 100 + digit(b) * 10 + digit(c), 6))
        }
        _ => None,
    }
}

/// The length that a `$` line announces, and the length of that line.
#[inline(never)]
fn word_header(line: &[u8], max_bytes: usize, authenticated: bool) -> Step<(usize, usize)> {
    let header = header(line, ProtocolError::LengthTooLong, ProtocolError::InvalidLength);
    match (line.first(), header) {
        (_, Ok(None)) => Ok(None),
        (Some(b'$'), Ok(Some((len, line_len)))) => match usize::try_from(len) {
            Ok(len) if len > max_bytes => Err(ProtocolError::InvalidLength),
            Ok(len) if len > MAX_WORD_BYTES_BEFORE_AUTH && !authenticated => {
                Err(ProtocolError::LengthBeforeAuth)
            }
            Ok(len) => Ok(Some((len, line_len))),
            Err(_) => Err(ProtocolError::InvalidLength),
        },
        (Some(b'$'), Err(error)) | (_, Err(error @ ProtocolError::LengthTooLong)) => Err(error),
        (first, _) => Err(ProtocolError::NotAWord(first.copied().unwrap_or_default())),
    }
}

/// The number after a line's first byte, and the length of the line.
fn header(line: &[u8], too_long: ProtocolError, invalid: ProtocolError) -> Step<(i64, usize)> {
    match memchr::memchr(b'\r', line).filter(|end| end + 1 < line.len()) {
        Some(end) => Ok(Some((line.get(1..end).and_then(parse_i64).ok_or(invalid)?, end + 2))),
        None => incomplete(line, too_long),
    }
}

fn incomplete<T>(line: &[u8], too_long: ProtocolError) -> Step<T> {
    if line.len() > MAX_LINE_BYTES { Err(too_long) } else { Ok(None) }
}
