//! Values in the format's plainest types, which every version reads. A server packs them again as it loads.

use super::output::Output;
use super::stream;
use crate::collections::intset::IntSet;
use crate::collections::packed::int_width;
use crate::collections::walk::Member;
use crate::rdb::format::{VERSION_OF_VALKEY, code, field};
use crate::value::registered::{Field, Framing, TypeId};
use crate::value::{Kind, Outline, Part, PartOrder, Value};

pub fn type_code(outline: Outline, version: u8) -> u8 {
    match outline.kind {
        Kind::String => code::STRING,
        Kind::List => code::LIST,
        Kind::Set => code::SET,
        Kind::SortedSet => code::SORTED_SET,
        Kind::Hash if outline.earliest_deadline.is_none() => code::HASH,
        Kind::Hash if version == VERSION_OF_VALKEY => code::VALKEY_HASH_WITH_DEADLINES,
        Kind::Hash => code::HASH_WITH_DEADLINES,
        Kind::Stream => stream::type_code(outline.stream_extras, version),
        Kind::Registered(TypeId::Native(native)) => native.rdb_code,
        Kind::Registered(TypeId::Module(_)) => code::MODULE,
    }
}

/// What follows a value's type and key.
pub fn value(out: &mut impl Output, value: &Value, version: u8) {
    let outline = value.outline();
    before_members(out, value, version);
    let blank = Member { name: &[], value: &[], score: 0.0, deadline: None };
    match value {
        Value::String(bytes) => out.string(bytes),
        Value::Registered(_) if value.is_one_string() => {
            out.string(&joined(&value.freeze(PartOrder::GroupsLast).unwrap_or_default(), version));
        }
        Value::Stream(_) | Value::Registered(_) => {
            value
                .freeze(PartOrder::GroupsLast)
                .iter()
                .flatten()
                .for_each(|it| part(out, it, version));
        }
        Value::List(list) => list.for_each(|item| out.item(item)),
        Value::Set(set) => set.iter().for_each(|item| out.item(item)),
        Value::SortedSet(set) => set.iter().for_each(|(name, score)| {
            member(out, outline, Member { name: &name.text(), score, ..blank }, version);
        }),
        Value::Hash(hash) => hash.iter().for_each(|field| {
            let (name, value) = (&field.name.text(), &field.value.text());
            member(
                out,
                outline,
                Member { name, value, deadline: field.deadline, ..blank },
                version,
            );
        }),
    }
    after_members(out, value);
}

/// With its type. Any reader takes this form in one piece.
pub fn intset(out: &mut impl Output, ints: &IntSet) {
    fn pack<const WIDTH: usize>(values: &[i64]) -> Vec<u8> {
        let mut bytes = [WIDTH as u32, values.len() as u32].map(u32::to_le_bytes).concat();
        bytes.resize(8 + WIDTH * values.len(), 0);
        for (place, value) in bytes[8..].as_chunks_mut::<WIDTH>().0.iter_mut().zip(values) {
            place.copy_from_slice(&value.to_le_bytes()[..WIDTH]);
        }
        bytes
    }
    let values = ints.to_vec();
    let bytes = match values.first().into_iter().chain(values.last()).map(|&it| int_width(it)).max()
    {
        None | Some(..=2) => pack::<2>(&values),
        Some(..=4) => pack::<4>(&values),
        Some(_) => pack::<8>(&values),
    };
    out.raw(&[code::SET_INTSET]);
    out.length(bytes.len() as u64);
    out.raw(&bytes);
}

/// What comes before a collection's members or parts.
pub fn before_members(out: &mut impl Output, value: &Value, version: u8) {
    if let Some(earliest) = value.field_deadline().filter(|_| version != VERSION_OF_VALKEY) {
        out.raw(&earliest.0.to_le_bytes());
    }
    match value {
        Value::String(_) => {}
        Value::Stream(stream) => out.length(stream::listpack_count(stream.entries()) as u64),
        Value::Registered(value) => {
            if let TypeId::Module(id) = value.id() {
                out.length(value.saved_version().map_or(id, |it| id.with_version(it)).0);
                if value.is_one_string() {
                    out.length(field::STRING);
                }
            }
        }
        _ => out.length(value.len() as u64),
    }
}

