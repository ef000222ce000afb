//! Streams, which the format has only as Redis keeps them: in listpacks.

use super::output::Output;
use crate::collections::packed::Item;
use crate::rdb::format::{STREAM_SAME_FIELDS, code, listpack_trailer_bytes};
use crate::value::Summary;
use crate::value::stream::{
    Delivery, Entries, Entry, Extras, History, Id, IdChunk, Node, Retention,
};
use crate::value::{ConsumerHead, GroupHead};

/// Room for what follows an item, so that a huge one does not make its listpack double.
const FRAME_BYTES: usize = 32;

/// A load refuses a listpack whose shared names, copied for each entry, come to over 256 times its size. An entry takes
/// ten bytes or more, so names of up to this many bytes never do.
const SHORT_NAMES_BYTES: usize = 2048;
/// Nor do longer ones among this many entries, even as numbers, which a listpack holds in half of their text's size.
const ENTRIES_WITH_LONG_NAMES: usize = 128;

/// The types for extras add to that of version 11, so they cannot stand in an older file.
pub fn type_code(extras: Extras, version: u8) -> u8 {
    match extras {
        Extras::None => plain_type_code(version),
        Extras::Producers => code::STREAM_4,
        Extras::ReleasedEntries => code::STREAM_5,
    }
}

pub fn plain_type_code(version: u8) -> u8 {
    match version {
        ..=9 => code::STREAM_1,
        10 => code::STREAM_2,
        11.. => code::STREAM_3,
    }
}

pub fn listpack_count(entries: &Entries) -> usize {
    entries.nodes().map(|node| node.len().div_ceil(entries_per_listpack(node))).sum()
}

pub fn entries(out: &mut impl Output, node: &Node, version: u8) {
    let (mut rest, most) = (node.iter().peekable(), entries_per_listpack(node));
    for done in (0..node.len()).step_by(most) {
        let first_id = rest.peek().map_or(Id::MIN, |entry| entry.id);
        out.plain_string(&first_id.to_be_bytes());
        let len = most.min(node.len() - done);
        out.string(&listpack_of(node, &mut rest, len, first_id, version));
    }
}

/// A node is as large as Redis's would be, so it makes one listpack, unless a load could refuse that.
fn entries_per_listpack(node: &Node) -> usize {
    let names_bytes = || node.common_names().map(|name| name.text_len()).sum::<usize>();
    if node.len() > ENTRIES_WITH_LONG_NAMES && names_bytes() <= SHORT_NAMES_BYTES {
        node.len()
    } else {
        ENTRIES_WITH_LONG_NAMES
    }
}

pub fn summary(out: &mut impl Output, summary: &Summary, code: u8) {
    out.length(summary.len as u64);
    write_id(out, summary.last_id);
    if code >= code::STREAM_2 {
        write_id(out, summary.first_id);
        write_id(out, summary.max_deleted_id);
        out.length(summary.added as u64);
    }
    out.length(summary.groups.len() as u64);
}

pub fn group(out: &mut impl Output, group: &GroupHead, code: u8) {
    out.string(&group.name);
    write_id(out, group.progress.last_id);
    if code >= code::STREAM_2 {
        out.length(group.progress.entries_read.unwrap_or(-1) as u64);
    }
    out.length(group.pending_len as u64);
}

pub fn pending(out: &mut impl Output, chunk: &IdChunk<Delivery>) {
    for (id, delivery) in chunk {
        out.raw(&id.to_be_bytes());
        out.raw(&delivery.at.0.to_le_bytes());
        out.length(delivery.count as u64);
    }
}

pub fn consumer(out: &mut impl Output, consumer: &ConsumerHead, code: u8) {
    out.string(&consumer.name);
    out.raw(&consumer.seen_at.0.to_le_bytes());
    if code >= code::STREAM_3 {
        out.raw(&consumer.active_at.map_or(-1, |at| at.0).to_le_bytes());
    }
    out.length(consumer.pending_len as u64);
}

pub fn retention(out: &mut impl Output, retention: Retention) {
    out.length(retention.secs.into());
    out.length(retention.messages.into());
}

pub fn producer(out: &mut impl Output, history: &History) {
    out.string(&history.producer);
    out.length(history.iter().len() as u64);
    for (tag, id) in history.iter() {
        out.string(tag);
        write_id(out, id);
    }
}

