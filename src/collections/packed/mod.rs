//! A sequence of strings and integers in one buffer of exactly the size that it needs.
//!
//! ```text
//! body | body | ... | tag | tag | ... | count
//! ```
//!
//! An item's tag byte gives its kind and the length of its body. With the tags in a row of their own,
//! that one byte serves walks in both directions, and skipping items never touches their bodies.
//! The count is one byte, or from 255 on four bytes and a 255. An empty sequence allocates nothing.

mod item;
mod iter;
#[cfg(test)]
pub(crate) mod tests;

use std::ops::Range;

use smallvec::SmallVec;

pub use self::item::{Item, Text, are_distinct, int_width, read_int, write_int};
pub use self::iter::{Cursor, Iter};
use super::End;
use crate::base::prefetch::prefetch_ends;

const LONG_COUNT: u8 = u8::MAX;
const MAX_BYTES: usize = 1 << 30;

#[derive(Clone, Default)]
pub struct Packed(Box<[u8]>);

impl Packed {
    #[inline]
    pub fn len(&self) -> usize {
        match *self.0 {
            [] => 0,
            [.., a, b, c, d, LONG_COUNT] => u32::from_le_bytes([a, b, c, d]) as usize,
            [.., count] => count.into(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub fn prefetch(&self) {
        prefetch_ends(&self.0);
    }

    pub fn size_bytes(&self) -> usize {
        self.0.len()
    }

    #[inline]
    pub fn iter(&self) -> Iter<'_> {
        let len = self.len();
        let (bodies, rest) = self.0.split_at(self.0.len() - count_bytes(len) - len);
        Iter::new(&rest[..len], bodies)
    }

    #[inline]
    pub fn iter_from(&self, at: Cursor) -> Iter<'_> {
        self.iter().starting_at(at)
    }

    /// The place before the item at `index`, which is at most the length.
    #[inline]
    pub fn cursor(&self, index: usize) -> Cursor {
        self.iter().cursor_after(index)
    }

    /// Whether `extra_bytes` more keep the sequence short enough to be copied on every change.
    /// This holds the line where a user has set the limits of a packed form absurdly high.
    pub fn has_room_for(&self, extra_bytes: usize) -> bool {
        self.size_bytes() + extra_bytes <= MAX_BYTES
    }

    /// Adds items at the end.
    pub fn push(&mut self, items: &[Item]) {
        self.splice(self.iter().back_cursor(), 0, items);
    }

    pub fn remove_range(&mut self, range: Range<usize>) {
        self.splice(self.cursor(range.start), range.len(), &[]);
    }

    /// Replaces the `removed` items after `at` by `items`: the one way to insert, replace and remove.
    /// It reallocates at most once.
    pub fn splice(&mut self, at: Cursor, removed: usize, items: &[Item]) {
        let rest = self.iter_from(at);
        let (until, end) = (rest.cursor_after(removed), rest.back_cursor());
        let len = end.index - removed + items.len();
        let bodies_end = at.offset + items.iter().map(|item| item.body_len()).sum::<usize>();
        if removed == items.len() && bodies_end == until.offset {
            let (bodies, tags) = self.0.split_at_mut(end.offset + at.index);
            return write_items(items, tags, &mut bodies[at.offset..]);
        }
        let tags_start = bodies_end + (end.offset - until.offset);
        let new_tags = tags_start + at.index..tags_start + at.index + items.len();
        let size = tags_start + len + count_bytes(len);

        let mut bytes = std::mem::take(&mut self.0).into_vec();
        if size > bytes.len() {
            bytes.reserve_exact(size - bytes.len());
            bytes.resize(size, 0);
        }
        // Two runs of bytes survive after the cursor. The one that moves away from the other goes first.
        let mut runs = [
            (until.offset..end.offset + at.index, bodies_end),
            (end.offset + until.index..end.offset + end.index, new_tags.end),
        ];
        if bodies_end > until.offset {
            runs.reverse();
        }
        for (run, target) in runs.into_iter().filter(|(run, target)| run.start != *target) {
            bytes.copy_within(run, target);
        }
        let (bodies, tags) = bytes.split_at_mut(new_tags.start);
        write_items(items, tags, &mut bodies[at.offset..]);
        bytes.truncate(tags_start + len);
        *self = Self::finish(bytes, len);
    }

    pub fn of(items: &[Item]) -> Self {
        let bodies_len: usize = items.iter().map(|item| item.body_len()).sum();
        let mut bytes = Vec::with_capacity(bodies_len + items.len() + count_bytes(items.len()));
        items.iter().for_each(|item| item.append_body_to(&mut bytes));
        bytes.extend(items.iter().map(|item| item.tag()));
        Self::finish(bytes, items.len())
    }

    pub fn copy_of(items: Iter) -> Self {
        let ((tags, bodies), len) = (items.parts(), items.len());
        let mut bytes = Vec::with_capacity(items.size_bytes() + count_bytes(len));
        [bodies, tags].into_iter().for_each(|part| bytes.extend_from_slice(part));
        Self::finish(bytes, len)
    }

    /// A copy of `items` without the `most` that equal `item` and are nearest to `end`, if any does.
    pub fn without(items: Iter, end: End, item: Item, most: usize) -> Option<Self> {
        let (mut found, mut rest) = (SmallVec::<[Cursor; 4]>::new(), items.clone());
        while (found.len() < most || end == End::Back)
            && let Some(at) = rest.locate(item, 1)
        {
            found.push(at);
            rest = rest.starting_at(at);
            rest.next();
        }
        let removed = Some(&found[end.span(most, found.len())]).filter(|it| !it.is_empty())?;
        let (mut kept, mut rest) = (SmallVec::<[Iter; 4]>::new(), items.clone());
        for &at in removed {
            kept.push(rest.until(at));
            rest = rest.starting_at(at);
            rest.next();
        }
        kept.push(rest);
        let len = items.len() - removed.len();
        let size = items.size_bytes() - removed.len() * (1 + item.body_len()) + count_bytes(len);
        let mut bytes = Vec::with_capacity(size);
        kept.iter().for_each(|run| bytes.extend_from_slice(run.parts().1));
        kept.iter().for_each(|run| bytes.extend_from_slice(run.parts().0));
        Some(Self::finish(bytes, len))
    }

    /// Appends the count to bodies and tags.
    fn finish(mut bytes: Vec<u8>, len: usize) -> Self {
        match count_bytes(len) {
            0 => {}
            1 => bytes.push(len as u8),
            _ => {
                bytes.extend(u32::try_from(len).expect("packed sequences are short").to_le_bytes());
                bytes.push(LONG_COUNT);
            }
        }
        Self(bytes.into_boxed_slice())
    }
}

impl<'a> FromIterator<Item<'a>> for Packed {
    fn from_iter<I: IntoIterator<Item = Item<'a>>>(items: I) -> Self {
        let (mut tags, mut bodies) = (SmallVec::<[u8; 256]>::new(), Vec::with_capacity(256));
        for item in items {
            item.append_body_to(&mut bodies);
            tags.push(item.tag());
        }
        bodies.extend_from_slice(&tags);
        Self::finish(bodies, tags.len())
    }
}

#[inline]
fn count_bytes(len: usize) -> usize {
    match len {
        0 => 0,
        _ if len < LONG_COUNT.into() => 1,
        _ => 1 + size_of::<u32>(),
    }
}

/// Writes the items' tags and bodies at the start of two buffers.
#[inline]
fn write_items(items: &[Item], tags: &mut [u8], mut bodies: &mut [u8]) {
    for (item, tag) in items.iter().zip(tags) {
        let body;
        (body, bodies) = bodies.split_at_mut(item.body_len());
        item.write_body(body);
        *tag = item.tag();
    }
}
