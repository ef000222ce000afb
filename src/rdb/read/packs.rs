//! Redis's packed containers, which a snapshot holds as strings. Every size and count in them is checked.

use super::error::Cause;
use crate::collections::packed::Item;
use crate::rdb::format::listpack_trailer_bytes;

const END: u8 = 0xFF;
/// In a zipmap or ziplist: the length follows in four bytes.
const LONG_LEN: u8 = 0xFE;

#[derive(Clone, Copy)]
pub enum Pack {
    Zipmap,
    Ziplist,
    Listpack,
}

impl Pack {
    pub fn items(self, bytes: &[u8]) -> Result<Vec<Item<'_>>, Cause> {
        let (items, otherwise) = match self {
            Self::Zipmap => (zipmap(Cursor(bytes)), "a zipmap is invalid"),
            Self::Ziplist => (ziplist(Cursor(bytes)), "a ziplist is invalid"),
            Self::Listpack => (listpack(Cursor(bytes)), "a listpack is invalid"),
        };
        items.ok_or(Cause::Damaged(otherwise))
    }
}

/// The bytes that are left. Numbers are little-endian.
struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    fn bytes(&mut self, len: usize) -> Option<&'a [u8]> {
        self.0.split_off(..len)
    }

    fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    fn unsigned(&mut self, width: usize) -> Option<usize> {
        Some(self.bytes(width)?.iter().rfold(0, |number, &byte| number << 8 | usize::from(byte)))
    }

    fn int(&mut self, width: usize) -> Option<Item<'a>> {
        Some(Item::Int(sign_extended(self.unsigned(width)?, 8 * width)))
    }

    fn text(&mut self, len: usize) -> Option<Item<'a>> {
        self.bytes(len).map(Item::Bytes)
    }

    /// A length of one byte or five.
    fn zip_len(&mut self) -> Option<usize> {
        match self.byte()? {
            END => None,
            LONG_LEN => self.unsigned(4),
            len => Some(len.into()),
        }
    }

    fn is_at_end(&self) -> bool {
        self.0 == [END]
    }
}

fn sign_extended(number: usize, bits: usize) -> i64 {
    (number as i64) << (64 - bits) >> (64 - bits)
}

/// A count, and then fields and values, each value with unused bytes after it.
fn zipmap(mut cursor: Cursor<'_>) -> Option<Vec<Item<'_>>> {
    let (count, mut items) = (cursor.byte()?, Vec::new());
    while !cursor.is_at_end() {
        let name_len = cursor.zip_len()?;
        items.push(cursor.text(name_len)?);
        let (value_len, unused) = (cursor.zip_len()?, cursor.byte()?);
        items.push(cursor.text(value_len)?);
        cursor.bytes(unused.into())?;
    }
    (count >= LONG_LEN || usize::from(count) == items.len() / 2).then_some(items)
}

/// The size, the offset of the last item and a count, and then each item after the size of the one before.
fn ziplist(mut cursor: Cursor<'_>) -> Option<Vec<Item<'_>>> {
    let size = cursor.0.len();
    let header = [cursor.unsigned(4)?, cursor.unsigned(4)?, cursor.unsigned(2)?];
    let (mut items, mut last_at) = (Vec::new(), size - cursor.0.len());
    while !cursor.is_at_end() {
        let at = size - cursor.0.len();
        cursor.zip_len().filter(|&size_before| size_before == at - last_at)?;
        items.push(ziplist_item(&mut cursor)?);
        last_at = at;
    }
    (header[..2] == [size, last_at] && is_count_of(&items, header[2])).then_some(items)
}

fn ziplist_item<'a>(cursor: &mut Cursor<'a>) -> Option<Item<'a>> {
    let len = match cursor.byte()? {
        tag @ ..0x40 => tag.into(),
        tag @ 0x40..0x80 => usize::from(tag & 0x3F) << 8 | cursor.unsigned(1)?,
        0x80..0xC0 => (cursor.unsigned(4)? as u32).swap_bytes() as usize,
        0xC0 => return cursor.int(2),
        0xD0 => return cursor.int(4),
        0xE0 => return cursor.int(8),
        0xF0 => return cursor.int(3),
        0xFE => return cursor.int(1),
        tag @ 0xF1..0xFE => return Some(Item::Int((tag - 0xF1).into())),
        _ => return None,
    };
    cursor.text(len)
}

/// The size and a count, and then each item before its own size.
fn listpack(mut cursor: Cursor<'_>) -> Option<Vec<Item<'_>>> {
    let size = cursor.0.len();
    cursor.unsigned(4).filter(|&announced| announced == size)?;
    let count = cursor.unsigned(2)?;
    let mut items = Vec::with_capacity(count.min(size / 2));
    while !cursor.is_at_end() {
        let before = cursor.0.len();
        items.push(listpack_item(&mut cursor)?);
        let item_size = before - cursor.0.len();
        let is_padded = cursor.0.first() == Some(&0);
        let groups = cursor.bytes(listpack_trailer_bytes(item_size, is_padded))?;
        if groups.iter().fold(0, |size, &group| size << 7 | usize::from(group & 0x7F)) != item_size
        {
            return None;
        }
    }
    is_count_of(&items, count).then_some(items)
}

fn listpack_item<'a>(cursor: &mut Cursor<'a>) -> Option<Item<'a>> {
    let len = match cursor.byte()? {
        tag @ ..0x80 => return Some(Item::Int(tag.into())),
        tag @ 0x80..0xC0 => (tag & 0x3F).into(),
        tag @ 0xC0..0xE0 => {
            return Some(Item::Int(sign_extended(usize::from(tag) << 8 | cursor.unsigned(1)?, 13)));
        }
        tag @ 0xE0..0xF0 => usize::from(tag & 0x0F) << 8 | cursor.unsigned(1)?,
        0xF0 => cursor.unsigned(4)?,
        0xF1 => return cursor.int(2),
        0xF2 => return cursor.int(3),
        0xF3 => return cursor.int(4),
        0xF4 => return cursor.int(8),
        _ => return None,
    };
    cursor.text(len)
}

/// The highest count stands for any.
fn is_count_of(items: &[Item], count: usize) -> bool {
    count == items.len() || count == usize::from(u16::MAX)
}

/// The width and a count, and then the numbers in rising order.
pub fn intset(bytes: &[u8]) -> Result<Vec<i64>, Cause> {
    fn values(mut cursor: Cursor) -> Option<Vec<i64>> {
        let width = cursor.unsigned(4)?;
        cursor.unsigned(4).filter(|count| count.checked_mul(width) == Some(cursor.0.len()))?;
        Some(match width {
            2 => cursor.0.as_chunks().0.iter().map(|&it| i16::from_le_bytes(it).into()).collect(),
            4 => cursor.0.as_chunks().0.iter().map(|&it| i32::from_le_bytes(it).into()).collect(),
            8 => cursor.0.as_chunks().0.iter().map(|&it| i64::from_le_bytes(it)).collect(),
            _ => return None,
        })
    }
    let values = values(Cursor(bytes)).filter(|values| values.is_sorted_by(|a, b| a < b));
    values.ok_or(Cause::Damaged("an intset is invalid"))
}
