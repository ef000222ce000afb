//! The changes that can be made to the members of an array or object, and how they are made to packed ones.

use std::mem;
use std::ops::Range;

use super::packed::{self, HEADER_BYTES, Kind, Shape};
use crate::types::json::number::{Number, Precision};

/// `V` is the form of the new value.
#[derive(Clone, Copy)]
pub enum Edit<'a, V> {
    Replace(usize, V),
    /// With a name that the object lacks, and at its end; without one in an array.
    Insert(usize, Option<&'a [u8]>, V),
    /// Adds text to a string.
    Extend(usize, &'a [u8]),
    /// The elements from one index up to another.
    RemoveElements(usize, usize),
    /// A member of an object. The last one takes its place, as in Redis.
    RemoveMember(usize),
}

pub type PackedEdit<'a> = Edit<'a, &'a [u8]>;

impl<'a, V: Copy> Edit<'a, V> {
    #[inline]
    pub fn value(self) -> Option<V> {
        if let Self::Replace(_, value) | Self::Insert(_, _, value) = self {
            Some(value)
        } else {
            None
        }
    }

    #[inline]
    pub fn try_map<W>(self, convert: impl FnOnce(V) -> Option<W>) -> Option<Edit<'a, W>> {
        Some(match self {
            Self::Replace(index, value) => Edit::Replace(index, convert(value)?),
            Self::Insert(index, name, value) => Edit::Insert(index, name, convert(value)?),
            Self::Extend(index, text) => Edit::Extend(index, text),
            Self::RemoveElements(start, end) => Edit::RemoveElements(start, end),
            Self::RemoveMember(index) => Edit::RemoveMember(index),
        })
    }
}

impl PackedEdit<'_> {
    /// Whether a packed value of this size is sure to stay small enough.
    #[inline]
    pub fn fits(self, value_bytes: usize) -> bool {
        let growth = match self {
            Self::Replace(_, value) | Self::Insert(_, None, value) => value.len(),
            Self::Insert(_, Some(name), value) => packed::string_size(name.len()) + value.len(),
            // The header of the string can grow by two bytes.
            Self::Extend(_, text) => text.len() + 2,
            Self::RemoveElements(..) | Self::RemoveMember(_) => 0,
        };
        value_bytes + growth <= packed::MAX_BYTES
    }

    /// Edits the container that lies at `place` within the one at `offset`.
    pub fn apply_within(self, bytes: &mut Box<[u8]>, offset: usize, place: &[u32]) {
        let mut kind = packed::kind(&bytes[offset..]).expect("a place leads through containers");
        let members = offset + HEADER_BYTES..offset + packed::size(&bytes[offset..]);
        let other_bytes = bytes.len() - members.len();
        if let [index, place @ ..] = place {
            let inner =
                packed::value_offset(&bytes[members.clone()], kind.is_object(), *index as usize);
            self.apply_within(bytes, members.start + inner, place);
        } else {
            self.apply(bytes, members, kind.is_object());
            kind = kind_after(kind, || self.value().map(packed::shape), bytes.len() == other_bytes);
        }
        let header = packed::header(kind, bytes.len() - other_bytes);
        bytes[offset..][..HEADER_BYTES].copy_from_slice(&header);
    }

    /// Edits a row of members, and no header around it.
    #[inline]
    pub fn apply(self, bytes: &mut Box<[u8]>, members: Range<usize>, is_object: bool) {
        let row = &bytes[members.clone()];
        let start_of = |index| members.start + packed::members_size(row, is_object, index);
        let value_at = |index| {
            let start = members.start + packed::value_offset(row, is_object, index);
            start..start + packed::size(&bytes[start..])
        };
        match self {
            Self::Replace(index, value) => {
                let old = value_at(index);
                splice(bytes, old, value);
            }
            Self::Insert(index, None, value) => {
                let start = start_of(index);
                splice(bytes, start..start, value);
            }
            Self::Insert(_, Some(name), value) => {
                splice(bytes, members.end..members.end, &member(Some(name), value));
            }
            Self::Extend(index, text) => {
                let old = value_at(index);
                let (len, mut header) = (packed::string(&bytes[old.clone()]).len(), Vec::new());
                packed::push_string_header(&mut header, len + text.len());
                splice(bytes, old.end..old.end, text);
                splice(bytes, old.start..old.end - len, &header);
            }
            Self::RemoveElements(start, end) => {
                let removed = start_of(start)..start_of(end);
                splice(bytes, removed, &[]);
            }
            Self::RemoveMember(index) => {
                let removed = start_of(index)..start_of(index + 1);
                let (mut last_bytes, mut rest) = (0, &bytes[removed.end..members.end]);
                while !rest.is_empty() {
                    last_bytes = packed::members_size(rest, true, 1);
                    rest = &rest[last_bytes..];
                }
                bytes[removed.end..members.end].rotate_right(last_bytes);
                splice(bytes, removed, &[]);
            }
        }
    }
}

/// A narrow array widens as far as a new element needs, and ceases to be narrow once it is empty.
#[inline]
pub fn kind_after<'a>(
    kind: Kind,
    added: impl FnOnce() -> Option<Shape<'a>>,
    is_empty: bool,
) -> Kind {
    let Kind::Narrow(precision) = kind else { return kind };
    match added() {
        None if !is_empty => kind,
        Some(Shape::Number(Number::Float(number))) => {
            let wide_enough =
                [precision, Precision::Single].into_iter().find(|it| it.holds(number));
            wide_enough.map_or(Kind::Array, Kind::Narrow)
        }
        _ => Kind::Array,
    }
}

pub fn member(name: Option<&[u8]>, value: &[u8]) -> Vec<u8> {
    let name_bytes = name.map_or(0, |name| packed::string_size(name.len()));
    let mut bytes = Vec::with_capacity(name_bytes + value.len());
    name.into_iter().for_each(|name| packed::push_string(&mut bytes, name));
    bytes.extend_from_slice(value);
    bytes
}

/// Leaves no spare capacity.
#[inline]
pub fn splice(bytes: &mut Box<[u8]>, old: Range<usize>, new: &[u8]) {
    let new_end = old.start + new.len();
    if new_end != old.end {
        let mut resized = Vec::from(mem::take(bytes));
        let (old_len, new_len) = (resized.len(), resized.len() - old.len() + new.len());
        resized.reserve_exact(new_len.saturating_sub(old_len));
        resized.resize(new_len.max(old_len), 0);
        resized.copy_within(old.end..old_len, new_end);
        resized.truncate(new_len);
        *bytes = resized.into_boxed_slice();
    }
    bytes[old.start..new_end].copy_from_slice(new);
}
