//! The `cmsgpack` library: MessagePack, without its binary and extension types.

use super::vm::Return::Values;
use super::vm::{Fault, Index, MAX_TABLE_LEN, NativeResult, Stack, TOP, Value, truncate};

/// A table below this many others is packed as nil, which also ends a cycle.
const MAX_PACK_DEPTH: usize = 16;

const NIL: u8 = 0xC0;
const FALSE: u8 = 0xC2;
const TRUE: u8 = 0xC3;
const FLOAT_32: u8 = 0xCA;
const FLOAT_64: u8 = 0xCB;
/// Each of these is followed by the codes for 2, 4 and 8 bytes, as far as they exist.
const UINT_8: u8 = 0xCC;
const INT_8: u8 = 0xD0;
const STRING_8: u8 = 0xD9;
const ARRAY_16: u8 = 0xDC;
const MAP_16: u8 = 0xDE;
/// These have a small length in their low bits.
const SHORT_MAP: u8 = 0x80;
const SHORT_ARRAY: u8 = 0x90;
const SHORT_STRING: u8 = 0xA0;

pub fn open(stack: &mut Stack) {
    stack.push_table(0);
    stack.set_natives(&[
        ("pack", pack),
        ("unpack", |stack| unpack(stack, 0, 0)),
        ("unpack_one", |stack| {
            stack.int_argument_or(2, 0).and_then(|offset| unpack(stack, 1, offset))
        }),
        ("unpack_limit", |stack| {
            let (limit, offset) = (stack.int_argument(2)?, stack.int_argument_or(3, 0)?);
            unpack(stack, limit, offset)
        }),
    ]);
    for (name, text) in [("_NAME", "cmsgpack"), ("_VERSION", "lua-cmsgpack 0.4.0")] {
        stack.push_string(text);
        stack.set_field(name);
    }
}

fn pack(stack: &mut Stack) -> NativeResult {
    if stack.len() == 0 {
        return Err(Fault::argument(0, "MessagePack pack needs input."));
    }
    if !stack.has_room(2 * MAX_PACK_DEPTH + 4) {
        return Err(Fault::argument(0, "Too many arguments for MessagePack pack."));
    }
    let mut packer = Packer { out: Vec::new() };
    (1..=stack.len()).try_for_each(|index| packer.value(stack, index, 0))?;
    stack.push_string(packer.out);
    Ok(Values(1))
}

struct Packer {
    out: Vec<u8>,
}

impl Packer {
    fn value(&mut self, stack: &mut Stack, index: Index, depth: usize) -> Result<(), Fault> {
        match stack.get(index) {
            Value::Bool(value) => self.out.push(if value { TRUE } else { FALSE }),
            Value::Number(number) => self.number(number),
            Value::String(text) => {
                match text.len() {
                    len @ ..32 => self.out.push(SHORT_STRING | len as u8),
                    len => self.unsigned(STRING_8, 1, length(len)?),
                }
                self.out.extend_from_slice(text);
            }
            Value::Table if depth < MAX_PACK_DEPTH => self.table(stack, index, depth + 1)?,
            _ => self.out.push(NIL),
        }
        Ok(())
    }

    fn number(&mut self, number: f64) {
        match truncate(number) {
            integer if integer as f64 != number => match f64::from(number as f32) == number {
                true => self.sized(FLOAT_32, (number as f32).to_bits().into(), 4),
                false => self.sized(FLOAT_64, number.to_bits(), 8),
            },
            integer @ -32..128 => self.out.push(integer as u8),
            integer @ 0.. => self.unsigned(UINT_8, 1, integer as u64),
            integer => {
                let bytes = (65 - integer.leading_ones()).div_ceil(8).next_power_of_two();
                self.sized(INT_8 + bytes.ilog2() as u8, integer as u64, bytes);
            }
        }
    }

    /// A table is an array if its keys are just 1 to some n.
    fn table(&mut self, stack: &mut Stack, table: Index, depth: usize) -> Result<(), Fault> {
        let (mut len, mut highest) = (0, 0f64);
        stack.for_each_entry::<Fault>(table, |stack| {
            len += 1;
            highest = match stack.get(-2) {
                Value::Number(key) if key >= 1.0 && key.fract() == 0.0 => highest.max(key),
                _ => f64::INFINITY,
            };
            Ok(())
        })?;
        let is_array = highest == len as f64;
        let (short, long) = if is_array { (SHORT_ARRAY, ARRAY_16) } else { (SHORT_MAP, MAP_16) };
        if len < 16 {
            self.out.push(short | len as u8)
        } else {
            self.unsigned(long, 2, length(len)?)
        }
        if !is_array {
            let key = stack.len() + 1;
            return stack.for_each_entry(table, |stack| {
                self.value(stack, key, depth)?;
                self.value(stack, key + 1, depth)
            });
        }
        for position in 1..=len {
            stack.get_item(table, position);
            let item = stack.len();
            self.value(stack, item, depth)?;
            stack.pop(1);
        }
        Ok(())
    }

