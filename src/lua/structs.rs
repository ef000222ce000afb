//! The `struct` library: packs values into the layout of a C struct, by a format such as `>I2s`.

use super::vm::Return::Values;
use super::vm::{Fault, Index, NativeResult, Stack, TOP, truncate};
use crate::base::words::until_nul;

const MAX_INTEGER_BYTES: usize = 32;
const NATIVE_ALIGN_BYTES: usize = 8;

pub fn open(stack: &mut Stack) {
    stack.push_table(0);
    stack.set_natives(&[("pack", pack), ("unpack", unpack), ("size", size)]);
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Signed,
    Unsigned,
    Float,
    Padding,
    /// With a size of 0: as long as the string, or as the number before it says.
    Chars,
    /// A string that ends with a NUL.
    Terminated,
}

struct Format<'a> {
    rest: &'a [u8],
    is_big_endian: bool,
    align_bytes: usize,
    /// `struct.size` passes over a letter or digit that means nothing.
    is_lenient: bool,
}

impl<'a> Format<'a> {
    fn new(text: &'a [u8]) -> Self {
        Self {
            rest: until_nul(text),
            is_big_endian: cfg!(target_endian = "big"),
            align_bytes: 1,
            is_lenient: false,
        }
    }

    /// The kind and size of the next field.
    fn next_field(&mut self) -> Result<Option<(Kind, usize)>, Fault> {
        while let Some(&option) = self.rest.split_off_first() {
            let integer = if option.is_ascii_lowercase() { Kind::Signed } else { Kind::Unsigned };
            return Ok(Some(match option {
                b'b' | b'B' => (integer, 1),
                b'h' | b'H' => (integer, 2),
                b'l' | b'L' | b'T' => (integer, 8),
                b'i' | b'I' => (integer, self.integer_bytes()?),
                b'f' => (Kind::Float, 4),
                b'd' => (Kind::Float, 8),
                b'x' => (Kind::Padding, 1),
                b'c' => (Kind::Chars, self.number_or(1)?),
                b's' => (Kind::Terminated, 0),
                _ => {
                    self.control(option)?;
                    continue;
                }
            }));
        }
        Ok(None)
    }

    fn control(&mut self, option: u8) -> Result<(), Fault> {
        match option {
            b' ' => {}
            b'<' | b'>' => self.is_big_endian = option == b'>',
            b'!' => match self.number_or(NATIVE_ALIGN_BYTES)? {
                bytes if bytes.is_power_of_two() => self.align_bytes = bytes,
                bytes => return Err(Fault::new(format!("alignment {bytes} is not a power of 2"))),
            },
            _ if self.is_lenient && option.is_ascii_alphanumeric() => {}
            _ => {
                let option = char::from(option);
                return Err(Fault::argument(1, format!("invalid format option '{option}'")));
            }
        }
        Ok(())
    }

    fn integer_bytes(&mut self) -> Result<usize, Fault> {
        match self.number_or(4)? {
            bytes @ ..=MAX_INTEGER_BYTES => Ok(bytes),
            bytes => Err(Fault::new(format!(
                "integral size {bytes} is larger than limit of {MAX_INTEGER_BYTES}"
            ))),
        }
    }

    fn number_or(&mut self, default: usize) -> Result<usize, Fault> {
        let len = self.rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let Some(digits @ [_, ..]) = self.rest.split_off(..len) else { return Ok(default) };
        let number = str::from_utf8(digits).ok().and_then(|digits| digits.parse::<i32>().ok());
        number.map(|number| number as usize).ok_or_else(|| Fault::new("integral size overflow"))
    }

    /// The bytes to skip at `offset`, ahead of a field.
    fn padding(&self, offset: usize, (kind, size): (Kind, usize)) -> usize {
        if size == 0 || kind == Kind::Chars {
            return 0;
        }
        let mask = size.min(self.align_bytes) - 1;
        (mask + 1 - (offset & mask)) & mask
    }

    fn write(&self, out: &mut Vec<u8>, bits: u64, size: usize) {
        let start = out.len();
        out.extend(bits.to_le_bytes());
        out.resize(start + size, 0);
        if self.is_big_endian {
            out[start..].reverse();
        }
    }

    /// The low 64 bits.
    fn read(&self, bytes: &[u8]) -> u64 {
        let step = |bits: u64, &byte| bits << 8 | u64::from(byte);
        if self.is_big_endian { bytes.iter().fold(0, step) } else { bytes.iter().rfold(0, step) }
    }
}

