//! The part of CBOR (RFC 8949) that Redis writes, with the typed arrays of RFC 8746.

use super::faults::{DAMAGED, TOO_DEEP, float, utf_8};
use crate::types::json::number::{Number, Precision};
use crate::types::json::store::{Builder, Draft, Kind, Shape, Value};
use crate::value::registered::Unreadable;

/// The major types.
const UNSIGNED: u8 = 0;
const NEGATIVE: u8 = 1;
const BYTES: u8 = 2;
const TEXT: u8 = 3;
const ARRAY: u8 = 4;
const MAP: u8 = 5;
const TAG: u8 = 6;

const FALSE: u8 = 0xf4;
const TRUE: u8 = 0xf5;
const NULL: u8 = 0xf6;
const HALF: u8 = 0xf9;
const SINGLE: u8 = 0xfa;
const DOUBLE: u8 = 0xfb;

/// The tags of little-endian arrays, by precision. That of BF16 is Redis's own.
const FLOAT_TAGS: [u64; 4] = [84, 0x1_0000, 85, 86];
/// For integers of 1, 2, 4 and 8 bytes.
const UNSIGNED_TAGS: [u64; 4] = [64, 69, 70, 71];
const SIGNED_TAGS: [u64; 4] = [72, 77, 78, 79];

pub fn push_value(out: &mut Vec<u8>, value: Value) {
    match value.shape() {
        Shape::Null => out.push(NULL),
        Shape::Bool(is_true) => out.push(if is_true { TRUE } else { FALSE }),
        Shape::Number(Number::Int(number @ ..0)) => push_head(out, NEGATIVE, !number as u64),
        Shape::Number(Number::Int(number)) => push_head(out, UNSIGNED, number as u64),
        Shape::Number(Number::Big(number)) => push_head(out, UNSIGNED, number),
        Shape::Number(Number::Float(number)) => {
            out.extend([DOUBLE].into_iter().chain(number.to_be_bytes()))
        }
        Shape::String(text) => push_text(out, text),
        Shape::Container(kind) => {
            push_opening(out, kind, value.len());
            value.members().for_each(|(name, member)| push_member(out, kind, name, member));
        }
    }
}

/// What comes before a container's members. Nothing follows them.
pub fn push_opening(out: &mut Vec<u8>, kind: Kind, len: usize) {
    match kind {
        Kind::Object => push_head(out, MAP, len as u64),
        Kind::Array => push_head(out, ARRAY, len as u64),
        Kind::Narrow(precision) => {
            push_head(out, TAG, FLOAT_TAGS[precision as usize]);
            push_head(out, BYTES, (len * precision.width_bytes()) as u64);
        }
    }
}

pub fn push_member(out: &mut Vec<u8>, container: Kind, name: &[u8], value: Value) {
    if let (Kind::Narrow(precision), Shape::Number(number)) = (container, value.shape()) {
        return out
            .extend(&precision.encode(number.to_f64()).to_le_bytes()[..precision.width_bytes()]);
    }
    if container.is_object() {
        push_text(out, name);
    }
    push_value(out, value);
}

pub fn push_text(out: &mut Vec<u8>, text: &[u8]) {
    push_head(out, TEXT, text.len() as u64);
    out.extend_from_slice(text);
}

fn push_head(out: &mut Vec<u8>, major: u8, argument: u64) {
    let (minor, width) = match argument {
        0..24 => (argument as u8, 0),
        24..0x100 => (24, 1),
        0x100..0x1_0000 => (25, 2),
        0x1_0000..0x1_0000_0000 => (26, 4),
        _ => (27, 8),
    };
    out.push(major << 5 | minor);
    out.extend(&argument.to_be_bytes()[8 - width..]);
}

pub fn read(bytes: &[u8]) -> Result<Draft, Unreadable> {
    let mut reader = Reader { rest: bytes, out: Builder::default() };
    reader.value()?;
    if reader.rest.is_empty() { Ok(reader.out.finish()) } else { Err(DAMAGED) }
}

