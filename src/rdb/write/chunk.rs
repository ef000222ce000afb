//! Output on its way to the writing thread, with the compression still to do.

use std::ops::Range;

use super::output::Output;

#[derive(Default)]
pub struct Chunk {
    bytes: Vec<u8>,
    /// Where the long strings lie. They have no header yet.
    long_strings: Vec<Range<u32>>,
    /// The number of keys that begin here.
    pub keys: usize,
}

impl Chunk {
    pub fn with_capacity(bytes: usize) -> Self {
        Self { bytes: Vec::with_capacity(bytes), ..Self::default() }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    pub fn memory_bytes(&self) -> usize {
        self.bytes.capacity() + self.long_strings.capacity() * size_of::<Range<u32>>()
    }

    pub fn write_to(&self, out: &mut impl Output) {
        let mut written = 0;
        for &Range { start, end } in &self.long_strings {
            out.raw(&self.bytes[written..start as usize]);
            out.long_string(&self.bytes[start as usize..end as usize]);
            written = end as usize;
        }
        out.raw(&self.bytes[written..]);
    }
}

impl Output for Chunk {
    #[inline]
    fn raw(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    #[inline]
    fn long_string(&mut self, bytes: &[u8]) {
        let start = self.bytes.len();
        let Ok(end) = u32::try_from(start + bytes.len()) else { return self.plain_string(bytes) };
        self.long_strings.push(start as u32..end);
        self.raw(bytes);
    }
}
