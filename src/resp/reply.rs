//! A connection's output. Replies are encoded as they are made, in the protocol that the client chose.

use std::collections::VecDeque;
use std::mem;

use bytes::{Buf, Bytes};

use super::Error;
use crate::base::number::FloatText;
use crate::base::short;
use crate::collections::packed::Item;

/// Output is kept in chunks of about this size, so that none of it is ever moved far.
const CHUNK_BYTES: usize = 64 * 1024;
/// A shared string shorter than this is cheaper to copy than to send as a chunk of its own.
const SHARED_MIN_BYTES: usize = 16 * 1024;
/// A sign, a 64-bit number and CRLF.
const MAX_HEADER_BYTES: usize = 23;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Protocol {
    #[default]
    Resp2 = 2,
    Resp3 = 3,
}

/// A place in the output. It is valid until output is next sent, which never happens within a command.
#[derive(Clone, Copy, Debug)]
pub struct Mark(usize);

#[derive(Debug, Default)]
pub struct Reply {
    pub protocol: Protocol,
    /// Output beyond this is dropped, and with it all that has not been sent; 0 for no limit.
    pub limit_bytes: usize,
    chunks: VecDeque<Bytes>,
    chunks_bytes: usize,
    /// The output after the chunks.
    tail: Vec<u8>,
    overflowed: bool,
}

/// Single values.
impl Reply {
    #[inline]
    pub fn is_resp3(&self) -> bool {
        self.protocol == Protocol::Resp3
    }

    #[inline]
    pub fn ok(&mut self) {
        self.raw(b"+OK\r\n");
    }

    /// A simple string, such as `PONG`.
    pub fn status(&mut self, text: impl AsRef<[u8]>) {
        self.line(b'+', text.as_ref());
    }

    pub fn error(&mut self, error: &Error) {
        self.line(b'-', error.text());
    }

    #[inline]
    pub fn int(&mut self, value: impl itoa::Integer) {
        self.header(b':', value);
    }

    /// 1 or 0, in both protocols.
    #[inline]
    pub fn flag(&mut self, value: bool) {
        self.raw(if value { b":1\r\n" } else { b":0\r\n" });
    }

    pub fn boolean(&mut self, value: bool) {
        match self.is_resp3() {
            true => self.line(b'#', if value { b"t" } else { b"f" }),
            false => self.flag(value),
        }
    }

    pub fn double(&mut self, value: f64) {
        self.double_text(FloatText::new(value).as_bytes());
    }

    /// A double that is already printed.
    pub fn double_text(&mut self, digits: &[u8]) {
        self.number_text(b',', digits);
    }

    pub fn big_number(&mut self, digits: &[u8]) {
        self.number_text(b'(', digits);
    }

    fn number_text(&mut self, resp3_sign: u8, text: &[u8]) {
        if self.is_resp3() { self.line(resp3_sign, text) } else { self.bulk(text) }
    }

    #[inline]
    pub fn bulk(&mut self, bytes: impl AsRef<[u8]>) {
        self.push_bulk(bytes.as_ref());
    }

    /// A member of a collection, as a bulk string.
    #[inline]
    pub fn item(&mut self, item: Item) {
        match item {
            Item::Bytes(bytes) => self.push_bulk(bytes),
            Item::Int(value) => self.push_digits(value),
        }
    }

    #[inline]
    pub fn bulk_or_null(&mut self, bytes: Option<impl AsRef<[u8]>>) {
        match bytes {
            Some(bytes) => self.bulk(bytes),
            None => self.null(),
        }
    }

    /// A bulk string that is sent from where it lies.
    pub fn shared_bulk(&mut self, bytes: &Bytes) {
        if bytes.len() < SHARED_MIN_BYTES {
            return self.bulk(bytes);
        }
        self.length(b'$', bytes.len());
        self.shared(bytes);
        self.raw(b"\r\n");
    }

    /// Text that a terminal shows as it is.
    pub fn verbatim(&mut self, text: impl AsRef<[u8]>) {
        self.verbatim_as(b"txt", text.as_ref());
    }

    /// The format's name is cut or padded to three bytes.
    pub fn verbatim_as(&mut self, format: &[u8], text: &[u8]) {
        if !self.is_resp3() {
            return self.bulk(text);
        }
        self.length(b'=', text.len() + 4);
        let format = [0, 1, 2].map(|at| format.get(at).copied().unwrap_or(b' '));
        [&format[..], b":", text, b"\r\n"].into_iter().for_each(|part| self.raw(part));
    }

    #[inline]
    pub fn null(&mut self) {
        self.raw(if self.is_resp3() { b"_\r\n" } else { b"$-1\r\n" });
    }

    pub fn null_array(&mut self) {
        self.raw(if self.is_resp3() { b"_\r\n" } else { b"*-1\r\n" });
    }
}

