//! `cjson.encode`.

use super::{Setting, is_marked_as_array, one_argument};
use crate::lua::vm::{Fault, Index, NativeResult, Return, Stack, Value, print_float};

pub fn encode(stack: &mut Stack) -> NativeResult {
    one_argument(stack)?;
    let mut encoder = Encoder {
        out: Vec::with_capacity(256),
        digits: Setting::Digits.get(stack),
        max_depth: Setting::EncodeDepth.get(stack),
    };
    encoder.value(stack, 1, 0)?;
    stack.push_string(encoder.out);
    Ok(Return::Values(1))
}

struct Encoder {
    out: Vec<u8>,
    digits: i32,
    max_depth: i32,
}

impl Encoder {
    fn value(&mut self, stack: &mut Stack, index: Index, depth: i32) -> Result<(), Fault> {
        match stack.get(index) {
            Value::Nil | Value::Null => self.out.extend_from_slice(b"null"),
            Value::Bool(true) => self.out.extend_from_slice(b"true"),
            Value::Bool(false) => self.out.extend_from_slice(b"false"),
            Value::Number(number) => self.number(stack, number)?,
            Value::String(text) => self.string(text),
            Value::Table => self.table(stack, index, depth + 1)?,
            _ => return Err(cannot(stack.type_name(index), "type not supported")),
        }
        Ok(())
    }

    fn number(&mut self, stack: &mut Stack, number: f64) -> Result<(), Fault> {
        match (!number.is_finite()).then(|| Setting::EncodesInvalid.get(stack)) {
            Some(0) => return Err(cannot("number", "must not be NaN or Inf")),
            Some(2) => self.out.extend_from_slice(b"null"),
            Some(_) if number.is_nan() => self.out.extend_from_slice(b"nan"),
            _ => print_float(&mut self.out, number, self.digits),
        }
        Ok(())
    }

    fn string(&mut self, mut text: &[u8]) {
        let is_special = |byte: &u8| matches!(byte, ..b' ' | b'"' | b'/' | b'\\' | 0x7F);
        self.out.push(b'"');
        while let Some(at) = text.iter().position(is_special) {
            self.out.extend_from_slice(&text[..at]);
            match super::ESCAPES.iter().find(|(_, byte)| *byte == text[at]) {
                Some(&(letter, _)) => self.out.extend([b'\\', letter]),
                None => self.out.extend(format!("\\u{:04x}", text[at]).bytes()),
            }
            text = &text[at + 1..];
        }
        self.out.extend_from_slice(text);
        self.out.push(b'"');
    }

    fn table(&mut self, stack: &mut Stack, table: Index, depth: i32) -> Result<(), Fault> {
        if depth > self.max_depth || !stack.has_room(4) {
            return Err(Fault::new(format!("Cannot serialise, excessive nesting ({depth})")));
        }
        if is_marked_as_array(stack, table) {
            return self.array(stack, table, stack.table_len(table), depth);
        }
        match Self::array_len(stack, table)? {
            Some(len @ 1..) => self.array(stack, table, len, depth),
            _ => self.object(stack, table, depth),
        }
    }

    /// `None` if the table is to be an object.
    fn array_len(stack: &mut Stack, table: Index) -> Result<Option<usize>, Fault> {
        let (mut items, mut len) = (0, 0);
        let is_list = stack.for_each_entry(table, |stack| match stack.get(-2) {
            Value::Number(key) if key >= 1.0 && key.fract() == 0.0 => {
                (items, len) = (items + 1, len.max(key as usize));
                Ok(())
            }
            _ => Err(()),
        });
        if is_list.is_err() || len == items {
            return Ok(is_list.ok().map(|()| len));
        }
        let [ratio, safe_len] =
            [Setting::SparseRatio, Setting::SparseSafeLen].map(|one| one.get(stack) as usize);
        if len <= i32::MAX as usize && (ratio == 0 || len <= safe_len.max(items * ratio)) {
            return Ok(Some(len));
        }
        match Setting::ConvertsSparse.get(stack) {
            0 => Err(cannot("table", "excessively sparse array")),
            _ => Ok(None),
        }
    }

    fn array(
        &mut self,
        stack: &mut Stack,
        table: Index,
        len: usize,
        depth: i32,
    ) -> Result<(), Fault> {
        let item = stack.len() + 1;
        self.out.push(b'[');
        for position in 1..=len {
            self.out.extend((position > 1).then_some(b','));
            stack.get_item(table, position);
            self.value(stack, item, depth)?;
            stack.pop(1);
        }
        self.out.push(b']');
        Ok(())
    }

    fn object(&mut self, stack: &mut Stack, table: Index, depth: i32) -> Result<(), Fault> {
        let (key, mut separator) = (stack.len() + 1, None);
        self.out.push(b'{');
        stack.for_each_entry(table, |stack| {
            self.out.extend(separator.replace(b','));
            match stack.get(key) {
                Value::String(name) => self.string(name),
                Value::Number(number) => {
                    self.out.push(b'"');
                    self.number(stack, number)?;
                    self.out.push(b'"');
                }
                _ => {
                    return Err(cannot(
                        stack.type_name(key),
                        "table key must be a number or string",
                    ));
                }
            }
            self.out.push(b':');
            self.value(stack, key + 1, depth)
        })?;
        self.out.push(b'}');
        Ok(())
    }
}

fn cannot(type_name: &str, reason: &str) -> Fault {
    Fault::new(format!("Cannot serialise {type_name}: {reason}"))
}
