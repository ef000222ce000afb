//! A run of bytes with spare room on both sides, so that it grows and shrinks at either in place.

use std::ops::Range;

use crate::base::short;
use crate::collections::End;

const ZEROS: [u8; 32] = [0; _];

#[derive(Clone, Default)]
pub struct Run {
    /// The room in front, then the run. The room behind is the spare capacity.
    buffer: Vec<u8>,
    start: usize,
}

impl From<Vec<u8>> for Run {
    fn from(buffer: Vec<u8>) -> Self {
        Self { buffer, start: 0 }
    }
}

impl Run {
    /// A run without spare room.
    pub fn concat(parts: &[&[u8]]) -> Self {
        Self { buffer: parts.concat(), start: 0 }
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.buffer[self.start..]
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.buffer.len() - self.start
    }

    pub fn capacity(&self) -> usize {
        self.buffer.capacity()
    }

    #[inline]
    fn room(&self, end: End) -> usize {
        match end {
            End::Front => self.start,
            End::Back => self.buffer.capacity() - self.buffer.len(),
        }
    }

    /// Whether `extra` bytes fit as things are, or a move would gain room enough to pay for itself.
    #[inline]
    pub fn grows_cheaply(&self, end: End, extra: usize, max_capacity: usize) -> bool {
        self.room(end) >= extra || self.len() <= max_capacity / 2
    }

    /// Adds `extra` bytes at one end and lends them to be filled.
    #[inline]
    pub fn grow(&mut self, end: End, extra: usize, max_capacity: usize) -> &mut [u8] {
        if self.room(end) < extra {
            self.make_room(end, extra, max_capacity);
        }
        let at = match end {
            End::Front => {
                self.start -= extra;
                self.start
            }
            End::Back => {
                match ZEROS.get(..extra) {
                    Some(zeros) => short::append(&mut self.buffer, zeros),
                    None => self.buffer.resize(self.buffer.len() + extra, 0),
                }
                self.buffer.len() - extra
            }
        };
        &mut self.buffer[at..at + extra]
    }

    #[cold]
    fn make_room(&mut self, end: End, extra: usize, max_capacity: usize) {
        let needed = self.len() + extra;
        let capacity = (needed + self.len() / 2).next_power_of_two().min(max_capacity).max(needed);
        let spare = capacity - needed;
        // The other end keeps some of its room, or pushes at alternate ends would move the run each time.
        let start = match end {
            End::Front => extra + spare - self.room(End::Back).min(spare / 2),
            End::Back => self.room(End::Front).min(spare / 2),
        };
        let mut buffer = Vec::with_capacity(capacity);
        buffer.resize(start, 0);
        buffer.extend_from_slice(self.bytes());
        *self = Self { buffer, start };
    }

    /// Keeps only the bytes in `range`, without moving them.
    #[inline]
    pub fn narrow(&mut self, range: Range<usize>) {
        self.buffer.truncate(self.start + range.end);
        self.start += range.start;
    }

    /// Replaces `range` by `len` bytes and lends them to be filled.
    pub fn splice(&mut self, range: Range<usize>, len: usize) -> &mut [u8] {
        if range.len() != len {
            let (after, old_len) = (self.start + range.end, self.buffer.len());
            let new_len = old_len - range.len() + len;
            self.buffer.reserve_exact(new_len.saturating_sub(old_len));
            self.buffer.resize(new_len.max(old_len), 0);
            self.buffer.copy_within(after..old_len, after - range.len() + len);
            self.buffer.truncate(new_len);
            if self.is_loose() {
                *self = Self::concat(&[self.bytes()]);
            }
        }
        &mut self.buffer[self.start + range.start..][..len]
    }

    /// Whether so much room is spare that it is worth a copy to give it back.
    pub fn is_loose(&self) -> bool {
        self.len() < self.capacity() - self.capacity() / 8
    }
}
