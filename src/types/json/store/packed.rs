//! The packed form of a value: a tag, and what it announces.
//!
//! | tag | value | followed by |
//! | --- | --- | --- |
//! | `00`-`7f` | a string of that length | its bytes |
//! | `80`-`a7` | an array or object: its kind, and three bits of its length in bytes | the other eight; its members, in an object each after its name |
//! | `a8`-`aa` | `null`, `false`, `true` | |
//! | `ab`, `ac` | a longer string | its length in 2 or 8 bytes; its bytes |
//! | `ad` | an integer above `i64::MAX` | 8 bytes |
//! | `b0`-`b7` | a float | its upper 1 to 8 bytes |
//! | `b8`-`bf` | an integer | 1 to 8 bytes |
//! | `c0`-`df` | an integer below 32 | |
//! | `e0`-`ff` | a float with 1 to 8 decimal places | its digits as an integer of 1 to 4 bytes |

use crate::types::json::number::{Number, Precision};

/// No packed array or object is larger, so its header never changes its size.
pub const MAX_BYTES: usize = 2048;
pub const HEADER_BYTES: usize = 2;

const CONTAINER: u8 = 0x80;
pub const NULL: u8 = 0xa8;
pub const FALSE: u8 = 0xa9;
pub const TRUE: u8 = 0xaa;
const LONG_STRING: u8 = 0xab;
const HUGE_STRING: u8 = 0xac;
const BIG: u8 = 0xad;
const FLOAT: u8 = 0xb0;
const INT: u8 = 0xb8;
const SMALL_INT: u8 = 0xc0;
const DECIMAL: u8 = 0xe0;

/// The size of a value by its tag; 0 where the tag alone does not tell.
const SIZES: [u8; 256] = {
    let (mut sizes, mut index) = ([0; 256], 0);
    while index < sizes.len() {
        sizes[index] = match index as u8 {
            tag @ ..CONTAINER => 1 + tag,
            CONTAINER..NULL | LONG_STRING | HUGE_STRING => 0,
            NULL | FALSE | TRUE | SMALL_INT..DECIMAL => 1,
            BIG..FLOAT => 9,
            tag @ FLOAT..SMALL_INT => 2 + tag % 8,
            tag @ DECIMAL.. => 2 + tag % 4,
        };
        index += 1;
    }
    sizes
};

const DECIMAL_SCALES: [f64; 8] = [1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Object,
    Array,
    /// An array that holds only floats of less than double precision, and prints them with no more digits than that.
    Narrow(Precision),
}

const KINDS: [Kind; 5] = [
    Kind::Object,
    Kind::Array,
    Kind::Narrow(Precision::Half),
    Kind::Narrow(Precision::Bfloat16),
    Kind::Narrow(Precision::Single),
];

impl Kind {
    pub fn array_of(precision: Precision) -> Self {
        if precision == Precision::Double { Self::Array } else { Self::Narrow(precision) }
    }

    #[inline]
    pub fn is_object(self) -> bool {
        self == Self::Object
    }
}

/// A value without its members.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shape<'a> {
    Null,
    Bool(bool),
    Number(Number),
    /// In UTF-8.
    String(&'a [u8]),
    Container(Kind),
}

/// The size of the value that these bytes begin with.
#[inline(always)]
pub fn size(bytes: &[u8]) -> usize {
    match SIZES[usize::from(bytes[0])] {
        0 => announced_size(bytes),
        size => size.into(),
    }
}

#[inline]
fn announced_size(bytes: &[u8]) -> usize {
    match bytes[0] {
        LONG_STRING => 3 + unsigned(&bytes[1..3]) as usize,
        HUGE_STRING => 9 + unsigned(&bytes[1..9]) as usize,
        tag => HEADER_BYTES + (usize::from(tag & 7) << 8 | usize::from(bytes[1])),
    }
}

#[inline]
pub fn kind(value: &[u8]) -> Option<Kind> {
    KINDS.get(usize::from(value[0].wrapping_sub(CONTAINER) >> 3)).copied()
}

/// The text of a value that is a string.
#[inline]
pub fn string(value: &[u8]) -> &[u8] {
    match value[0] {
        LONG_STRING => &value[3..],
        HUGE_STRING => &value[9..],
        _ => &value[1..],
    }
}