/// Aggregates: a header, which the items then follow.
impl Reply {
    #[inline]
    pub fn array(&mut self, len: usize) {
        self.length(b'*', len);
    }

    pub fn map(&mut self, pairs: usize) {
        if self.is_resp3() { self.length(b'%', pairs) } else { self.array(pairs * 2) }
    }

    pub fn set(&mut self, len: usize) {
        self.length(if self.is_resp3() { b'~' } else { b'*' }, len);
    }

    pub fn push(&mut self, len: usize) {
        self.length(if self.is_resp3() { b'>' } else { b'*' }, len);
    }

    /// RESP3 only.
    pub fn attributes(&mut self, pairs: usize) {
        self.length(b'|', pairs);
    }

    /// Writes the name of a map's entry. Its value is written to what this returns.
    pub fn field(&mut self, name: &str) -> &mut Self {
        self.bulk(name);
        self
    }

    /// A whole array of bulk strings.
    pub fn bulks(&mut self, items: impl IntoIterator<Item: AsRef<[u8]>>) {
        let start = self.mark();
        let len = items.into_iter().map(|item| self.bulk(item)).count();
        self.insert_at(start, |reply| reply.array(len));
    }

    #[inline]
    pub fn mark(&self) -> Mark {
        Mark(self.len())
    }

    /// Writes something at an earlier place, such as a header once the items are counted.
    /// Marks after that place become invalid.
    pub fn insert_at(&mut self, Mark(at): Mark, write: impl FnOnce(&mut Self)) {
        if self.overflowed {
            return;
        }
        let (end, chunks_bytes) = (self.len(), self.chunks_bytes);
        write(self);
        if self.overflowed {
            return;
        }
        if at >= chunks_bytes && chunks_bytes == self.chunks_bytes {
            let inserted = self.len() - end;
            return self.tail[at - chunks_bytes..].rotate_right(inserted);
        }
        let inserted = self.split_off(end);
        let after = self.split_off(at);
        inserted.into_iter().chain(after).for_each(|chunk| self.push_chunk(chunk));
    }

    /// Takes back what was written since the mark.
    pub fn truncate(&mut self, Mark(at): Mark) {
        match at.checked_sub(self.chunks_bytes) {
            Some(tail_len) => self.tail.truncate(tail_len),
            None => drop(self.split_off(at)),
        }
    }
}

/// Encoding and storage.
impl Reply {
    /// Bytes that are already encoded.
    #[inline]
    pub fn raw(&mut self, bytes: &[u8]) {
        self.reserve(bytes.len());
        self.tail.extend_from_slice(bytes);
    }

    /// As [`raw`](Self::raw), but many bytes are sent from where they lie.
    pub fn shared(&mut self, bytes: &Bytes) {
        if bytes.len() < SHARED_MIN_BYTES {
            return self.raw(bytes);
        }
        self.seal();
        self.push_chunk(bytes.clone());
    }

    /// A line break in `text` would start a reply of its own, so it becomes a space.
    fn line(&mut self, sign: u8, text: &[u8]) {
        self.reserve(text.len() + 3);
        self.tail.push(sign);
        self.tail.extend(
            text.iter().map(|&byte| if matches!(byte, b'\r' | b'\n') { b' ' } else { byte }),
        );
        self.tail.extend_from_slice(b"\r\n");
    }

    #[inline]
    fn push_bulk(&mut self, bytes: &[u8]) {
        if !short_header(b'$', bytes.len())
            .is_some_and(|(head, len)| short::try_append_line(&mut self.tail, head, len, bytes))
        {
            self.push_any_bulk(bytes);
        }
    }

    #[inline(never)]
    fn push_any_bulk(&mut self, bytes: &[u8]) {
        self.reserve(MAX_HEADER_BYTES + bytes.len() + 2);
        self.header(b'$', bytes.len());
        self.tail.extend_from_slice(bytes);
        self.tail.extend_from_slice(b"\r\n");
    }

    #[inline(never)]
    fn push_digits(&mut self, value: i64) {
        self.push_bulk(itoa::Buffer::new().format(value).as_bytes());
    }

    #[inline]
    fn length(&mut self, sign: u8, len: usize) {
        match len {
            0..10 => self.raw(&[sign, b'0' + len as u8, b'\r', b'\n']),
            _ => self.header(sign, len),
        }
    }

    fn header(&mut self, sign: u8, value: impl itoa::Integer) {
        let mut buffer = itoa::Buffer::new();
        let digits = buffer.format(value).as_bytes();
        self.reserve(MAX_HEADER_BYTES);
        if !short::try_append_line(&mut self.tail, sign.into(), 1, digits) {
            self.tail.extend([&[sign], digits, b"\r\n"].into_iter().flatten());
        }
    }

