//! Turns the reply of a command into a Lua value.

use super::vm::{Fault, MAX_TABLE_LEN, Stack, read_float};
use crate::base::number::parse_i64;

/// No command nests nearly so deep.
const MAX_DEPTH: usize = 64;
/// Four for a map in its wrapper with one key, and five for the largest single value.
const VALUES_PER_LEVEL: usize = 9;
/// Marks an error that the statistics have seen. Scripts know it under this name from Redis.
pub const IS_COUNTED: &str = "ignore_error_stats_update";

/// Pushes the first reply in `bytes`. Returns whether that is an error.
#[inline]
pub fn push(stack: &mut Stack, bytes: &[u8]) -> Result<bool, Fault> {
    let pushed = Reader { stack, rest: bytes }.value(0);
    pushed.map(|()| bytes[0] == b'-').ok_or_else(|| Fault::new("reply is too large for a script"))
}

struct Reader<'a, 'l> {
    stack: &'a mut Stack<'l>,
    rest: &'a [u8],
}

impl<'a> Reader<'a, '_> {
    fn value(&mut self, depth: usize) -> Option<()> {
        let (&sign, line) = self.line()?.split_first()?;
        match sign {
            b':' => self.stack.push_number(match parse_i64(line) {
                Some(integer) => integer as f64,
                None => read_float(line)?.0,
            }),
            b'$' | b'*' if line == b"-1" => self.stack.push_bool(false),
            b'$' => self.bulk(line).map(|text| self.stack.push_string(text))?,
            b'_' => self.stack.push_nil(),
            b'#' => self.stack.push_bool(line == b"t"),
            b'+' | b'(' => {
                self.stack.push_table(0);
                self.stack.push_string(line);
                self.stack.set_field(if sign == b'+' { "ok" } else { "big_number" });
            }
            b',' => self.wrapped("double", |reader| {
                read_float(line).map(|(number, _)| reader.stack.push_number(number))
            })?,
            b'=' => self.wrapped("verbatim_string", |reader| reader.verbatim(line))?,
            b'-' => {
                self.stack.push_error(line);
                self.stack.push_bool(true);
                self.stack.set_field(IS_COUNTED);
            }
            _ => self.aggregate(sign, usize::try_from(parse_i64(line)?).ok()?, depth + 1)?,
        }
        Some(())
    }

    fn aggregate(&mut self, sign: u8, len: usize, depth: usize) -> Option<()> {
        if depth > MAX_DEPTH || len > MAX_TABLE_LEN || !self.stack.has_room(VALUES_PER_LEVEL) {
            return None;
        }
        match sign {
            b'%' => self.wrapped("map", |reader| reader.entries(len, depth, true)),
            b'~' => self.wrapped("set", |reader| reader.entries(len, depth, false)),
            // Scripts do not see attributes.
            b'|' => {
                self.entries(len, depth, true)?;
                self.stack.pop(1);
                self.value(depth)
            }
            _ => {
                self.stack.push_table(len);
                (1..=len).try_for_each(|at| self.value(depth).map(|()| self.stack.set_item(-2, at)))
            }
        }
    }

    fn entries(&mut self, len: usize, depth: usize, has_values: bool) -> Option<()> {
        self.stack.push_table(0);
        for _ in 0..len {
            self.value(depth)?;
            if has_values {
                self.value(depth)?
            } else {
                self.stack.push_bool(true)
            }
            self.stack.set_entry(-3);
        }
        Some(())
    }

    fn verbatim(&mut self, len: &[u8]) -> Option<()> {
        let bytes = self.bulk(len)?;
        self.stack.push_table(0);
        for (name, part) in [("string", bytes.get(4..)?), ("format", &bytes[..3])] {
            self.stack.push_string(part);
            self.stack.set_field(name);
        }
        Some(())
    }

    /// Pushes a table whose one field is what `push` pushes.
    fn wrapped(&mut self, field: &str, push: impl FnOnce(&mut Self) -> Option<()>) -> Option<()> {
        self.stack.push_table(0);
        self.stack.push_string(field);
        push(self)?;
        self.stack.set_entry(-3).then_some(())
    }

    #[inline]
    fn line(&mut self) -> Option<&'a [u8]> {
        self.take(self.rest.iter().position(|&byte| byte == b'\r')?)
    }

    fn bulk(&mut self, len: &[u8]) -> Option<&'a [u8]> {
        self.take(usize::try_from(parse_i64(len)?).ok()?)
    }

    /// Also passes the line break that follows.
    #[inline]
    fn take(&mut self, len: usize) -> Option<&'a [u8]> {
        self.rest.split_off(..len + 2).map(|bytes| &bytes[..len])
    }
}
