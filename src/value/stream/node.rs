//! A run of a stream's entries, packed into a buffer.
//!
//! ```text
//! buffer = names entry entry ...
//! names  = count name name ...
//! entry  = head [ms] [seq] [names] value value ...
//! ```
//!
//! The head is one byte; all else is packed items. The head has two flags and tells how the id follows
//! from the one before. An entry whose field names are those of the node's first does not repeat them.
//! A deleted entry is only flagged, and its bytes go when the whole node does.

use std::mem;

use super::Id;
use crate::base::alloc::size_class;
use crate::collections::packed::Item;
use crate::collections::shared;
use crate::config::Config;

const IS_DELETED: u8 = 0x80;
const HAS_OWN_NAMES: u8 = 0x40;
const STEP_BITS: u8 = 0x3f;

/// The same millisecond and the next sequence number. A step that has no name here is that many
/// milliseconds, with sequence number 0.
const STEP_NEXT: u8 = 0;
/// The milliseconds follow, and the sequence number is 0.
const STEP_MS: u8 = 62;
/// The milliseconds and the sequence number follow.
const STEP_MS_AND_SEQ: u8 = 63;

/// The bounds of a node whatever the configuration says: a search reads a node from its start.
const MAX_ENTRIES: usize = 10_000;
pub const MAX_BYTES: usize = 1 << 30;
/// Cutting a smaller buffer in two saves too little.
const MIN_CUT_BYTES: usize = 512;

/// `stream-node-max-bytes` and `stream-node-max-entries`; 0 for no limit.
#[derive(Clone, Copy, Debug)]
pub struct StreamLimits {
    pub node_bytes: usize,
    pub node_entries: usize,
}

impl StreamLimits {
    #[inline]
    pub fn of(config: &Config) -> Self {
        Self {
            node_bytes: config.stream_node_max_bytes,
            node_entries: config.stream_node_max_entries,
        }
    }
}

/// The field names and the values of a new entry, of which there are equally many.
pub trait Words<'a>: ExactSizeIterator<Item = &'a [u8]> + Clone {}

impl<'a, I: ExactSizeIterator<Item = &'a [u8]> + Clone> Words<'a> for I {}

pub enum Verdict {
    Remove,
    Keep,
    /// Keep this entry and all after it.
    Stop,
}

#[derive(Clone)]
pub struct Node {
    /// The buffer, cut between two entries. The second part is empty until the node is sealed.
    parts: [Vec<u8>; 2],
    /// The offset of the first entry that is not deleted, and the id before that entry.
    start: u32,
    before_start: Id,
    /// The id of the last entry, even if that is deleted.
    last_id: Id,
    len: u16,
    deleted: u16,
    /// What the names and entries would take in Redis. Nodes end where Redis's do, so that approximate
    /// trimming removes the same entries.
    listpack_bytes: usize,
}

impl shared::Node for Node {
    fn heap_bytes(&self) -> usize {
        self.parts.iter().map(|part| size_class(part.capacity())).sum()
    }
}

