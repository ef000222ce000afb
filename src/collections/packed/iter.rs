//! Reading a packed sequence: walking it from either end, skipping and searching.

use std::ops::Range;

use super::item::{Item, body_len};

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

    /// Goes on from a cursor of the same sequence. The iterator must be new.
    #[inline]
    pub(in crate::collections) fn starting_at(self, front: Cursor) -> Self {
        Self { tags: &self.tags[front.index..], bodies: &self.bodies[front.offset..], front }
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
        let offset = if before.len() <= after.len() {
            let skip = |at: usize, &tag| at + body_len(tag, || self.bodies[at..].first_chunk());
            before.iter().fold(0, skip)
        } else {
            let skip = |at: usize, &tag| at - body_len(tag, || self.bodies[..at].last_chunk());
            after.iter().rfold(self.bodies.len(), skip)
        };
        Cursor { index: self.front.index + count, offset: self.front.offset + offset }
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
        let front = self.cursor_after(count);
        let bodies = &self.bodies[front.offset - self.front.offset..];
        *self = Self { tags: &self.tags[count..], bodies, front };
    }

    #[inline]
    fn truncate(&mut self, len: usize) {
        self.bodies = &self.bodies[..self.cursor_after(len).offset - self.front.offset];
        self.tags = &self.tags[..len];
    }

    /// Looks for `item` among the next item and every `stride`th after it.
    #[inline]
    pub fn locate(&self, item: Item, stride: usize) -> Option<Cursor> {
        let wanted_tag = item.tag();
        let mut offset = 0;
        for (index, &tag) in self.tags.iter().enumerate() {
            let end = offset + body_len(tag, || self.bodies[offset..].first_chunk());
            if tag == wanted_tag
                && index.is_multiple_of(stride)
                && is_same(Item::read(tag, &self.bodies[offset..end]), item)
            {
                let Cursor { index: skipped, offset: skipped_bytes } = self.front;
                return Some(Cursor { index: skipped + index, offset: skipped_bytes + offset });
            }
            offset = end;
        }
        None
    }

    /// Takes the items two at a time, as a field and its value are stored.
    #[inline]
    pub fn pairs(self) -> Pairs<'a> {
        Pairs(self)
    }
}

/// Names of one length mostly differ at the end, and a look at that byte saves a call to `memcmp`.
#[inline]
fn is_same(left: Item, right: Item) -> bool {
    match (left, right) {
        (Item::Bytes(left), Item::Bytes(right)) => left.last() == right.last() && left == right,
        _ => left == right,
    }
}

impl<'a> Iterator for Iter<'a> {
    type Item = Item<'a>;

    #[inline]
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
    #[inline]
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