    /// Takes the least size that fits. `code` is the one for `min_bytes`.
    fn unsigned(&mut self, code: u8, min_bytes: u32, value: u64) {
        let bytes = (64 - value.leading_zeros()).div_ceil(8).next_power_of_two().max(min_bytes);
        self.sized(code + (bytes / min_bytes).ilog2() as u8, value, bytes);
    }

    fn sized(&mut self, code: u8, bits: u64, bytes: u32) {
        self.out.push(code);
        self.out.extend_from_slice(&bits.to_be_bytes()[8 - bytes as usize..]);
    }
}

fn length(len: usize) -> Result<u64, Fault> {
    u32::try_from(len).map(u64::from).map_err(|_| Fault::new("Value too long for MessagePack."))
}

/// With a limit or an offset, the values follow the offset of the next one, or -1 at the end.
fn unpack(stack: &mut Stack, limit: i64, offset: i64) -> NativeResult {
    stack.with_text_argument(1, |stack, data| unpack_data(stack, data, limit, offset))
}

fn unpack_data(stack: &mut Stack, data: &[u8], limit: i64, offset: i64) -> NativeResult {
    let (len, takes_all) = (data.len(), limit == 0 && offset == 0);
    if offset < 0 || limit < 0 {
        let text = format!("Invalid request to unpack with offset of {offset} and limit of {len}.");
        return Err(Fault::new(text));
    }
    let rest = data.get(offset as usize..).ok_or_else(|| {
        Fault::new(format!("Start offset {offset} greater than input length {len}."))
    })?;
    stack.resize(1);
    let mut unpacker = Unpacker { rest };
    while !unpacker.rest.is_empty() && (takes_all || i64::from(stack.len()) <= limit) {
        unpacker.value(stack)?;
    }
    if !takes_all {
        let left = unpacker.rest.len();
        stack.push_number(if left == 0 { -1.0 } else { (len - left) as f64 });
        stack.insert(2);
    }
    Ok(Values(stack.len() - 1))
}

struct Unpacker<'a> {
    rest: &'a [u8],
}

impl<'a> Unpacker<'a> {
    fn value(&mut self, stack: &mut Stack) -> Result<(), Fault> {
        let code = self.take(1)?[0];
        if !stack.has_room(2) {
            return Err(Fault::new(
                "stack overflow (too many return values at once; use unpack_one or unpack_limit instead.)",
            ));
        }
        match code {
            0x00..SHORT_MAP | 0xE0.. => stack.push_number((code as i8).into()),
            SHORT_MAP..SHORT_ARRAY => self.table(stack, u64::from(code - SHORT_MAP), true)?,
            SHORT_ARRAY..SHORT_STRING => self.table(stack, u64::from(code - SHORT_ARRAY), false)?,
            SHORT_STRING..NIL => stack.push_string(self.take((code - SHORT_STRING).into())?),
            NIL => stack.push_nil(),
            FALSE | TRUE => stack.push_bool(code == TRUE),
            FLOAT_32 => stack.push_number(f32::from_bits(self.bits(4)? as u32).into()),
            FLOAT_64 => stack.push_number(f64::from_bits(self.bits(8)?)),
            UINT_8..INT_8 => stack.push_number(self.bits(1 << (code - UINT_8))? as i64 as f64),
            INT_8..=0xD3 => {
                let bytes = 1 << (code - INT_8);
                let unused_bits = 64 - 8 * bytes;
                stack
                    .push_number(((self.bits(bytes)? as i64) << unused_bits >> unused_bits) as f64);
            }
            STRING_8..ARRAY_16 => {
                let len = self.bits(1 << (code - STRING_8))?;
                stack.push_string(self.take(len)?);
            }
            ARRAY_16..=0xDF => {
                let len = self.bits(2 << (code & 1))?;
                self.table(stack, len, code >= MAP_16)?;
            }
            _ => return Err(Fault::new("Bad data format in input.")),
        }
        Ok(())
    }

    /// The table grows as items arrive: its length is only announced.
    fn table(&mut self, stack: &mut Stack, len: u64, is_map: bool) -> Result<(), Fault> {
        stack.push_table(0);
        for position in 1..=len as usize {
            self.value(stack)?;
            if position > MAX_TABLE_LEN {
                return Err(Fault::new("table overflow"));
            } else if is_map {
                let key = if stack.get(TOP) == Value::Nil { "nil" } else { "NaN" };
                self.value(stack)?;
                if !stack.set_entry(-3) {
                    stack.push_string(format!("table index is {key}"));
                    return Err(Fault::Thrown);
                }
            } else {
                stack.set_item(-2, position);
            }
        }
        Ok(())
    }

    fn bits(&mut self, bytes: u64) -> Result<u64, Fault> {
        Ok(self.take(bytes)?.iter().fold(0, |bits, &byte| bits << 8 | u64::from(byte)))
    }

    fn take(&mut self, len: u64) -> Result<&'a [u8], Fault> {
        self.rest.split_off(..len as usize).ok_or_else(|| Fault::new("Missing bytes in input."))
    }
}