fn write_id(out: &mut impl Output, id: Id) {
    out.length(id.ms);
    out.length(id.seq);
}

/// The counts of live and deleted entries and the common names, and then the next `len` of the node's `entries`.
fn listpack_of<'a>(
    node: &Node,
    entries: impl Iterator<Item = Entry<'a>>,
    len: usize,
    first_id: Id,
    version: u8,
) -> Vec<u8> {
    let mut pack = Listpack::new(version);
    let names: Vec<Item> = node.common_names().map(Item::compact).collect();
    pack.push_ints([len as i64, 0, names.len() as i64]);
    names.iter().for_each(|&name| pack.push(name));
    pack.push_ints([0]);
    for entry in entries.take(len) {
        let before = pack.len;
        let has_same_names =
            entry.fields().map(|(name, _)| name.compact()).eq(names.iter().copied());
        let (ms, seq) =
            (entry.id.ms.wrapping_sub(first_id.ms), entry.id.seq.wrapping_sub(first_id.seq));
        pack.push_ints([
            if has_same_names { STREAM_SAME_FIELDS } else { 0 },
            ms as i64,
            seq as i64,
        ]);
        pack.push_ints((!has_same_names).then(|| entry.fields().len() as i64));
        for (name, value) in entry.fields() {
            if !has_same_names {
                pack.push(name);
            }
            pack.push(value);
        }
        pack.push_ints([(pack.len - before) as i64]);
    }
    pack.finish()
}

/// Redis's packed list: its size and length, the items, each followed by its own size, and an end mark.
struct Listpack {
    bytes: Vec<u8>,
    len: usize,
    pads_sizes: bool,
}

impl Listpack {
    /// A server reads only its own form of the sizes. The versions that must be asked for are meant for old ones.
    fn new(version: u8) -> Self {
        Self { bytes: vec![0; 6], len: 0, pads_sizes: version <= 10 }
    }

    fn push_ints(&mut self, values: impl IntoIterator<Item = i64>) {
        values.into_iter().for_each(|value| self.push(Item::Int(value)));
    }

    fn push(&mut self, item: Item) {
        let start = self.bytes.len();
        let mut put = |head: &[u8], rest: &[u8]| {
            self.bytes.reserve(head.len() + rest.len() + FRAME_BYTES);
            [head, rest].into_iter().for_each(|bytes| self.bytes.extend_from_slice(bytes));
        };
        match item.compact() {
            Item::Int(value @ 0..0x80) => put(&[value as u8], &[]),
            Item::Int(value @ -0x1000..0x1000) => {
                put(&[0xC0 | (value >> 8) as u8 & 0x1F, value as u8], &[])
            }
            Item::Int(value @ -0x8000..0x8000) => put(&[0xF1], &value.to_le_bytes()[..2]),
            Item::Int(value @ -0x80_0000..0x80_0000) => put(&[0xF2], &value.to_le_bytes()[..3]),
            Item::Int(value @ -0x8000_0000..0x8000_0000) => put(&[0xF3], &value.to_le_bytes()[..4]),
            Item::Int(value) => put(&[0xF4], &value.to_le_bytes()),
            Item::Bytes(text) => match (text.len() as u32, (text.len() as u32).to_le_bytes()) {
                (0..0x40, [low, ..]) => put(&[0x80 | low], text),
                (0x40..0x1000, [low, high, ..]) => put(&[0xE0 | high, low], text),
                (_, [a, b, c, d]) => put(&[0xF0, a, b, c, d], text),
            },
        }
        // Seven bits to a byte, to be read backwards.
        let size = self.bytes.len() - start;
        let more = listpack_trailer_bytes(size, self.pads_sizes) - 1;
        self.bytes.push((size >> (7 * more)) as u8);
        self.bytes.extend((0..more).rev().map(|group| (size >> (7 * group)) as u8 | 0x80));
        self.len += 1;
    }

    fn finish(mut self) -> Vec<u8> {
        self.bytes.push(0xFF);
        let (size, len) = (self.bytes.len() as u32, u16::try_from(self.len).unwrap_or(u16::MAX));
        self.bytes[..4].copy_from_slice(&size.to_le_bytes());
        self.bytes[4..6].copy_from_slice(&len.to_le_bytes());
        self.bytes
    }
}
