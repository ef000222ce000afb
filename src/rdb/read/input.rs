//! The format's lengths and strings, read from a source whose checksum is kept.

use std::io::BufRead;

use super::error::{Cause, ensure};
use crate::base::decimal::Decimal;
use crate::base::lzf;
use crate::collections::packed::Item;
use crate::rdb::format::{new_checksum, prefix};

pub const UNKNOWN_SIZE: u64 = u64::MAX;
/// So much may be allocated on the word of a source of unknown size.
const TRUSTED_BYTES: u64 = 1 << 20;
const BAD_COMPRESSION: &str = "a compressed string is invalid";

pub struct Input<R> {
    source: R,
    total_bytes: u64,
    /// What the source has been told to consume. Only this is in the checksum.
    settled_bytes: u64,
    /// What has been read beyond that. A checksum is much faster over whole buffers.
    unsettled_bytes: usize,
    checksum: crc_fast::Digest,
    compressed: Vec<u8>,
    takes_any_len: bool,
    /// What the compressed strings that are read in pieces may still come to.
    pub room_bytes: usize,
}

impl<R: BufRead> Input<R> {
    pub fn new(source: R, total_bytes: u64) -> Self {
        let (checksum, compressed) = (new_checksum(), Vec::new());
        Self {
            source,
            total_bytes,
            settled_bytes: 0,
            unsettled_bytes: 0,
            checksum,
            compressed,
            takes_any_len: false,
            room_bytes: usize::MAX,
        }
    }

    #[inline]
    pub fn offset(&self) -> u64 {
        self.settled_bytes + self.unsettled_bytes as u64
    }

    #[inline]
    pub fn remaining_bytes(&self) -> u64 {
        self.total_bytes.saturating_sub(self.offset())
    }

    /// How many more bytes it is safe to make room for.
    #[inline]
    pub fn certain_bytes(&self) -> u64 {
        if self.total_bytes == UNKNOWN_SIZE { TRUSTED_BYTES } else { self.remaining_bytes() }
    }

    /// The checksum of all that has been read.
    pub fn checksum(&mut self) -> u64 {
        self.settle();
        self.checksum.finalize()
    }

    pub fn into_inner(mut self) -> R {
        self.settle();
        self.source
    }

    fn settle(&mut self) {
        // Bytes that are unsettled are in the buffer, so this reads nothing and cannot fail.
        if self.unsettled_bytes > 0
            && let Ok(buffer) = self.source.fill_buf()
        {
            self.checksum.update(&buffer[..self.unsettled_bytes]);
            self.source.consume(self.unsettled_bytes);
            self.settled_bytes += std::mem::take(&mut self.unsettled_bytes) as u64;
        }
    }

    /// Shows `receive` the next `len` bytes, mostly in one piece.
    #[inline]
    fn take(&mut self, mut len: usize, mut receive: impl FnMut(&[u8])) -> Result<(), Cause> {
        loop {
            let buffer = self.source.fill_buf()?;
            let unread = &buffer[self.unsettled_bytes..];
            if let Some(bytes) = unread.get(..len) {
                receive(bytes);
                self.unsettled_bytes += len;
                return Ok(());
            }
            if buffer.is_empty() {
                return Err(Cause::CutOff);
            }
            receive(unread);
            (len, self.unsettled_bytes) = (len - unread.len(), buffer.len());
            self.settle();
        }
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], Cause> {
        let (mut array, mut filled) = ([0; N], 0);
        self.take(N, |bytes| {
            array[filled..][..bytes.len()].copy_from_slice(bytes);
            filled += bytes.len();
        })?;
        Ok(array)
    }

    #[inline]
    pub fn byte(&mut self) -> Result<u8, Cause> {
        self.array().map(|[byte]| byte)
    }

    pub fn int_64(&mut self) -> Result<i64, Cause> {
        self.array().map(i64::from_le_bytes)
    }

    #[inline]
    pub fn length(&mut self) -> Result<u64, Cause> {
        let first = self.byte()?;
        self.length_from(first)
    }

    #[inline]
    fn length_from(&mut self, first: u8) -> Result<u64, Cause> {
        match first {
            ..prefix::LEN_14 => Ok(first.into()),
            prefix::LEN_14..prefix::LEN_32 => {
                Ok(u16::from_be_bytes([first - prefix::LEN_14, self.byte()?]).into())
            }
            prefix::LEN_32 => Ok(u32::from_be_bytes(self.array()?).into()),
            prefix::LEN_64 => self.array().map(u64::from_be_bytes),
            _ => Err(Cause::Damaged("a length has an unknown form")),
        }
    }