#[inline]
pub fn shape(value: &[u8]) -> Shape<'_> {
    let rest = &value[1..];
    Shape::Number(match value[0] {
        ..CONTAINER | LONG_STRING | HUGE_STRING => return Shape::String(string(value)),
        tag @ CONTAINER..NULL => {
            return Shape::Container(KINDS[usize::from((tag - CONTAINER) >> 3)]);
        }
        tag @ (FALSE | TRUE) => return Shape::Bool(tag == TRUE),
        BIG => Number::Big(unsigned(rest)),
        FLOAT..INT => Number::Float(f64::from_bits(unsigned(rest) << (64 - 8 * rest.len()))),
        INT..SMALL_INT => Number::Int(signed(rest)),
        tag @ SMALL_INT..DECIMAL => Number::Int((tag - SMALL_INT).into()),
        tag @ DECIMAL.. => {
            Number::Float(signed(rest) as f64 / DECIMAL_SCALES[usize::from((tag - DECIMAL) >> 2)])
        }
        NULL | 0xae | 0xaf => return Shape::Null,
    })
}

/// Takes the first value off a row of them.
#[inline]
pub fn take<'a>(bytes: &mut &'a [u8]) -> &'a [u8] {
    let value;
    (value, *bytes) = bytes.split_at(size(bytes));
    value
}

/// The size of the first `count` members.
#[inline]
pub fn members_size(members: &[u8], is_object: bool, count: usize) -> usize {
    (0..count << u8::from(is_object)).fold(0, |offset, _| offset + size(&members[offset..]))
}

/// Where the value of a member begins, which in an object is after its name.
#[inline]
pub fn value_offset(members: &[u8], is_object: bool, index: usize) -> usize {
    members_size(members, false, if is_object { 2 * index + 1 } else { index })
}

#[inline]
pub const fn header(kind: Kind, members_bytes: usize) -> [u8; HEADER_BYTES] {
    debug_assert!(HEADER_BYTES + members_bytes <= MAX_BYTES);
    let code = match kind {
        Kind::Object => 0,
        Kind::Array => 1,
        Kind::Narrow(precision) => 2 + precision as u8,
    };
    [CONTAINER + (code << 3) + (members_bytes >> 8) as u8, members_bytes as u8]
}

/// With its header.
#[inline]
pub fn string_size(len: usize) -> usize {
    len + match len {
        ..0x80 => 1,
        0x80..0x1_0000 => 3,
        _ => 9,
    }
}

#[inline]
pub fn push_string_header(out: &mut Vec<u8>, len: usize) {
    match len {
        ..0x80 => out.push(len as u8),
        0x80..0x1_0000 => push_tagged(out, LONG_STRING, len as u64, 2),
        _ => push_tagged(out, HUGE_STRING, len as u64, 8),
    }
}

#[inline]
pub fn push_string(out: &mut Vec<u8>, text: &[u8]) {
    push_string_header(out, text.len());
    out.extend_from_slice(text);
}

#[inline]
pub fn push_number(out: &mut Vec<u8>, number: Number) {
    match number {
        Number::Int(number @ 0..32) => out.push(SMALL_INT + number as u8),
        Number::Int(number) => {
            let width = signed_width(number);
            push_tagged(out, INT + width - 1, number.cast_unsigned(), width);
        }
        Number::Big(number) => push_tagged(out, BIG, number, 8),
        Number::Float(number) => push_float(out, number),
    }
}

fn push_float(out: &mut Vec<u8>, number: f64) {
    let bits = number.to_bits();
    let width = 8 - (bits.trailing_zeros() / 8).min(7) as u8;
    let decimal = (0..).zip(DECIMAL_SCALES).find_map(|(places, scale)| {
        let digits = (number * scale + 0.5_f64.copysign(number)) as i32;
        ((f64::from(digits) / scale).to_bits() == bits).then_some((places, i64::from(digits)))
    });
    match decimal.map(|(places, digits)| (places, digits, signed_width(digits))) {
        Some((places, digits, digits_width)) if digits_width < width => {
            let tag = DECIMAL + 4 * places + (digits_width - 1);
            push_tagged(out, tag, digits.cast_unsigned(), digits_width);
        }
        _ => push_tagged(out, FLOAT + width - 1, bits >> (64 - 8 * width), width),
    }
}

#[inline]
fn push_tagged(out: &mut Vec<u8>, tag: u8, bits: u64, width: u8) {
    out.push(tag);
    out.extend_from_slice(&bits.to_le_bytes());
    out.truncate(out.len() - 8 + usize::from(width));
}

#[inline]
fn signed_width(number: i64) -> u8 {
    (64 - (number ^ (number >> 63)).leading_zeros()) as u8 / 8 + 1
}

#[inline]
fn unsigned(bytes: &[u8]) -> u64 {
    bytes.iter().rfold(0, |bits, &byte| bits << 8 | u64::from(byte))
}

#[inline]
fn signed(bytes: &[u8]) -> i64 {
    let unused_bits = 64 - 8 * bytes.len();
    (unsigned(bytes) << unused_bits).cast_signed() >> unused_bits
}