fn pack(stack: &mut Stack) -> NativeResult {
    let (mut format, mut out, mut index) = (Format::new(stack.text_argument(1)?), Vec::new(), 1);
    // The first argument that is missing is called nil.
    stack.push_nil();
    while let Some(field @ (kind, size)) = format.next_field()? {
        out.resize(out.len() + format.padding(out.len(), field), 0);
        index += Index::from(kind != Kind::Padding);
        match kind {
            Kind::Padding => out.push(0),
            Kind::Signed | Kind::Unsigned => {
                let number = stack.number_argument(index)?;
                let bits = if number < 0.0 { truncate(number) as u64 } else { number as u64 };
                format.write(&mut out, bits, size);
            }
            Kind::Float if size == 4 => {
                format.write(&mut out, (stack.number_argument(index)? as f32).to_bits().into(), 4);
            }
            Kind::Float => format.write(&mut out, stack.number_argument(index)?.to_bits(), 8),
            Kind::Chars | Kind::Terminated => {
                let text = stack.text_argument(index)?;
                let text = if size == 0 { Some(text) } else { text.get(..size) };
                out.extend(text.ok_or_else(|| Fault::argument(index + 1, "string too short"))?);
                out.extend((kind == Kind::Terminated).then_some(0));
            }
        }
    }
    stack.push_string(out);
    Ok(Values(1))
}

/// Returns the values, and then the position after them.
fn unpack(stack: &mut Stack) -> NativeResult {
    stack.with_text_argument(1, |stack, format| {
        stack.with_text_argument(2, |stack, data| unpack_data(stack, Format::new(format), data))
    })
}

fn unpack_data(stack: &mut Stack, mut format: Format, data: &[u8]) -> NativeResult {
    let arguments = stack.len();
    let mut offset = (stack.int_argument_or(3, 1)? as usize)
        .checked_sub(1)
        .ok_or_else(|| Fault::argument(3, "offset must be 1 or greater"))?;
    let too_short = || Fault::argument(2, "data string too short");
    while let Some(field @ (kind, mut size)) = format.next_field()? {
        offset = offset.saturating_add(format.padding(offset, field));
        let rest = data.get(offset..).ok_or_else(too_short)?;
        if field == (Kind::Chars, 0) {
            let previous = stack.number(TOP).filter(|_| stack.len() > arguments);
            size =
                truncate(previous.ok_or_else(|| Fault::new("format 'c0' needs a previous size"))?)
                    as usize;
            stack.pop(1);
        } else if kind == Kind::Terminated {
            size = 1 + memchr::memchr(0, rest)
                .ok_or_else(|| Fault::new("unfinished string in data"))?;
        }
        let bytes = rest.get(..size).ok_or_else(too_short)?;
        if !stack.has_room(2) {
            return Err(Fault::new("stack overflow (too many results)"));
        }
        push_field(stack, &format, kind, bytes);
        offset += size;
    }
    stack.push_number(offset as f64 + 1.0);
    Ok(Values(stack.len() - arguments))
}

fn push_field(stack: &Stack, format: &Format, kind: Kind, bytes: &[u8]) {
    match kind {
        Kind::Padding => {}
        Kind::Chars => stack.push_string(bytes),
        Kind::Terminated => stack.push_string(until_nul(bytes)),
        Kind::Unsigned => stack.push_number(format.read(bytes) as f64),
        Kind::Signed => {
            let unused_bits = 64 - 8 * bytes.len().clamp(1, 8);
            stack.push_number(((format.read(bytes) as i64) << unused_bits >> unused_bits) as f64);
        }
        Kind::Float if bytes.len() == 4 => {
            stack.push_number(f32::from_bits(format.read(bytes) as u32).into());
        }
        Kind::Float => stack.push_number(f64::from_bits(format.read(bytes))),
    }
}

fn size(stack: &mut Stack) -> NativeResult {
    let (mut format, mut total) =
        (Format { is_lenient: true, ..Format::new(stack.text_argument(1)?) }, 0);
    while let Some(field) = format.next_field()? {
        total += match field {
            (Kind::Terminated, _) => {
                return Err(Fault::argument(1, "option 's' has no fixed size"));
            }
            (Kind::Chars, 0) => return Err(Fault::argument(1, "option 'c0' has no fixed size")),
            (_, size) => format.padding(total, field) + size,
        };
    }
    stack.push_number(total as f64);
    Ok(Values(1))
}