struct Reader<'a> {
    rest: &'a [u8],
    out: Builder,
}

impl<'a> Reader<'a> {
    fn take(&mut self, len: u64) -> Result<&'a [u8], Unreadable> {
        self.rest.split_off(..len as usize).ok_or(DAMAGED)
    }

    /// The first byte of an item, and its argument.
    fn head(&mut self) -> Result<(u8, u64), Unreadable> {
        let first = self.take(1)?[0];
        let argument = match first & 31 {
            minor @ 0..24 => minor.into(),
            minor @ 24..28 => self.take(1 << (minor - 24))?.iter().fold(0, shift_in),
            _ => return Err(DAMAGED),
        };
        Ok((first, argument))
    }

    fn bytes_of(&mut self, major: u8) -> Result<&'a [u8], Unreadable> {
        let (first, len) = self.head()?;
        if first >> 5 == major { self.take(len) } else { Err(DAMAGED) }
    }

    fn value(&mut self) -> Result<(), Unreadable> {
        let (first, argument) = self.head()?;
        match (first >> 5, first) {
            (UNSIGNED, _) => self.out.number(Number::unsigned(argument)),
            (NEGATIVE, _) => {
                self.out.number(Number::Int(!i64::try_from(argument).map_err(|_| DAMAGED)?))
            }
            (TEXT, _) => {
                let text = utf_8(self.take(argument)?)?;
                self.out.string(text.as_bytes());
            }
            (ARRAY, _) => self.container(Kind::Array, argument)?,
            (MAP, _) => self.container(Kind::Object, argument)?,
            (TAG, _) => self.typed_array(argument)?,
            (_, FALSE | TRUE) => self.out.boolean(first == TRUE),
            (_, NULL) => self.out.null(),
            (_, HALF) => self.out.number(float(Precision::Half.decode(argument))?),
            (_, SINGLE) => self.out.number(float(Precision::Single.decode(argument))?),
            (_, DOUBLE) => self.out.number(float(Precision::Double.decode(argument))?),
            _ => return Err(DAMAGED),
        }
        Ok(())
    }

    fn container(&mut self, kind: Kind, len: u64) -> Result<(), Unreadable> {
        let mut open = self.out.open(kind.is_object()).ok_or(TOO_DEEP)?;
        for _ in 0..len {
            if kind.is_object() {
                let name = utf_8(self.bytes_of(TEXT)?)?;
                self.out.string(name.as_bytes());
            }
            self.value()?;
            self.out.end_member(&mut open);
        }
        self.out.close(open, kind);
        Ok(())
    }

    fn typed_array(&mut self, tag: u64) -> Result<(), Unreadable> {
        let position_in = |tags: [u64; 4]| tags.iter().position(|&it| it == tag);
        let precision = position_in(FLOAT_TAGS).map(|index| Precision::ALL[index]);
        let int_width = position_in(UNSIGNED_TAGS).or(position_in(SIGNED_TAGS)).map(|it| 1 << it);
        let width = precision.map(Precision::width_bytes).or(int_width).ok_or(DAMAGED)?;
        let bytes = Some(self.bytes_of(BYTES)?)
            .filter(|it| it.len().is_multiple_of(width))
            .ok_or(DAMAGED)?;
        let (mut open, unused_bits) = (self.out.open(false).ok_or(TOO_DEEP)?, 64 - 8 * width);
        for bits in bytes.chunks(width).map(|element| element.iter().rfold(0, shift_in)) {
            self.out.number(match precision {
                Some(precision) => float(precision.decode(bits))?,
                None if UNSIGNED_TAGS.contains(&tag) => Number::unsigned(bits),
                None => Number::Int((bits << unused_bits).cast_signed() >> unused_bits),
            });
            self.out.end_member(&mut open);
        }
        self.out.close(
            open,
            precision.filter(|_| !bytes.is_empty()).map_or(Kind::Array, Kind::array_of),
        );
        Ok(())
    }
}

fn shift_in(bits: u64, &byte: &u8) -> u64 {
    bits << 8 | u64::from(byte)
}
