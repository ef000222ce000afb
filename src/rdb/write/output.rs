//! The format's lengths and strings, and the writer that puts them in their final form.

use std::io::{self, Write};

use crate::base::lzf::Compressor;
use crate::base::number::parse_i64;
use crate::base::short;
use crate::collections::packed::Item;
use crate::rdb::format::{new_checksum, prefix};

/// A string of up to this many bytes is not worth compressing.
const SHORT_BYTES: usize = 20;
/// The longest text of a 32-bit integer.
const INT_BYTES: usize = 11;
const BUFFER_BYTES: usize = 256 * 1024;

pub trait Output {
    fn raw(&mut self, bytes: &[u8]);

    /// A string that may be compressed.
    fn long_string(&mut self, bytes: &[u8]) {
        self.plain_string(bytes);
    }

    /// What comes before a compressed string.
    fn compressed_lengths(&mut self, compressed_len: usize, len: usize) {
        self.raw(&[prefix::LZF]);
        self.length(compressed_len as u64);
        self.length(len as u64);
    }

    #[inline]
    fn length(&mut self, len: u64) {
        match len {
            0..0x40 => self.raw(&[len as u8]),
            0x40..0x4000 => self.raw(&[prefix::LEN_14 | (len >> 8) as u8, len as u8]),
            0x4000..=0xFFFF_FFFF => self.prefixed(prefix::LEN_32, &(len as u32).to_be_bytes()),
            _ => self.prefixed(prefix::LEN_64, &len.to_be_bytes()),
        }
    }

    #[inline]
    fn prefixed(&mut self, prefix: u8, bytes: &[u8]) {
        self.raw(&[prefix]);
        self.raw(bytes);
    }

    #[inline]
    fn string(&mut self, bytes: &[u8]) {
        if bytes.len() > SHORT_BYTES {
            return self.long_string(bytes);
        }
        let number = (bytes.len() <= INT_BYTES).then(|| parse_i64(bytes)).flatten();
        match number.and_then(|number| i32::try_from(number).ok()) {
            Some(number) => self.number(number),
            None => self.plain_string(bytes),
        }
    }

    /// A string that is the digits of this number.
    #[inline]
    fn number(&mut self, number: i32) {
        let [a, b, c, d] = number.to_le_bytes();
        match number {
            -0x80..0x80 => self.raw(&[prefix::INT_8, a]),
            -0x8000..0x8000 => self.raw(&[prefix::INT_16, a, b]),
            _ => self.raw(&[prefix::INT_32, a, b, c, d]),
        }
    }

    #[inline]
    fn plain_string(&mut self, bytes: &[u8]) {
        self.length(bytes.len() as u64);
        self.raw(bytes);
    }

    #[inline]
    fn item(&mut self, item: Item) {
        match item {
            Item::Bytes(bytes) => self.string(bytes),
            Item::Int(number) => match i32::try_from(number) {
                Ok(number) => self.number(number),
                Err(_) => self.plain_string(&item.text()),
            },
        }
    }
}

impl Output for Vec<u8> {
    #[inline]
    fn raw(&mut self, bytes: &[u8]) {
        short::append(self, bytes);
    }
}

/// Compresses the long strings on their way to another output.
pub struct Compressing<'a, O> {
    pub out: &'a mut O,
    pub compressor: Option<&'a mut Compressor>,
}

impl<O: Output> Output for Compressing<'_, O> {
    #[inline]
    fn raw(&mut self, bytes: &[u8]) {
        self.out.raw(bytes);
    }

    fn long_string(&mut self, bytes: &[u8]) {
        match self.compressor.as_mut().and_then(|lzf| lzf.compress(bytes)) {
            Some(compressed) => {
                self.out.compressed_lengths(compressed.len(), bytes.len());
                self.out.raw(compressed);
            }
            None => self.out.plain_string(bytes),
        }
    }
}

/// Checksums and buffers. After a failure it drops its input, and reports the failure when asked.
pub struct Writer<W: Write> {
    target: W,
    buffer: Vec<u8>,
    checksum: crc_fast::Digest,
    failure: Option<io::Error>,
}

impl<W: Write> Writer<W> {
    pub fn new(target: W) -> Self {
        Self { target, buffer: Vec::new(), checksum: new_checksum(), failure: None }
    }

    pub fn memory_bytes(&self) -> usize {
        self.buffer.capacity()
    }

    pub fn check(&mut self) -> io::Result<()> {
        self.failure.take().map_or(Ok(()), Err)
    }

    /// For output that is not in the format, and has no checksum.
    pub fn finish_bare(mut self) -> io::Result<W> {
        self.flush_with(&[]);
        self.check().map(|()| self.target)
    }

    /// Appends the checksum, or the zero that stands for none.
    pub fn finish(mut self, with_checksum: bool) -> io::Result<W> {
        self.flush_with(&[]);
        let checksum = if with_checksum { self.checksum.finalize() } else { 0 };
        self.raw(&checksum.to_le_bytes());
        self.finish_bare()
    }

    fn flush_with(&mut self, more: &[u8]) {
        for bytes in [&self.buffer, more] {
            if self.failure.is_none() {
                self.checksum.update(bytes);
                self.failure = self.target.write_all(bytes).err();
            }
        }
        self.buffer.clear();
    }
}

impl<W: Write> Output for Writer<W> {
    #[inline]
    fn raw(&mut self, bytes: &[u8]) {
        match self.buffer.len() + bytes.len() <= BUFFER_BYTES {
            true => self.buffer.extend_from_slice(bytes),
            false => self.flush_with(bytes),
        }
    }
}