    /// Reads exactly `len` bytes in place of what `buffer` holds.
    #[inline]
    pub fn bytes<'b>(&mut self, len: u64, buffer: &'b mut Vec<u8>) -> Result<&'b [u8], Cause> {
        let len = self.available(len)?;
        buffer.clear();
        let room = len.min(self.certain_bytes() as usize);
        buffer.reserve_exact(room);
        self.take(len, |bytes| buffer.extend_from_slice(bytes))?;
        if room < len {
            buffer.shrink_to_fit();
        }
        Ok(buffer)
    }

    #[inline]
    fn available(&self, len: u64) -> Result<usize, Cause> {
        if len > self.remaining_bytes() { Err(Cause::CutOff) } else { self.string_len(len) }
    }

    /// Reads a string in place of what `buffer` holds.
    #[inline]
    pub fn string<'b>(&mut self, buffer: &'b mut Vec<u8>) -> Result<&'b [u8], Cause> {
        let first = self.byte()?;
        self.string_from(first, buffer)
    }

    /// Likewise a string that will not be stored as one, and so has no limit.
    pub fn long_string<'b>(&mut self, buffer: &'b mut Vec<u8>) -> Result<&'b [u8], Cause> {
        self.takes_any_len = true;
        let string = self.string(buffer);
        self.takes_any_len = false;
        string
    }

    /// Reads a string as the member of a collection. The usual ones are neither printed nor copied to `buffer`.
    #[inline(always)]
    pub fn item<'a>(&'a mut self, buffer: &'a mut Vec<u8>) -> Result<Item<'a>, Cause> {
        let (at, remaining) = (self.unsettled_bytes, self.remaining_bytes());
        let found = short_item(&self.source.fill_buf()?[at..]).map(|(_, size)| size);
        let Some(size) = found.filter(|&size| size as u64 <= remaining) else {
            return self.string(buffer).map(Item::new);
        };
        self.unsettled_bytes += size;
        Ok(short_item(&self.source.fill_buf()?[at..]).ok_or(Cause::CutOff)?.0.compact())
    }

    /// Shows `receive` the next `count` strings, as [`item`](Self::item) reads them.
    #[inline(always)]
    pub fn each_item(
        &mut self,
        mut count: u64,
        buffer: &mut Vec<u8>,
        mut receive: impl FnMut(Item),
    ) -> Result<(), Cause> {
        while count > 0 {
            let (at, remaining) = (self.unsettled_bytes, self.remaining_bytes());
            let ready = &self.source.fill_buf()?[at..];
            let mut rest = &ready[..remaining.min(ready.len() as u64) as usize];
            while count > 0
                && let Some((item, size)) = short_item(rest)
            {
                receive(item.compact());
                (rest, count) = (&rest[size..], count - 1);
                self.unsettled_bytes += size;
            }
            if count > 0 {
                receive(Item::new(self.string(buffer)?));
                count -= 1;
            }
        }
        Ok(())
    }

    #[inline]
    fn string_from<'b>(&mut self, first: u8, buffer: &'b mut Vec<u8>) -> Result<&'b [u8], Cause> {
        let number: i32 = match first {
            prefix::INT_8 => i8::from_le_bytes(self.array()?).into(),
            prefix::INT_16 => i16::from_le_bytes(self.array()?).into(),
            prefix::INT_32 => i32::from_le_bytes(self.array()?),
            prefix::LZF => return self.compressed_string(buffer),
            first => {
                let len = self.length_from(first)?;
                return self.bytes(len, buffer);
            }
        };
        buffer.clear();
        buffer.extend_from_slice(&Decimal::new(number));
        Ok(buffer)
    }

    /// Shows `receive` the length that a string announces, with each piece of it in turn.
    pub fn string_in_pieces(
        &mut self,
        buffer: &mut Vec<u8>,
        receive: &mut dyn FnMut(usize, &[u8]),
    ) -> Result<(), Cause> {
        match self.byte()? {
            prefix::LZF => {
                let (compressed_len, len) = (self.length()?, self.length()?);
                let len = self.string_len(len)?;
                self.room_bytes = self.room_bytes.checked_sub(len).ok_or(Cause::NoRoom)?;
                let compressed = self.bytes(compressed_len, buffer)?;
                let outcome = lzf::decompress_in_pieces(compressed, len, |it| receive(len, it));
                ensure(outcome.is_some(), BAD_COMPRESSION)
            }
            first @ prefix::INT_8.. => {
                self.string_from(first, buffer).map(|digits| receive(digits.len(), digits))
            }
            first => {
                let len = self.length_from(first)?;
                let len = self.available(len)?;
                self.take(len, |piece| receive(len, piece))
            }
        }
    }

    /// Only a compressed string needs memory for that, since it is checked by expanding it.
    pub fn skip_string(&mut self) -> Result<(), Cause> {
        match self.byte()? {
            first @ prefix::INT_8.. => self.string_from(first, &mut Vec::new()).map(drop),
            first => {
                let len = self.length_from(first)?;
                self.take(self.available(len)?, |_| {})
            }
        }
    }

    fn compressed_string<'b>(&mut self, buffer: &'b mut Vec<u8>) -> Result<&'b [u8], Cause> {
        let (compressed_len, len) = (self.length()?, self.length()?);
        let len = self.string_len(len)?;
        let mut compressed = std::mem::take(&mut self.compressed);
        let outcome = lzf::decompress(self.bytes(compressed_len, &mut compressed)?, len, buffer);
        self.compressed = compressed;
        ensure(outcome.is_some(), BAD_COMPRESSION)?;
        Ok(buffer)
    }

    /// No record or packed item can hold more.
    #[inline]
    fn string_len(&self, len: u64) -> Result<usize, Cause> {
        ensure(len <= u32::MAX.into() || self.takes_any_len, "a string has 4 GiB or more")?;
        Ok(len as usize)
    }
}

/// The integer or short string that lies whole at the start of `bytes`, and its size there.
#[inline(always)]
fn short_item(bytes: &[u8]) -> Option<(Item<'_>, usize)> {
    Some(match *bytes {
        [len @ ..prefix::LEN_14, ref rest @ ..] => {
            (Item::Bytes(rest.get(..len.into())?), 1 + usize::from(len))
        }
        [prefix::INT_8, a, ..] => (Item::Int((a as i8).into()), 2),
        [prefix::INT_16, a, b, ..] => (Item::Int(i16::from_le_bytes([a, b]).into()), 3),
        [prefix::INT_32, a, b, c, d, ..] => (Item::Int(i32::from_le_bytes([a, b, c, d]).into()), 5),
        _ => return None,
    })
}