    #[inline]
    fn reserve(&mut self, bytes: usize) {
        if self.tail.capacity() - self.tail.len() < bytes {
            self.grow(bytes);
        }
    }

    #[cold]
    fn grow(&mut self, bytes: usize) {
        if self.tail.len() + bytes <= CHUNK_BYTES {
            let capacity = (self.tail.len() + bytes).next_power_of_two().max(64);
            return self.tail.reserve_exact(capacity - self.tail.len());
        }
        self.seal();
        self.tail.reserve_exact(bytes.max(CHUNK_BYTES));
    }

    /// Makes a chunk of the tail: by copying, where handing it over would waste most of its capacity.
    fn seal(&mut self) {
        let chunk = match self.tail.len() * 2 < self.tail.capacity() {
            true => Bytes::copy_from_slice(&self.tail),
            false => mem::take(&mut self.tail).into(),
        };
        self.tail.clear();
        self.push_chunk(chunk);
    }

    fn push_chunk(&mut self, chunk: Bytes) {
        if !chunk.is_empty() {
            self.chunks_bytes += chunk.len();
            self.chunks.push_back(chunk);
        }
        if self.is_overflowed() {
            (self.overflowed, self.chunks_bytes) = (true, 0);
            self.chunks.clear();
        }
    }

    fn split_off(&mut self, at: usize) -> VecDeque<Bytes> {
        self.seal();
        let mut after = VecDeque::new();
        while self.chunks_bytes > at
            && let Some(mut chunk) = self.chunks.pop_back()
        {
            self.chunks_bytes -= chunk.len();
            after.push_front(chunk.split_off(at.saturating_sub(self.chunks_bytes)));
            self.push_chunk(chunk);
        }
        after
    }
}

/// The line that announces a length below 100, as the low bytes of a word, and their number.
#[inline(always)]
fn short_header(sign: u8, len: usize) -> Option<(u64, usize)> {
    let template = |text: &[u8; 8]| u64::from_le_bytes(*text) | u64::from(sign);
    match len as u64 {
        ones @ 0..10 => Some((template(b"\x000\r\n    ") + (ones << 8), 4)),
        len @ 10..100 => {
            Some((template(b"\x0000\r\n   ") + ((len / 10) << 8) + ((len % 10) << 16), 5))
        }
        _ => None,
    }
}

/// The sender's side.
impl Reply {
    #[inline]
    pub fn bytes_since(&self, Mark(at): Mark) -> usize {
        self.len().saturating_sub(at)
    }

    /// The bytes that have not been sent.
    #[inline]
    pub fn len(&self) -> usize {
        self.chunks_bytes + self.tail.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether the limit was reached. A command that could go on for long should then stop.
    #[inline]
    pub fn is_overflowed(&self) -> bool {
        self.overflowed || (self.limit_bytes > 0 && self.len() >= self.limit_bytes)
    }

    /// All unsent output, if it lies in one piece.
    #[inline]
    pub fn as_slice(&self) -> Option<&[u8]> {
        self.chunks.is_empty().then_some(&self.tail)
    }

    pub fn slices(&self) -> impl Iterator<Item = &[u8]> {
        self.chunks.iter().map(|chunk| &chunk[..]).chain([&self.tail[..]])
    }

    /// Drops the first `bytes`, which have been sent.
    #[inline]
    pub fn advance(&mut self, mut bytes: usize) {
        if bytes == self.len() {
            self.chunks.clear();
            self.chunks_bytes = 0;
            self.tail.clear();
            return self.tail.shrink_to(CHUNK_BYTES);
        }
        if bytes > self.chunks_bytes {
            self.seal();
        }
        while bytes > 0
            && let Some(chunk) = self.chunks.front_mut()
        {
            let step = bytes.min(chunk.len());
            chunk.advance(step);
            (bytes, self.chunks_bytes) = (bytes - step, self.chunks_bytes - step);
            if chunk.is_empty() {
                self.chunks.pop_front();
            }
        }
    }

    /// The number of chunks that have piled up and, if there are any, all unsent bytes.
    pub fn backlog(&self) -> (usize, usize) {
        (self.chunks.len(), if self.chunks.is_empty() { 0 } else { self.len() })
    }

    /// The capacity of the buffer that is being filled, and how much of it is used.
    pub fn tail_usage(&self) -> (usize, usize) {
        (self.tail.capacity(), self.tail.len())
    }

    pub fn size_bytes(&self) -> usize {
        self.chunks_bytes + self.tail.capacity()
    }

    /// Frees what the buffers do not use.
    pub fn release_spare(&mut self) {
        self.tail.shrink_to_fit();
        self.chunks.shrink_to_fit();
    }
}