pub fn after_members(out: &mut impl Output, value: &Value) {
    if let Kind::Registered(TypeId::Module(_)) = value.kind() {
        out.length(field::END);
    }
}

fn bare_field(out: &mut impl Output, value: Field) {
    match value {
        Field::Signed(number) => out.raw(&number.to_le_bytes()),
        Field::Unsigned(number) => out.length(number),
        Field::Float(number) => out.raw(&number.to_le_bytes()),
        Field::Double(number) => out.raw(&number.to_le_bytes()),
        Field::String(bytes) => out.string(bytes),
        Field::StringStart { len, compressed_len: None } => out.length(len as u64),
        Field::StringStart { len, compressed_len: Some(compressed_len) } => {
            out.compressed_lengths(compressed_len, len);
        }
        Field::Piece(bytes) => out.raw(bytes),
    }
}

pub fn tagged_field(out: &mut impl Output, value: Field) {
    match value {
        Field::Signed(number) => {
            [field::SIGNED, number.cast_unsigned()].into_iter().for_each(|it| out.length(it))
        }
        Field::Unsigned(number) => {
            [field::UNSIGNED, number].into_iter().for_each(|it| out.length(it))
        }
        Field::Float(number) => out.prefixed(field::FLOAT as u8, &number.to_le_bytes()),
        Field::Double(number) => out.prefixed(field::DOUBLE as u8, &number.to_le_bytes()),
        Field::String(_) | Field::StringStart { .. } => {
            out.length(field::STRING);
            bare_field(out, value);
        }
        Field::Piece(bytes) => out.raw(bytes),
    }
}

pub fn part(out: &mut impl Output, part: &Part, version: u8) {
    let code = stream::plain_type_code(version);
    match part {
        Part::Items(node) => node.items().iter().for_each(|item| out.item(item)),
        Part::Entries(node) => stream::entries(out, node, version),
        Part::Summary(summary) => stream::summary(out, summary, code),
        Part::Group(group) => stream::group(out, group, code),
        Part::Pending(_, chunk) => stream::pending(out, chunk),
        Part::Count(count) => out.length(*count),
        Part::Consumer(consumer) => stream::consumer(out, consumer, code),
        Part::Owns(chunk) => chunk.iter().for_each(|(id, ())| out.raw(&id.to_be_bytes())),
        Part::Released(_, chunk) => chunk.iter().for_each(|(_, id)| out.raw(&id.to_be_bytes())),
        Part::Retention(retention) => stream::retention(out, *retention),
        Part::Producer(history) => stream::producer(out, history),
        Part::Registered(part, Framing::Tagged) => part.save(&mut |it| tagged_field(out, it)),
        Part::Registered(part, Framing::Bare) => part.save(&mut |it| bare_field(out, it)),
        Part::Piece(part) => part.save(&mut |it| {
            if let Field::String(bytes) = it {
                out.raw(bytes);
            }
        }),
    }
}

/// The bytes of neighbouring pieces of a string.
pub fn joined(pieces: &[Part], version: u8) -> Vec<u8> {
    let mut bytes = Vec::new();
    pieces.iter().for_each(|piece| part(&mut bytes, piece, version));
    bytes
}

#[inline]
pub fn member(out: &mut impl Output, outline: Outline, member: Member, version: u8) {
    if let Some(earliest) = outline.earliest_deadline {
        if version == VERSION_OF_VALKEY {
            [member.name, member.value].into_iter().for_each(|text| out.string(text));
            return out.raw(&member.deadline.map_or(-1, |deadline| deadline.0).to_le_bytes());
        }
        // Counted from the earliest, and from 1, since 0 stands for none.
        out.length(member.deadline.map_or(0, |deadline| deadline.ms_since(earliest) as u64 + 1));
    }
    out.string(member.name);
    match outline.kind {
        Kind::Hash => out.string(member.value),
        Kind::SortedSet => out.raw(&member.score.to_le_bytes()),
        _ => {}
    }
}
