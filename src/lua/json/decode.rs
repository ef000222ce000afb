//! `cjson.decode`. Scripts match on its error texts, which name the tokens.

use std::borrow::Cow;

use super::{ESCAPES, Setting, mark_as_array, one_argument};
use crate::base::words::until_nul;
use crate::lua::vm::{Fault, MAX_TABLE_LEN, NativeResult, Return, Stack, read_float};

pub fn decode(stack: &mut Stack) -> NativeResult {
    one_argument(stack)?;
    stack.with_text_argument(1, decode_text)
}

fn decode_text(stack: &mut Stack, text: &[u8]) -> NativeResult {
    if let [0, _, ..] | [_, 0, ..] = text {
        return Err(Fault::new("JSON parser does not support UTF-16 or UTF-32"));
    }
    let mut decoder = Decoder {
        text: until_nul(text),
        at: 0,
        token_at: 0,
        max_depth: Setting::DecodeDepth.get(stack),
        takes_invalid_numbers: Setting::DecodesInvalid.get(stack) != 0,
        marks_arrays: Setting::MarksArrays.get(stack) != 0,
        stack,
    };
    let first = decoder.token();
    decoder.value(first, 0)?;
    match decoder.token() {
        Token::End => Ok(Return::Values(1)),
        other => Err(decoder.unexpected("the end", &other)),
    }
}

#[derive(PartialEq)]
enum Token<'a> {
    /// One of `{}[]:,`.
    Mark(u8),
    String(Cow<'a, [u8]>),
    Number(f64),
    Bool(bool),
    Null,
    End,
    Invalid(&'static str),
}

impl Token<'_> {
    fn name(&self) -> &'static str {
        match self {
            Self::Mark(b'{') => "T_OBJ_BEGIN",
            Self::Mark(b'}') => "T_OBJ_END",
            Self::Mark(b'[') => "T_ARR_BEGIN",
            Self::Mark(b']') => "T_ARR_END",
            Self::Mark(b':') => "T_COLON",
            Self::Mark(_) => "T_COMMA",
            Self::String(_) => "T_STRING",
            Self::Number(_) => "T_NUMBER",
            Self::Bool(_) => "T_BOOLEAN",
            Self::Null => "T_NULL",
            Self::End => "T_END",
            Self::Invalid(reason) => reason,
        }
    }
}

struct Decoder<'a, 'l> {
    stack: &'a mut Stack<'l>,
    text: &'a [u8],
    at: usize,
    /// Where the last token, or the fault in it, begins.
    token_at: usize,
    max_depth: i32,
    takes_invalid_numbers: bool,
    marks_arrays: bool,
}

/// The grammar.
impl Decoder<'_, '_> {
    fn value(&mut self, token: Token, depth: i32) -> Result<(), Fault> {
        match token {
            Token::String(text) => self.stack.push_string(text),
            Token::Number(number) => self.stack.push_number(number),
            Token::Bool(value) => self.stack.push_bool(value),
            Token::Null => self.stack.push_null(),
            Token::Mark(b'[') => self.table(b']', depth + 1)?,
            Token::Mark(b'{') => self.table(b'}', depth + 1)?,
            other => return Err(self.unexpected("value", &other)),
        }
        Ok(())
    }

    fn table(&mut self, end: u8, depth: i32) -> Result<(), Fault> {
        if depth > self.max_depth || !self.stack.has_room(if self.marks_arrays { 8 } else { 4 }) {
            return Err(self.too_deep(depth));
        }
        self.stack.push_table(0);
        if self.marks_arrays && end == b']' {
            mark_as_array(self.stack);
        }
        let mut token = self.token();
        if token == Token::Mark(end) {
            return Ok(());
        }
        for position in 1..=MAX_TABLE_LEN {
            if end == b']' {
                self.value(token, depth)?;
                self.stack.set_item(-2, position);
            } else {
                let first = self.key(token)?;
                self.value(first, depth)?;
                self.stack.set_entry(-3);
            }
            token = match self.token() {
                Token::Mark(b',') => self.token(),
                Token::Mark(mark) if mark == end => return Ok(()),
                other if end == b']' => return Err(self.unexpected("comma or array end", &other)),
                other => return Err(self.unexpected("comma or object end", &other)),
            };
        }
        Err(Fault::new("table overflow"))
    }

    #[cold]
    fn unexpected(&self, wanted: &str, found: &Token) -> Fault {
        let (found, place) = (found.name(), self.token_at + 1);
        Fault::new(format!("Expected {wanted} but found {found} at character {place}"))
    }

