//! Reading a packed sequence: walking it from either end, skipping and searching.

use std::ops::Range;

use memchr::memmem;

use super::item::{Item, TAG_BLOCK, body_len, content_of, short_bodies_len};
use crate::base::short;

/// From so many items on, a search for the bytes with vectors pays for setting it up.
const MANY_ITEMS: usize = if cfg!(test) { 24 } else { 96 };

/// The place before an item, or after the last. It stays valid while nothing before it changes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cursor {
    pub(in crate::collections) index: usize,
    pub(in crate::collections) offset: usize,
}

impl Cursor {
    /// The number of items before this place.
    pub fn index(self) -> usize {
        self.index
    }
}

/// The items that lie between two cursors.
#[derive(Clone, Default)]
pub struct Iter<'a> {
    tags: &'a [u8],
    bodies: &'a [u8],
    front: Cursor,
}

impl<'a> Iter<'a> {
    #[inline]
    pub(in crate::collections) fn new(tags: &'a [u8], bodies: &'a [u8]) -> Self {
        Self { tags, bodies, front: Cursor::default() }
    }

    /// The encoded size of the items that are left.
    #[inline]
    pub fn size_bytes(&self) -> usize {
        self.tags.len() + self.bodies.len()
    }

    /// The encoded tags and bodies of the items that are left.
    #[inline]
    pub(in crate::collections) fn parts(&self) -> (&'a [u8], &'a [u8]) {
        (self.tags, self.bodies)
    }

    /// The place before the item that `next` would give.
    #[inline]
    pub fn cursor(&self) -> Cursor {
        self.front
    }

    /// The place after the item that `next_back` would give.
    #[inline]
    pub fn back_cursor(&self) -> Cursor {
        Cursor {
            index: self.front.index + self.len(),
            offset: self.front.offset + self.bodies.len(),
        }
    }

    /// The place after the next `count` items, found from the nearer end.
    #[inline]
    pub fn cursor_after(&self, count: usize) -> Cursor {
        let (before, after) = self.tags.split_at(count);
        let offset = match before.len() <= after.len() {
            _ if after.is_empty() => self.bodies.len(),
            true if before.len() < TAG_BLOCK => skip_forwards(before, self.bodies, 0),
            false if after.len() < TAG_BLOCK => {
                skip_backwards(after, self.bodies, self.bodies.len())
            }
            _ => self.offset_by_blocks(before, after),
        };
        Cursor { index: self.front.index + count, offset: self.front.offset + offset }
    }

    #[inline(never)]
    fn offset_by_blocks(&self, before: &[u8], after: &[u8]) -> usize {
        let bodies = self.bodies;
        if before.len() <= after.len() {
            let (blocks, rest) = before.as_chunks();
            let skip = |at, block| {
                short_bodies_len(block)
                    .map_or_else(|| skip_forwards(block, bodies, at), |len| at + len)
            };
            return skip_forwards(rest, bodies, blocks.iter().fold(0, skip));
        }
        let (rest, blocks) = after.as_rchunks();
        let skip = |at, block| {
            short_bodies_len(block)
                .map_or_else(|| skip_backwards(block, bodies, at), |len| at - len)
        };
        skip_backwards(rest, bodies, blocks.iter().rfold(bodies.len(), skip))
    }

    /// Only the items in `range`, counted from the next one.
    #[inline]
    pub fn slice(mut self, range: Range<usize>) -> Self {
        self.advance(range.start);
        self.truncate(range.len());
        self
    }

    #[inline]
    fn advance(&mut self, count: usize) {
        *self = self.starting_at(self.cursor_after(count));
    }

    #[inline]
    fn truncate(&mut self, len: usize) {
        *self = self.until(self.cursor_after(len));
    }

    /// Looks for `item` among the next item and every `stride`th after it.
    #[inline]
    pub fn locate(&self, item: Item, stride: usize) -> Option<Cursor> {
        let mut buffer = [0; 8];
        let (wanted_tag, content) = (item.tag(), item.content(&mut buffer));
        let Cursor { index: first, mut offset } = match self.len() >= MANY_ITEMS {
            true => self.skip_to_near(content)?,
            false => Cursor::default(),
        };
        for index in first..self.tags.len() {
            let tag = self.tags[index];
            let end = offset + body_len(tag, || self.bodies[offset..].first_chunk());
            if tag == wanted_tag
                && index.is_multiple_of(stride)
                && short::equal(content_of(tag, &self.bodies[offset..end]), content)
            {
                let Cursor { index: skipped, offset: skipped_bytes } = self.front;
                return Some(Cursor { index: skipped + index, offset: skipped_bytes + offset });
            }
            offset = end;
        }
        None
    }

