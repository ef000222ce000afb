//! Writes values as JSON text.

use crate::types::json::limits::Limit;
use crate::types::json::number::{Number, Precision};
use crate::types::json::store::{Kind, Shape, Value};

/// What `INDENT`, `NEWLINE` and `SPACE` ask for.
#[derive(Clone, Copy, Default)]
pub struct Style<'a> {
    pub indent: &'a [u8],
    pub newline: &'a [u8],
    pub space: &'a [u8],
}

/// Prints values, and arrays and objects that exist only in a reply.
pub struct Printer<'a> {
    out: &'a mut Vec<u8>,
    style: Style<'a>,
    limit_bytes: usize,
    depth: usize,
    /// Whether the innermost open container has no member yet.
    is_at_start: bool,
}

impl<'a> Printer<'a> {
    /// It fails soon after `out` has reached the limit.
    #[inline]
    pub fn new(out: &'a mut Vec<u8>, style: Style<'a>, limit_bytes: usize) -> Self {
        Self { out, style, limit_bytes, depth: 0, is_at_start: true }
    }

    #[inline]
    pub fn value(&mut self, value: Value) -> Result<(), Limit> {
        match value.shape() {
            Shape::Null => self.out.extend_from_slice(b"null"),
            Shape::Bool(true) => self.out.extend_from_slice(b"true"),
            Shape::Bool(false) => self.out.extend_from_slice(b"false"),
            Shape::Number(number) => push_number(self.out, number),
            Shape::String(text) => push_string(self.out, text),
            Shape::Container(kind) => self.container(value, kind)?,
        }
        Ok(())
    }

    fn container(&mut self, container: Value, kind: Kind) -> Result<(), Limit> {
        self.open(kind);
        for (name, value) in container.members() {
            self.begin_member(kind.is_object().then_some(name))?;
            self.element(value, kind)?;
        }
        self.close(kind)
    }

    #[inline]
    fn element(&mut self, value: Value, container: Kind) -> Result<(), Limit> {
        if let Kind::Narrow(precision) = container
            && let Shape::Number(Number::Float(number)) = value.shape()
        {
            match precision {
                Precision::Single => push_float(self.out, number as f32),
                _ => push_float(self.out, precision.shorten(number)),
            }
            return Ok(());
        }
        self.value(value)
    }

    #[inline]
    pub fn open(&mut self, kind: Kind) {
        self.out.push(if kind.is_object() { b'{' } else { b'[' });
        (self.depth, self.is_at_start) = (self.depth + 1, true);
    }

    #[inline]
    pub fn begin_member(&mut self, name: Option<&[u8]>) -> Result<(), Limit> {
        if !std::mem::take(&mut self.is_at_start) {
            self.out.push(b',');
        }
        self.break_line()?;
        if let Some(name) = name {
            push_string(self.out, name);
            self.out.push(b':');
            if !self.style.space.is_empty() {
                self.out.extend_from_slice(self.style.space);
            }
        }
        Ok(())
    }

    #[inline]
    pub fn close(&mut self, kind: Kind) -> Result<(), Limit> {
        self.depth -= 1;
        if !std::mem::take(&mut self.is_at_start) {
            self.break_line()?;
        }
        self.out.push(if kind.is_object() { b'}' } else { b']' });
        Ok(())
    }

    #[inline]
    fn break_line(&mut self) -> Result<(), Limit> {
        let Style { indent, newline, .. } = self.style;
        let break_bytes = newline.len() + self.depth * indent.len();
        if self.out.len() + break_bytes > self.limit_bytes {
            return Err(Limit::Reply);
        }
        if break_bytes > 0 {
            self.out.extend_from_slice(newline);
            (0..self.depth).for_each(|_| self.out.extend_from_slice(indent));
        }
        Ok(())
    }
}

pub fn push_compact(out: &mut Vec<u8>, value: Value) {
    Printer::new(out, Style::default(), usize::MAX).value(value).expect("there is no limit");
}

pub fn push_number(out: &mut Vec<u8>, number: Number) {
    match number {
        Number::Int(number) => out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes()),
        Number::Big(number) => out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes()),
        Number::Float(number) => push_float(out, number),
    }
}

/// The fewest digits that give the number back, and no `+` in an exponent.
fn push_float(out: &mut Vec<u8>, number: impl zmij::Float) {
    out.extend(zmij::Buffer::new().format_finite(number).bytes().filter(|&byte| byte != b'+'));
}

#[inline]
pub fn push_string(out: &mut Vec<u8>, mut text: &[u8]) {
    out.reserve(text.len() + 2);
    out.push(b'"');
    loop {
        let (plain, rest) = text.split_at(plain_len(text));
        out.extend_from_slice(plain);
        let [byte, rest @ ..] = rest else { return out.push(b'"') };
        push_escape(out, *byte);
        text = rest;
    }
}

fn push_escape(out: &mut Vec<u8>, byte: u8) {
    let letter = match byte {
        b'"' | b'\\' => byte,
        0x08 => b'b',
        0x0c => b'f',
        b'\n' => b'n',
        b'\r' => b'r',
        b'\t' => b't',
        _ => {
            let digit = |value: u8| b"0123456789abcdef"[usize::from(value)];
            return out.extend([b'\\', b'u', b'0', b'0', digit(byte >> 4), digit(byte & 15)]);
        }
    };
    out.extend([b'\\', letter]);
}

/// How many bytes at the start of a string stand for themselves in JSON.
#[inline]
pub(super) fn plain_len(text: &[u8]) -> usize {
    let is_special = |&byte: &u8| (byte < 0x20) | (byte == b'"') | (byte == b'\\');
    // Without a branch for each byte, a block is tested in a few vector instructions.
    let is_plain =
        |block: &&[u8; 16]| !block.iter().fold(false, |found, byte| found | is_special(byte));
    let start = 16 * text.as_chunks().0.iter().take_while(is_plain).count();
    text[start..].iter().position(is_special).map_or(text.len(), |len| start + len)
}