    #[cold]
    fn too_deep(&self, depth: i32) -> Fault {
        let place = self.at;
        Fault::new(format!("Found too many nested data structures ({depth}) at character {place}"))
    }
}

/// The tokens.
impl<'a> Decoder<'a, '_> {
    /// Pushes an object's key. Returns the token after its colon.
    fn key(&mut self, token: Token) -> Result<Token<'a>, Fault> {
        let Token::String(name) = token else {
            return Err(self.unexpected("object key string", &token));
        };
        self.stack.push_string(name);
        match self.token() {
            Token::Mark(b':') => Ok(self.token()),
            other => Err(self.unexpected("colon", &other)),
        }
    }

    fn token(&mut self) -> Token<'a> {
        self.at += self.rest().iter().take_while(|byte| b" \t\n\r".contains(byte)).count();
        self.token_at = self.at;
        let (token, len) = match *self.rest() {
            [] => (Token::End, 0),
            [mark @ (b'{' | b'}' | b'[' | b']' | b':' | b','), ..] => (Token::Mark(mark), 1),
            [b'"', ..] => return self.string(),
            [b't', b'r', b'u', b'e', ..] => (Token::Bool(true), 4),
            [b'f', b'a', b'l', b's', b'e', ..] => (Token::Bool(false), 5),
            [b'n', b'u', b'l', b'l', ..] => (Token::Null, 4),
            _ => self.number(),
        };
        self.at += len;
        token
    }

    fn rest(&self) -> &'a [u8] {
        &self.text[self.at..]
    }

    fn number(&self) -> (Token<'a>, usize) {
        let text = self.rest();
        let looks_valid = matches!(text, [b'-' | b'0'..=b'9', ..]);
        let number = match is_beyond_json(text) {
            true => self.takes_invalid_numbers,
            false => looks_valid,
        };
        match number.then(|| read_float(text)) {
            Some(Some((number, len))) => (Token::Number(number), len),
            None if !looks_valid => (Token::Invalid("invalid token"), 0),
            _ => (Token::Invalid("invalid number"), 0),
        }
    }

    fn string(&mut self) -> Token<'a> {
        let mut text = Cow::Borrowed(&[][..]);
        self.at += 1;
        loop {
            let rest = self.rest();
            let plain = &rest[..memchr::memchr2(b'"', b'\\', rest).unwrap_or(rest.len())];
            if text.is_empty() {
                text = plain.into()
            } else {
                text.to_mut().extend(plain)
            }
            self.at += plain.len();
            let escape_len = match self.rest() {
                [] => Err("unexpected end of string"),
                [b'"', ..] => break,
                escape => unescape(escape, text.to_mut()),
            };
            match escape_len {
                Ok(len) => self.at += len,
                Err(reason) => {
                    self.token_at = self.at;
                    return Token::Invalid(reason);
                }
            }
        }
        self.at += 1;
        Token::String(text)
    }
}

/// Whether the text starts with a number that C reads and JSON does not have.
fn is_beyond_json(text: &[u8]) -> bool {
    let unsigned = text.strip_prefix(b"-").unwrap_or(text);
    let start = unsigned.get(..3).unwrap_or_default();
    text.starts_with(b"+")
        || matches!(unsigned, [b'0', b'x' | b'X' | b'0'..=b'9', ..])
        || [b"inf", b"nan"].iter().any(|name| start.eq_ignore_ascii_case(*name))
}

/// Appends what the escape at the start of `text` stands for. Returns its length.
fn unescape(text: &[u8], out: &mut Vec<u8>) -> Result<usize, &'static str> {
    if text.get(1) != Some(&b'u') {
        let escape = ESCAPES.iter().find(|(letter, _)| Some(letter) == text.get(1));
        out.push(escape.ok_or("invalid escape code")?.1);
        return Ok(2);
    }
    let units = text.chunks_exact(6).map_while(|escape| {
        let mut digits = escape.strip_prefix(b"\\u")?.iter();
        digits.try_fold(0, |unit, &digit| Some(unit << 4 | char::from(digit).to_digit(16)? as u16))
    });
    let letter = char::decode_utf16(units).next().and_then(Result::ok);
    let letter = letter.ok_or("invalid unicode escape code")?;
    out.extend(letter.encode_utf8(&mut [0; 4]).bytes());
    Ok(6 * letter.len_utf16())
}