    /// A place, counted from the next item, before which no body holds `content`. `None` if none does at all.
    #[inline(never)]
    fn skip_to_near(&self, content: &[u8]) -> Option<Cursor> {
        let (found_at, mut at) = (memmem::find(self.bodies, content)?, Cursor::default());
        for block in self.tags.as_chunks().0 {
            match short_bodies_len(block).map(|len| at.offset + len) {
                Some(offset) if offset < found_at => {
                    at = Cursor { index: at.index + TAG_BLOCK, offset }
                }
                _ => break,
            }
        }
        Some(at)
    }

    /// The items from a place among them on.
    #[inline]
    pub fn starting_at(&self, at: Cursor) -> Self {
        let (index, offset) = (at.index - self.front.index, at.offset - self.front.offset);
        Self { tags: &self.tags[index..], bodies: &self.bodies[offset..], front: at }
    }

    /// The items before a place among them.
    #[inline]
    pub(super) fn until(&self, at: Cursor) -> Self {
        let (index, offset) = (at.index - self.front.index, at.offset - self.front.offset);
        Self { tags: &self.tags[..index], bodies: &self.bodies[..offset], front: self.front }
    }

    /// The place before the first pair for which `is_before` does not hold, where it holds for none after that.
    #[inline]
    pub fn partition_pairs(mut self, is_before: impl Fn(Item, Item) -> bool) -> Cursor {
        loop {
            let middle = self.cursor_after(self.len() / 4 * 2);
            let mut upper = self.starting_at(middle);
            match upper.next().zip(upper.next()) {
                None => return middle,
                Some((first, second)) if is_before(first, second) => self = upper,
                Some(_) => self = self.until(middle),
            }
        }
    }

    /// Takes the items two at a time, as a field and its value are stored.
    #[inline]
    pub fn pairs(self) -> Pairs<'a> {
        Pairs(self)
    }
}

/// Where the bodies of these tags end, if they start at `at`.
#[inline]
fn skip_forwards(tags: &[u8], bodies: &[u8], at: usize) -> usize {
    tags.iter().fold(at, |at, &tag| at + body_len(tag, || bodies[at..].first_chunk()))
}

/// Where they start, if they end at `at`.
#[inline]
fn skip_backwards(tags: &[u8], bodies: &[u8], at: usize) -> usize {
    tags.iter().rfold(at, |at, &tag| at - body_len(tag, || bodies[..at].last_chunk()))
}

impl<'a> Iterator for Iter<'a> {
    type Item = Item<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Item<'a>> {
        let &tag = self.tags.split_off_first()?;
        let body;
        (body, self.bodies) = self.bodies.split_at(body_len(tag, || self.bodies.first_chunk()));
        self.front = Cursor { index: self.front.index + 1, offset: self.front.offset + body.len() };
        Some(Item::read(tag, body))
    }

    #[inline]
    fn nth(&mut self, skipped: usize) -> Option<Item<'a>> {
        self.advance(skipped.min(self.len()));
        self.next()
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.tags.len(), Some(self.tags.len()))
    }
}

impl<'a> DoubleEndedIterator for Iter<'a> {
    #[inline(always)]
    fn next_back(&mut self) -> Option<Item<'a>> {
        let &tag = self.tags.split_off_last()?;
        let start = self.bodies.len() - body_len(tag, || self.bodies.last_chunk());
        let body;
        (self.bodies, body) = self.bodies.split_at(start);
        Some(Item::read(tag, body))
    }
}

impl ExactSizeIterator for Iter<'_> {}

/// The items of a sequence of even length, two at a time.
#[derive(Clone)]
pub struct Pairs<'a>(Iter<'a>);

impl<'a> Iterator for Pairs<'a> {
    type Item = (Item<'a>, Item<'a>);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        Some((self.0.next()?, self.0.next()?))
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.0.len() / 2, Some(self.0.len() / 2))
    }
}

impl DoubleEndedIterator for Pairs<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        let second = self.0.next_back()?;
        Some((self.0.next_back()?, second))
    }
}

impl ExactSizeIterator for Pairs<'_> {}