impl Node {
    /// A node without entries, whose first will have these field names.
    pub fn new<'a>(names: impl Words<'a>, capacity: usize) -> Self {
        let mut bytes = Vec::with_capacity(capacity);
        let listpack_bytes = write_names(names, &mut bytes);
        let (before_start, last_id) = (Id::MIN, Id::MIN);
        let start = bytes.len() as u32;
        Self {
            parts: [bytes, Vec::new()],
            start,
            before_start,
            last_id,
            len: 0,
            deleted: 0,
            listpack_bytes,
        }
    }

    pub fn len(&self) -> usize {
        self.len.into()
    }

    pub fn last_id(&self) -> Id {
        self.last_id
    }

    fn size_bytes(&self) -> usize {
        self.parts[0].len() + self.parts[1].len()
    }

    /// Whether an entry whose names and values have `text_bytes` in all may still be added.
    #[inline]
    pub fn has_room(&self, text_bytes: usize, limits: StreamLimits) -> bool {
        const FRAME_BYTES: usize = 9;
        let bounded = |limit: usize, most| if limit == 0 { most } else { limit.min(most) };
        let counters =
            [self.len, self.deleted].map(|count| listpack_bytes(Item::Int(count.into())));
        let bytes = FRAME_BYTES + counters[0] + counters[1] + self.listpack_bytes + text_bytes;
        bytes < bounded(limits.node_bytes, MAX_BYTES)
            && usize::from(self.len + self.deleted) < bounded(limits.node_entries, MAX_ENTRIES)
    }

    /// Gives back the spare room of a node that will grow no more, and returns its size.
    ///
    /// The allocator has four sizes from one power of two to the next, so rounding up wastes as much as
    /// a fifth. The entries beyond the size below therefore move to a small allocation of their own.
    pub fn seal(&mut self) -> usize {
        let size = self.size_bytes();
        if size >= MIN_CUT_BYTES && self.parts[1].is_empty() {
            let step = 1 << (size.ilog2() - 2);
            let cut = self.last_boundary_through(size / step * step);
            if size - cut < step {
                self.parts[1] = self.parts[0].split_off(cut);
            }
        }
        self.parts.iter_mut().for_each(Vec::shrink_to_fit);
        size
    }

    /// The end of the last entry that lies within the first `bytes`, or 0.
    fn last_boundary_through(&self, bytes: usize) -> usize {
        let (mut entries, size) = (self.iter(), self.size_bytes());
        let ends = std::iter::from_fn(|| entries.next().map(|_| size - entries.bytes_left()));
        ends.take_while(|&end| end <= bytes).last().unwrap_or(0)
    }

    /// Adds an entry with a higher id than any before. `origin` is the id that the node began with.
    #[inline]
    pub fn push<'a>(&mut self, origin: Id, id: Id, names: impl Words<'a>, values: impl Words<'a>) {
        let mut items = values.len();
        let shares_names = self.names().are(names.clone());
        let bytes = &mut self.parts[usize::from(!self.parts[1].is_empty())];
        write_head(if shares_names { 0 } else { HAS_OWN_NAMES }, self.last_id, id, bytes);
        if !shares_names {
            items += 1 + names.len();
            self.listpack_bytes += write_names(names, bytes);
        }
        self.listpack_bytes += write_items(values, bytes);
        // Redis frames an entry with its flags, its distance from the origin and its number of items.
        let frame = [0, id.ms - origin.ms, id.seq.wrapping_sub(origin.seq), items as u64 + 3];
        self.listpack_bytes += frame.map(|int| listpack_bytes(number(int))).iter().sum::<usize>();
        self.len += 1;
        self.last_id = id;
    }

    /// The field names that entries need not repeat.
    pub fn common_names(&self) -> impl ExactSizeIterator<Item = Item<'_>> + Clone {
        let Names { len, mut items } = self.names();
        (0..len).map(move |_| Item::take_from(&mut items))
    }

    #[inline]
    fn names(&self) -> Names<'_> {
        Names::read(&mut &self.parts[0][..])
    }

    #[inline]
    pub fn iter(&self) -> Iter<'_> {
        self.iter_from(self.start as usize, self.before_start)
    }

    /// Reads on from the entry at `offset`, which follows the one with `id`.
    #[inline]
    fn iter_from(&self, offset: usize, id: Id) -> Iter<'_> {
        let (part, offset) = self.locate(offset);
        let later = if part == 0 { &self.parts[1][..] } else { &[] };
        Iter { names: self.names(), rest: &self.parts[part][offset..], later, id }
    }

    /// The part that an offset lies in, and the offset within that.
    #[inline]
    fn locate(&self, offset: usize) -> (usize, usize) {
        offset.checked_sub(self.parts[0].len()).map_or((0, offset), |offset| (1, offset))
    }

    /// Shows the ids to `judge` in order, deletes those that it says, and counts them.
    pub fn sweep(&mut self, mut judge: impl FnMut(Id) -> Verdict) -> usize {
        let (mut offset, mut id, len_before) = (self.start as usize, self.before_start, self.len);
        while offset < self.size_bytes() {
            let (is_at_start, (part, head)) = (offset == self.start as usize, self.locate(offset));
            let mut entries = self.iter_from(offset, id);
            id = entries.read_entry().id;
            offset = self.size_bytes() - entries.bytes_left();
            if self.parts[part][head] & IS_DELETED == 0 {
                match judge(id) {
                    Verdict::Remove => self.parts[part][head] |= IS_DELETED,
                    Verdict::Keep => continue,
                    Verdict::Stop => break,
                }
                (self.len, self.deleted) = (self.len - 1, self.deleted + 1);
            }
            if is_at_start {
                (self.start, self.before_start) = (offset as u32, id);
            }
        }
        (len_before - self.len).into()
    }
}

#[inline]
fn write_head(flags: u8, before: Id, id: Id, bytes: &mut Vec<u8>) {
    let ms = id.ms - before.ms;
    let step = match id.seq {
        seq if ms == 0 && seq.checked_sub(1) == Some(before.seq) => STEP_NEXT,
        0 if (1..STEP_MS.into()).contains(&ms) => ms as u8,
        0 => STEP_MS,
        _ => STEP_MS_AND_SEQ,
    };
    bytes.push(flags | step);
    if step >= STEP_MS {
        number(ms).append_to(bytes);
    }
    if step == STEP_MS_AND_SEQ {
        number(id.seq).append_to(bytes);
    }
}

#[inline]
fn number(value: u64) -> Item<'static> {
    Item::Int(value.cast_signed())
}

