//! Streams, which the format has only as Redis keeps them: in listpacks.

use super::output::Output;
use crate::collections::packed::Item;
use crate::rdb::format::{STREAM_SAME_FIELDS, code, listpack_trailer_bytes};
use crate::value::Stream;
use crate::value::stream::{Entry, Group, Id};

/// Redis's default limits of a node.
const NODE_ENTRIES: usize = 100;
const NODE_BYTES: usize = 4096;
/// Names are mostly shared, and so count apart. Without a bound, long ones would overflow a listpack's 32-bit size.
const NODE_NAME_BYTES: usize = 1 << 20;

pub fn type_code(version: u8) -> u8 {
    match version {
        ..=9 => code::STREAM_1,
        10 => code::STREAM_2,
        11.. => code::STREAM_3,
    }
}

pub fn write(out: &mut impl Output, stream: &Stream, version: u8) {
    let (entries, code) = (stream.entries(), type_code(version));
    out.length(nodes(stream).count() as u64);
    for node in nodes(stream) {
        out.plain_string(&node[0].id.to_be_bytes());
        out.string(&listpack_of(&node));
    }
    out.length(entries.len() as u64);
    write_id(out, entries.last_id);
    if code >= code::STREAM_2 {
        write_id(out, entries.first_id());
        write_id(out, entries.max_deleted_id);
        out.length(entries.added as u64);
    }
    out.length(stream.groups().len() as u64);
    for (name, group) in stream.groups() {
        out.string(name);
        write_group(out, group, code);
    }
}

fn write_group(out: &mut impl Output, group: &Group, code: u8) {
    write_id(out, group.progress.last_id);
    if code >= code::STREAM_2 {
        out.length(group.progress.entries_read.unwrap_or(-1) as u64);
    }
    out.length(group.pending().len() as u64);
    for (id, delivery) in group.pending().iter() {
        out.raw(&id.to_be_bytes());
        out.raw(&delivery.at.0.to_le_bytes());
        out.length(delivery.count as u64);
    }
    out.length(group.consumers().len() as u64);
    for consumer in group.consumers() {
        out.string(consumer.name());
        out.raw(&consumer.seen_at.0.to_le_bytes());
        if code >= code::STREAM_3 {
            out.raw(&consumer.active_at.map_or(-1, |at| at.0).to_le_bytes());
        }
        out.length(consumer.pending().len() as u64);
        consumer.pending().iter().for_each(|(id, ())| out.raw(&id.to_be_bytes()));
    }
}

fn write_id(out: &mut impl Output, id: Id) {
    out.length(id.ms);
    out.length(id.seq);
}

/// The entries, in runs that are not empty.
fn nodes(stream: &Stream) -> impl Iterator<Item = Vec<Entry<'_>>> {
    let mut entries = stream.entries().iter();
    std::iter::from_fn(move || {
        let (mut node, mut name_bytes, mut value_bytes) = (Vec::with_capacity(NODE_ENTRIES), 0, 0);
        while node.len() < NODE_ENTRIES
            && value_bytes < NODE_BYTES
            && name_bytes < NODE_NAME_BYTES
            && let Some(entry) = entries.next()
        {
            for (name, value) in entry.fields() {
                name_bytes += name.text_len();
                value_bytes += value.text_len();
            }
            node.push(entry);
        }
        (!node.is_empty()).then_some(node)
    })
}

/// The counts of live and deleted entries and the first entry's names, and then each entry.
fn listpack_of(node: &[Entry]) -> Vec<u8> {
    let (mut pack, first) = (Listpack::new(), node[0]);
    let names: Vec<Item> = first.fields().map(|(name, _)| name.compact()).collect();
    pack.push_ints([node.len() as i64, 0, names.len() as i64]);
    names.iter().for_each(|&name| pack.push(name));
    pack.push_ints([0]);
    for entry in node {
        let before = pack.len;
        let has_same_names =
            entry.fields().map(|(name, _)| name.compact()).eq(names.iter().copied());
        let (ms, seq) =
            (entry.id.ms.wrapping_sub(first.id.ms), entry.id.seq.wrapping_sub(first.id.seq));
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
}

impl Listpack {
    fn new() -> Self {
        Self { bytes: vec![0; 6], len: 0 }
    }

    fn push_ints(&mut self, values: impl IntoIterator<Item = i64>) {
        values.into_iter().for_each(|value| self.push(Item::Int(value)));
    }

    fn push(&mut self, item: Item) {
        let start = self.bytes.len();
        let mut put = |head: &[u8], rest: &[u8]| self.bytes.extend(head.iter().chain(rest));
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
        let more = listpack_trailer_bytes(size) - 1;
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::value::stream::StreamLimits;

    #[test]
    fn long_names_end_a_node() {
        let (mut stream, limits) =
            (Stream::default(), StreamLimits { node_bytes: 0, node_entries: 0 });
        for ms in 1..=5 {
            let name = vec![ms as u8; NODE_NAME_BYTES / 2];
            let (names, values) = ([&name[..]].into_iter(), [&b""[..]].into_iter());
            stream.entries_mut().push(Id { ms, seq: 0 }, names, values, name.len(), limits);
        }
        assert!(nodes(&stream).map(|node| node.len()).eq([2, 2, 1]));
    }
}