#[inline]
fn read_number(bytes: &mut &[u8]) -> u64 {
    match Item::take_from(bytes) {
        Item::Int(value) => value.cast_unsigned(),
        Item::Bytes(_) => unreachable!("counts and ids are written as numbers"),
    }
}

/// Returns the size that Redis would need, as [`write_items`] does.
fn write_names<'a>(names: impl Words<'a>, bytes: &mut Vec<u8>) -> usize {
    let count = number(names.len() as u64);
    count.append_to(bytes);
    listpack_bytes(count) + write_items(names, bytes)
}

#[inline]
fn write_items<'a>(words: impl Words<'a>, bytes: &mut Vec<u8>) -> usize {
    words.map(Item::new).inspect(|item| item.append_to(bytes)).map(listpack_bytes).sum()
}

/// The size of an item in a listpack: its encoding, and the length of that at seven bits a byte.
#[inline]
fn listpack_bytes(item: Item) -> usize {
    let encoded = match item {
        Item::Int(0..0x80) => 1,
        Item::Int(-0x1000..0x1000) => 2,
        Item::Int(-0x8000..0x8000) => 3,
        Item::Int(-0x80_0000..0x80_0000) => 4,
        Item::Int(-0x8000_0000..0x8000_0000) => 5,
        Item::Int(_) => 9,
        Item::Bytes(bytes) if bytes.len() < 64 => 1 + bytes.len(),
        Item::Bytes(bytes) if bytes.len() < 4096 => 2 + bytes.len(),
        Item::Bytes(bytes) => 5 + bytes.len(),
    };
    encoded + encoded.ilog2() as usize / 7 + 1
}

#[derive(Clone, Copy)]
struct Names<'a> {
    len: usize,
    /// The names, and whatever follows them.
    items: &'a [u8],
}

impl<'a> Names<'a> {
    /// Leaves `bytes` at the first name.
    #[inline]
    fn read(bytes: &mut &'a [u8]) -> Self {
        Self { len: read_number(bytes) as usize, items: bytes }
    }

    #[inline]
    fn are<'w>(mut self, mut names: impl Words<'w>) -> bool {
        names.len() == self.len
            && names.all(|name| Item::take_from(&mut self.items) == Item::new(name))
    }
}

#[derive(Clone, Copy)]
pub struct Entry<'a> {
    pub id: Id,
    names: Names<'a>,
    values: &'a [u8],
}

impl<'a> Entry<'a> {
    /// The names with their values.
    #[inline]
    pub fn fields(self) -> impl ExactSizeIterator<Item = (Item<'a>, Item<'a>)> {
        let (mut names, mut values) = (self.names.items, self.values);
        (0..self.names.len)
            .map(move |_| (Item::take_from(&mut names), Item::take_from(&mut values)))
    }
}

/// The entries of a node that are not deleted.
pub struct Iter<'a> {
    names: Names<'a>,
    /// What is left of this part of the buffer, and the part after it.
    rest: &'a [u8],
    later: &'a [u8],
    /// The id before the next.
    id: Id,
}

impl<'a> Iter<'a> {
    #[inline]
    fn bytes_left(&self) -> usize {
        self.rest.len() + self.later.len()
    }

    /// Reads the next entry, deleted or not.
    #[inline]
    fn read_entry(&mut self) -> Entry<'a> {
        let head = self.rest[0];
        self.rest = &self.rest[1..];
        let Id { ms, seq } = self.id;
        self.id = match head & STEP_BITS {
            STEP_NEXT => Id { ms, seq: seq + 1 },
            STEP_MS => Id { ms: ms + read_number(&mut self.rest), seq: 0 },
            STEP_MS_AND_SEQ => {
                Id { ms: ms + read_number(&mut self.rest), seq: read_number(&mut self.rest) }
            }
            step => Id { ms: ms + u64::from(step), seq: 0 },
        };
        let mut names = self.names;
        if head & HAS_OWN_NAMES != 0 {
            names = Names::read(&mut self.rest);
            self.skip_items(names.len);
        }
        let values = self.rest;
        self.skip_items(names.len);
        if self.rest.is_empty() {
            self.rest = mem::take(&mut self.later);
        }
        Entry { id: self.id, names, values }
    }

    #[inline]
    fn skip_items(&mut self, count: usize) {
        (0..count).for_each(|_| _ = Item::take_from(&mut self.rest));
    }
}

impl<'a> Iterator for Iter<'a> {
    type Item = Entry<'a>;

    #[inline]
    fn next(&mut self) -> Option<Entry<'a>> {
        loop {
            let is_deleted = self.rest.first()? & IS_DELETED != 0;
            let entry = self.read_entry();
            if !is_deleted {
                return Some(entry);
            }
        }
    }
}
